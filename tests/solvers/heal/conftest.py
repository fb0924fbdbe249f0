import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="package")
def one_blas_thread():
    """As in the service: on these small products, threads only wait for each other."""
    with threadpool_limits(1, user_api="blas"):
        yield
