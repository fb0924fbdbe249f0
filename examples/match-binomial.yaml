# Match a given pattern: that of seven binomial weights.
array:
  fixed: {linear: {count: 7, spacing: 0.5}}
  excitation: amplitude
  beams:
    - target:
        tolerance_db: 0.01
        floor_db: -80
        levels:
          - {theta_deg: 0, level_db: 0.000}
          - {theta_deg: 5, level_db: -0.490}
          - {theta_deg: 10, level_db: -1.963}
          - {theta_deg: 15, level_db: -4.431}
          - {theta_deg: 20, level_db: -7.913}
          - {theta_deg: 25, level_db: -12.441}
          - {theta_deg: 30, level_db: -18.062}
          - {theta_deg: 35, level_db: -24.842}
          - {theta_deg: 40, level_db: -32.878}
          - {theta_deg: 45, level_db: -42.312}
          - {theta_deg: 50, level_db: -53.348}
          - {theta_deg: 55, level_db: -66.291}
          - {theta_deg: 60, level_db: -81.608}
          - {theta_deg: 75, level_db: -100.000}
          - {theta_deg: 90, level_db: -100.000}
