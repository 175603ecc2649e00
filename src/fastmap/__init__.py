"""Turn distances into coordinates."""

from . import datasets, metrics, plot, text
from ._estimators.extended_nlm import ExtendedNLM
from ._estimators.fastmap import FastMap
from ._estimators.kmeans_relative_mds import KMeansRelativeMDS
from ._estimators.riva import RIVA
from ._estimators.sammon_nlm import SammonNLM
from ._estimators.similarity_index import SimilarityIndex
from ._estimators.stress_mds import StressMDS

__version__ = "0.1.0"
__all__ = [
    "RIVA",
    "ExtendedNLM",
    "FastMap",
    "KMeansRelativeMDS",
    "SammonNLM",
    "SimilarityIndex",
    "StressMDS",
    "datasets",
    "metrics",
    "plot",
    "text",
]

# Pickles name a class by its module, and only this one is promised to stay.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
