import os
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_limits

# The matrices here are small, and BLAS threads that wait for a busy core slow them a hundredfold.
threadpool_limits(1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of public movies, which are not part of the project."""
    folder = os.environ.get("SPARCOM_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPARCOM_DATA to the folder of public movies")
    return Path(folder).resolve()
