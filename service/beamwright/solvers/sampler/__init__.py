"""The trans-dimensional ensemble sampler (Chan, chapters 2 and 3), for arrays and filters alike.

`space` says what an atom and a mask are, `annealing` drives the ensemble, and the rest is kernels.
"""
