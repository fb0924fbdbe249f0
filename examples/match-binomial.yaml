# Match a given pattern: that of seven binomial weights.
array:
  fixed: {linear: {count: 7, spacing: 0.5}}
  excitation: amplitude
  beams:
    - target:
        tolerance_db: 0.01
        floor_db: -100
        levels:
          - {theta_deg: -90, level_db: -200.0000}
          - {theta_deg: -75, level_db: -152.5995}
          - {theta_deg: -65, level_db: -100.0495}
          - {theta_deg: -60, level_db: -81.6082}
          - {theta_deg: -55, level_db: -66.2908}
          - {theta_deg: -50, level_db: -53.3480}
          - {theta_deg: -45, level_db: -42.3122}
          - {theta_deg: -40, level_db: -32.8784}
          - {theta_deg: -35, level_db: -24.8417}
          - {theta_deg: -30, level_db: -18.0618}
          - {theta_deg: -25, level_db: -12.4415}
          - {theta_deg: -20, level_db: -7.9134}
          - {theta_deg: -15, level_db: -4.4311}
          - {theta_deg: -10, level_db: -1.9633}
          - {theta_deg: -5, level_db: -0.4899}
          - {theta_deg: 0, level_db: 0.0000}
          - {theta_deg: 5, level_db: -0.4899}
          - {theta_deg: 10, level_db: -1.9633}
          - {theta_deg: 15, level_db: -4.4311}
          - {theta_deg: 20, level_db: -7.9134}
          - {theta_deg: 25, level_db: -12.4415}
          - {theta_deg: 30, level_db: -18.0618}
          - {theta_deg: 35, level_db: -24.8417}
          - {theta_deg: 40, level_db: -32.8784}
          - {theta_deg: 45, level_db: -42.3122}
          - {theta_deg: 50, level_db: -53.3480}
          - {theta_deg: 55, level_db: -66.2908}
          - {theta_deg: 60, level_db: -81.6082}
          - {theta_deg: 65, level_db: -100.0495}
          - {theta_deg: 75, level_db: -152.5995}
          - {theta_deg: 90, level_db: -200.0000}
