# Eight elements with their beam at +20 degrees. steered.csv holds weights for it.
array:
  fixed: {linear: {count: 8, spacing: 0.5}}
  beams:
    - mask:
        - {theta_deg: {min: 17, max: 23}, lower_db: -1}
        - {theta_deg: {min: -90, max: 0}, upper_db: -20}
        - {theta_deg: {min: 44, max: 90}, upper_db: -20}
