"""Turn distances into coordinates."""

import importlib as _importlib
import typing as _typing

from ._base.pickling import _restore_model as _restore_model  # Pickled models name it here.
from ._runtime import environment as _environment  # noqa: F401  It is read now, not on first use.

__version__ = "0.3.0"
__all__ = [
    "RIVA",
    "ClassicalMDS",
    "ExtendedNLM",
    "FastMap",
    "KMeansRelativeMDS",
    "SammonNLM",
    "SimilarityIndex",
    "StressMDS",
    "align",
    "compat",
    "datasets",
    "metrics",
    "plot",
    "text",
]

# Each public name is imported when it is first used, so a script pays only for its own.
# The names that are not listed here are modules.
_DEFINED_IN = {
    "ClassicalMDS": "._mds.estimators.classical_mds",
    "ExtendedNLM": "._landmarks.extended_nlm",
    "FastMap": "._fastmap.estimator",
    "KMeansRelativeMDS": "._landmarks.kmeans_relative_mds",
    "RIVA": "._riva.estimator",
    "SammonNLM": "._mds.estimators.sammon_nlm",
    "SimilarityIndex": "._search.estimator",
    "StressMDS": "._mds.estimators.stress_mds",
    "align": "._mds.alignment",
}

if _typing.TYPE_CHECKING:  # The same names, for type checkers, editors and the manual.
    from . import compat, datasets, metrics, plot, text
    from ._fastmap.estimator import FastMap
    from ._landmarks.extended_nlm import ExtendedNLM
    from ._landmarks.kmeans_relative_mds import KMeansRelativeMDS
    from ._mds.alignment import align
    from ._mds.estimators.classical_mds import ClassicalMDS
    from ._mds.estimators.sammon_nlm import SammonNLM
    from ._mds.estimators.stress_mds import StressMDS
    from ._riva.estimator import RIVA
    from ._search.estimator import SimilarityIndex
else:

    def __getattr__(name: str) -> _typing.Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name in _DEFINED_IN:
            value = getattr(_importlib.import_module(_DEFINED_IN[name], __name__), name)
        else:
            value = _importlib.import_module(f".{name}", __name__)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
