"""From the name of a metric on rows to its space."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.spatial.distance
from scipy import sparse

from ..._runtime.centre import robust_centre
from ..._runtime.threads import chunk_slices
from ..._runtime.types import Array
from ..cost import BLOCK
from ..spec import MetricSpec
from .abundances import BrayCurtis, Canberra, JensenShannon
from .base import Features
from .bits import BitSpace, Counted, packs_well
from .codes import CodeSpace, most_in_common
from .compiled import CompiledSpace
from .dense import DenseSpace
from .formulas import (
    Counting,
    Dice,
    Hamming,
    Jaccard,
    RogersTanimoto,
    RussellRao,
    SokalSneath,
    Surrogate,
    Yule,
)
from .library import GappySpace, LibrarySpace
from .metric import EUCLIDEAN, Minkowski, RowMetric
from .parameters import checked_params, learn_params
from .sparse import SparseSpace
from .transformed import Correlation, Cosine, Haversine, Whitened, whitening

_ALIASES = {
    "l1": "cityblock",
    "manhattan": "cityblock",
    "l2": "euclidean",
    "infinity": "chebyshev",
    "matching": "hamming",
    "sokalmichener": "rogerstanimoto",  # SciPy gave both the same formula.
}
_PLAIN: dict[str, RowMetric] = {
    "euclidean": EUCLIDEAN,
    "sqeuclidean": Minkowski(2, root=False),
    "cityblock": Minkowski(1),
    "chebyshev": Minkowski(np.inf),
    "cosine": Cosine(),
    "braycurtis": BrayCurtis(),
    "canberra": Canberra(),
    "jensenshannon": JensenShannon(),
    "haversine": Haversine(),
}
_COUNTED: dict[str, type[Counting]] = {
    "dice": Dice,
    "hamming": Hamming,
    "jaccard": Jaccard,
    "rogerstanimoto": RogersTanimoto,
    "russellrao": RussellRao,
    "sokalsneath": SokalSneath,
    "yule": Yule,
}
_TRUE_COUNTED = ("hamming", "jaccard", "rogerstanimoto", "sokalsneath")
_DENSE_ONLY = (
    "canberra",
    "haversine",
    "jensenshannon",
    "mahalanobis",
    "nan_euclidean",
    "seuclidean",
)
ROW_METRICS = sorted(
    {*_ALIASES, *_PLAIN, *_COUNTED, *_DENSE_ONLY, "minkowski", "correlation", "surrogate"}
)
SPARSE_METRICS = [name for name in ROW_METRICS if name not in _DENSE_ONLY]
RETIRED = [name for name in ["kulczynski1"] if hasattr(scipy.spatial.distance, name)]
"""A similarity, not a distance. It is never offered, but works while SciPy has it."""


def is_plain_euclidean(name: Any, params: Mapping[str, Any]) -> bool:
    """Say whether a metric is unweighted Euclidean distance."""
    named = isinstance(name, str) and _ALIASES.get(name, name) in ("euclidean", "minkowski")
    return named and params.get("w") is None and params.get("p", 2) == 2


def _row_metric(name: str, spec: MetricSpec, width: int) -> RowMetric:
    params = spec["params"]
    if name in _PLAIN:
        return _PLAIN[name]
    if name == "minkowski":
        return Minkowski(params.get("p", 2))
    if name == "correlation":
        return Correlation(width)
    if name == "surrogate":
        constants = float(params.get("c_max", 0)), float(params.get("epsilon", 1))
        return Counted(name, Surrogate(1.0, constants))
    if name in ("seuclidean", "mahalanobis"):
        if "factors" not in spec:  # Not learnt yet, so the rows are only to be checked.
            return EUCLIDEAN
        return Whitened(spec["factors"], spec["origin"])
    formula = _COUNTED.get(name, Jaccard)(1.0, (float(width),))
    return Counted(name, formula, name in _TRUE_COUNTED)


def row_space(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Return the space of numeric rows under a named metric."""
    given, params = spec["metric"], spec["params"]
    name = _ALIASES.get(given, given)
    by_scipy = params.get("w") is not None or not params.get("centered", True) or name in RETIRED
    if sparse.issparse(X) and (by_scipy or name in _DENSE_ONLY):
        raise TypeError(
            f"metric={given!r}{' with these metric_params' * by_scipy} does not take "
            f"sparse rows. Pass a dense array, or use one of: {', '.join(SPARSE_METRICS)}."
        )
    if name == "nan_euclidean":
        return GappySpace(X, params, first_row)
    metric = _row_metric(name, spec, X.shape[1])
    if by_scipy:
        return LibrarySpace(X, name, params, metric, first_row)
    kind: type[CompiledSpace] = SparseSpace if sparse.issparse(X) else DenseSpace
    if name == "surrogate":
        kind = CodeSpace
    elif metric.as_bits(X) and packs_well(X):
        kind = BitSpace
    space = kind(X, metric, first_row)
    space.accepts_undefined = spec.get("all_equal", False)
    return space


def fix_whitening(spec: MetricSpec, origin: Array | float) -> None:
    """Record the linear map that makes a metric Euclidean, if it has one."""
    params = spec["params"]
    if spec["metric"] == "seuclidean":
        spec["factors"], spec["origin"] = 1 / np.sqrt(np.ravel(params["V"])), origin
    elif spec["metric"] == "mahalanobis":
        VI = np.asarray(params["VI"], np.float64)
        spec["factors"], spec["origin"] = whitening(VI.reshape(math.isqrt(VI.size), -1)), origin


def learn_rows(spec: MetricSpec, X: Any) -> None:
    """Fix in ``spec`` all that depends on the training rows."""
    name = spec["metric"]
    params = spec["params"] = checked_params(name, spec["params"], X.shape[1], spec["columns"])
    if name in ("seuclidean", "mahalanobis") and not sparse.issparse(X):
        DenseSpace(X).check()
        spec["params"] = learn_params(name, params, X)
        fix_whitening(spec, robust_centre(X))
    elif name == "surrogate" and "c_max" not in params:
        spec["params"] = {"epsilon": 1.0, **params, "c_max": most_in_common(X)}
    elif name in ("correlation", "jensenshannon") and not sparse.issparse(X):
        spec["all_equal"] = all(
            (X[rows] == X[0]).all() for rows in chunk_slices(len(X), BLOCK // X.shape[1])
        )
