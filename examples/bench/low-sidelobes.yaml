# 32 elements with -30 dB sidelobes and no known fault: the loop has to find them.
heal:
  geometry: {linear: {count: 32, spacing: 0.5}}
  taper: {chebyshev: {sidelobe_db: -32}}
  sidelobe_db: -30
