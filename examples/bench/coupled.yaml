# On the nec target, coupling spoils this taper by several dB. A round of the loop restores it.
heal:
  geometry: {linear: {count: 16, spacing: 0.5}}
  taper: {chebyshev: {sidelobe_db: -40}}
  steer: {theta_deg: 45}
  sidelobe_db: -40
