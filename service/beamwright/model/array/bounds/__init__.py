"""The kernels behind certification: a branch and bound over angle, frequency and failures."""
