"""Second-order cone programs, as they arise from bounds on a complex response."""
