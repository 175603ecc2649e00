"""Turn distances into coordinates."""

from . import datasets, metrics
from ._estimators.fastmap import FastMap
from ._estimators.sammon_nlm import SammonNLM
from ._estimators.stress_mds import StressMDS

__version__ = "0.1.0"
__all__ = ["FastMap", "SammonNLM", "StressMDS", "datasets", "metrics"]

# Pickles name a class by its module, and only this one is promised to stay.
for _public in (FastMap, SammonNLM, StressMDS):
    _public.__module__ = __name__
