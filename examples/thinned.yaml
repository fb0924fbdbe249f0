# The fewest of 32 X-band patch sites, with lengths in millimetres.
array:
  thinned: {linear: {count: 32, spacing: 15}}
  length_unit: millimetres
  frequency_hz: 10.0e+9
  element: {cosine_power: 0.75}
  max_amplitude_range_db: 15
  min_taper_efficiency: 0.8
  beams:
    - name: pencil
      mask:
        - {theta_deg: {min: 5, max: 90}, mirror: true, upper_db: -20}
