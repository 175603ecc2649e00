"""Opening numeric rows under each named metric, and learning what it needs from training rows.

X is an array or CSR rows here, of shape (n_rows, n_features). The registry lists these functions.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from scipy import sparse

from ..._runtime.centre import robust_centre
from ..spec import MetricSpec
from .abundances import Aitchison
from .base import Features, numpy_chunks
from .bits import BitSpace, packs_well
from .codes import CodeSpace, most_in_common
from .compiled import CompiledSpace
from .cosine import Correlation
from .counted import Counted
from .dense import DenseSpace
from .formulas import Counting, Jaccard, Surrogate
from .gaps import GappyMetric, GappySpace, NanEuclidean
from .gower import Gower
from .metric import EUCLIDEAN, Minkowski, RowMetric
from .sparse import SparseSpace
from .weighted import WeightedSpace
from .whitened import Whitened, fix_whitening, learn_spread

RowOpener: TypeAlias = Callable[[Any, MetricSpec, int], Features]
"""Takes X, the spec, and the number of X's first row in the user's data."""


def open_rows(name: str, metric: RowMetric, X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Return the kind of space that suits X under ``metric``, which SciPy calls ``name``."""
    params = spec["params"]
    if params.get("w") is not None or not params.get("centered", True):
        if sparse.issparse(X):
            raise TypeError(
                f"metric={spec['metric']!r} with these metric_params does not take sparse rows. "
                "Pass a dense array, or leave the metric_params out."
            )
        return WeightedSpace(X, name, params, metric, first_row)
    space: CompiledSpace
    if metric.reads_as_bits(X) and packs_well(X):
        space = BitSpace(X, metric, first_row)
    elif sparse.issparse(X):
        space = SparseSpace(X, metric, first_row)
    else:
        space = DenseSpace(X, metric, first_row)
    space.accepts_undefined = spec.get("all_equal", False)
    return space


def fixed(name: str, metric: RowMetric) -> RowOpener:
    """Return the opener of a metric that depends on neither parameters nor the rows."""

    def open_space(X: Any, spec: MetricSpec, first_row: int) -> Features:
        return open_rows(name, metric, X, spec, first_row)

    return open_space


def counting(name: str, formula: type[Counting], true_metric: bool = False) -> RowOpener:
    """Return the opener of a metric that counts the features in which two rows differ."""

    def open_space(X: Any, spec: MetricSpec, first_row: int) -> Features:
        n_features = float(X.shape[1])
        metric = Counted(name, formula(constants=(n_features,)), true_metric)
        return open_rows(name, metric, X, spec, first_row)

    return open_space


def open_minkowski(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows under the Lp distance whose p is a parameter."""
    return open_rows("minkowski", Minkowski(spec["params"].get("p", 2)), X, spec, first_row)


def open_correlation(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows under correlation distance."""
    return open_rows("correlation", Correlation(X.shape[1]), X, spec, first_row)


def learn_if_all_equal(X: Any, spec: MetricSpec) -> None:
    """Record whether all rows are equal. Their distances are then zero, defined or not."""
    if not sparse.issparse(X):
        spec["all_equal"] = all((X[rows] == X[0]).all() for rows in numpy_chunks(X))


def open_whitened(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows under ``seuclidean`` or ``mahalanobis``."""
    if "factors" not in spec:  # Nothing is learnt yet, so the rows are only to be checked.
        return DenseSpace(X, EUCLIDEAN, first_row)
    return DenseSpace(X, Whitened(spec["factors"], spec["origin"]), first_row)


def learn_whitening(X: Any, spec: MetricSpec) -> None:
    """Record the linear map under which ``seuclidean`` or ``mahalanobis`` is Euclidean."""
    DenseSpace(X).check()
    learn_spread(X, spec)
    fix_whitening(spec, robust_centre(X))


def open_aitchison(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open compositions."""
    return DenseSpace(X, Aitchison(spec["params"].get("pseudocount", 0.0)), first_row)


def _open_with_gaps(X: Any, metric: GappyMetric, spec: MetricSpec, first_row: int) -> Features:
    space = GappySpace(X, metric, first_row)
    # New rows may meet any fitted row. For training rows, `find_missing_pairs` is more exact.
    space.has_missing = spec["allow_missing"] and space.has_gaps()
    return space


def find_missing_pairs(space: Features) -> None:
    """Settle whether some pairs of training rows with gaps really have no distance."""
    if isinstance(space, GappySpace) and space.has_missing:
        space.has_missing = space.has_disjoint_rows()


def open_nan_euclidean(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows of numbers that may have gaps."""
    return _open_with_gaps(X, NanEuclidean(X.shape[1], **spec["params"]), spec, first_row)


def open_gower(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows of numbers and category codes that may have gaps."""
    return _open_with_gaps(X, Gower.from_spec(spec, X.shape[1]), spec, first_row)


def open_codes(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open bit codes under Carlotto's surrogate distance."""
    c_max = float(spec["params"].get("c_max", 0))
    epsilon = float(spec["params"].get("epsilon", 1))
    return CodeSpace(X, Counted("surrogate", Surrogate(constants=(c_max, epsilon))), first_row)


def learn_c_max(X: Any, spec: MetricSpec) -> None:
    """Record the most bits that two training codes share, unless that was given."""
    params = spec["params"]
    if "c_max" not in params:
        spec["params"] = {"epsilon": 1.0, **params, "c_max": most_in_common(X)}


def open_kulczynski1(X: Any, spec: MetricSpec, first_row: int) -> Features:
    """Open rows under a boolean measure that only older releases of SciPy have."""
    boolean = Counted("kulczynski1", Jaccard())
    return WeightedSpace(X, "kulczynski1", spec["params"], boolean, first_row)
