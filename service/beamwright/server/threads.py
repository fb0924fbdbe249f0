"""How a process shares its cores."""

import os
import sys

from threadpoolctl import threadpool_limits

from beamwright.solvers.parallel import set_threads


def use_threads(count: int) -> None:
    """Gives searches this many threads, and BLAS one, which keeps its sums in one order."""
    set_threads(count)
    threadpool_limits(1, user_api="blas")
    # SciPy brings its own BLAS, which loads later and reads this.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # A call takes the GIL many times, and by default waits 5 ms for a busy search each time.
    sys.setswitchinterval(0.0005)
