import os
import warnings

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **_common)
settings.register_profile("thorough", max_examples=1000, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

_BLAS = np.show_config(mode="dicts")["Build Dependencies"]["blas"]["name"]


@pytest.fixture(autouse=True)
def _no_false_alarms_from_accelerate():
    """Apple's BLAS raises floating-point flags on harmless products, and NumPy reports them.

    A fixture runs after the marks that turn warnings into errors, so this filter wins.
    """
    if _BLAS == "accelerate":
        warnings.filterwarnings("ignore", ".* encountered in (matmul|dot)", RuntimeWarning)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
