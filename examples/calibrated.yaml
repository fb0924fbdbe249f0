# Device codes for eight calibrated channels behind named parts, steered to 20 degrees.
array:
  fixed: {linear: {count: 8, spacing: 0.5}}
  element:
    table:
      - {theta_deg: 0, gain_db: 5}
      - {theta_deg: 30, gain_db: 4}
      - {theta_deg: 60, gain_db: 0}
      - {theta_deg: 90, gain_db: -10}
  hardware:
    attenuator: {part: HMC624A}
    phase_shifter: {part: HMC649A}
    calibration:
      - {gain_db: 0.0, phase_deg: 0}
      - {gain_db: -0.4, phase_deg: 12}
      - {gain_db: 0.3, phase_deg: -7}
      - {gain_db: -0.8, phase_deg: 25}
      - {gain_db: 0.1, phase_deg: -18}
      - {gain_db: -0.2, phase_deg: 4}
      - {gain_db: 0.5, phase_deg: -31}
      - {gain_db: -0.6, phase_deg: 9}
  beams:
    - name: steered
      mask:
        - {theta_deg: {min: 20, max: 20}, lower_db: -0.2}
        - {theta_deg: {min: -90, max: -2}, upper_db: -25}
        - {theta_deg: {min: 45, max: 90}, upper_db: -25}
