import matplotlib
import pytest
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices here are small, and BLAS threads only slow them down."""
    with threadpool_limits(1):
        yield
