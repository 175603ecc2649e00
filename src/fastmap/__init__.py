"""Turn distances into coordinates."""

from . import datasets, metrics, plot, text
from ._base.naming import export as _export
from ._fastmap.estimator import FastMap
from ._landmarks.extended_nlm import ExtendedNLM
from ._landmarks.kmeans_relative_mds import KMeansRelativeMDS
from ._mds.estimators.classical_mds import ClassicalMDS
from ._mds.estimators.sammon_nlm import SammonNLM
from ._mds.estimators.stress_mds import StressMDS
from ._riva.estimator import RIVA
from ._search.estimator import SimilarityIndex

__version__ = "0.2.0"
__all__ = [
    "RIVA",
    "ClassicalMDS",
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

_export(__name__)
