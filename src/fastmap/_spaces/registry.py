"""Every metric that has a name: its parameters, what it reads, and how its space is opened.

A new metric, or a new kind of input, is one file and one line in `METRICS`.
"""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.spatial.distance
from scipy import sparse

from .base import Space
from .graphs.opening import fit_graph, open_nodes
from .objects import open_objects
from .rows import formulas, opening
from .rows.abundances import BrayCurtis, Canberra, JensenShannon, Tanimoto
from .rows.base import Features
from .rows.categories import Encoded, encode, learn_categories
from .rows.cosine import Cosine
from .rows.gower import learn_ranges
from .rows.haversine import Haversine
from .rows.metric import Minkowski
from .rows.opening import RowOpener, counting, fixed
from .rows.parameters import checked_params
from .rows.whitened import learn_spread
from .series.space import fit_series, open_series
from .spec import MetricSpec
from .strings import open_strings
from .table_checks import fit_table, open_table

Opener: TypeAlias = Callable[[Any, MetricSpec, int], Space]
"""Takes X, the spec, and the number of X's first row in the user's data."""

Learner: TypeAlias = Callable[[Any, MetricSpec], None]
"""Takes training rows and the spec, and writes into the spec what depends on the rows."""


class UnknownParameterError(ValueError, TypeError):
    """A key of ``metric_params`` that the metric lacks. Like scikit-learn's, it is both errors."""


def _learn_nothing(X: Any, spec: MetricSpec) -> None:
    """Leave the spec of a metric that does not depend on the training rows."""


@dataclass(frozen=True)
class Metric:
    """What is known of a metric before any data is seen."""

    open: Opener
    """Takes (X, spec, first_row), with X as the user gave it, and returns its unchecked space."""
    open_training: Callable[[Any, MetricSpec], Space] | None = None
    """Takes the training X and the spec, for a metric that learns from X. See `fit`."""
    learn_from_blocks: Learner = _learn_nothing
    """Learns what needs all the rows of a checked Dask array, before a sample is fitted."""
    aliases: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    """The keys that ``metric_params`` may have."""
    learnt: tuple[str, ...] = ()
    """What distances take from the training rows, unless it is given as a parameter."""
    parameter_advice: str = ""
    """What to tell a user who gives another key."""
    takes_sparse: bool = False
    """Whether X may be a sparse matrix."""
    takes_objects: bool = False
    """Whether X is a list of objects, and not a table with a fixed number of columns."""
    takes_nan: bool = False
    """Whether X may have NaN in every estimator."""
    is_pairwise: bool = False
    """Whether the columns of X are the training objects."""
    is_offered: bool = True
    """Whether messages list the name."""

    def fit(self, X: Any, spec: MetricSpec) -> Space:
        """Return the space of training objects, and fix in ``spec`` what depends on them."""
        if self.open_training is None:
            return self.open(X, spec, 0)
        return self.open_training(X, spec)


def _on_rows(
    open_rows: RowOpener,
    *,
    learn: Learner = _learn_nothing,
    learn_encoding: Learner = _learn_nothing,
    parameters: tuple[str, ...] = ("w",),
    takes_sparse: bool = True,
    **fields: Any,
) -> Metric:
    """Return the entry of a metric on rows.

    ``learn_encoding`` gets the training X as the user gave it, to find its categories.
    ``learn`` and ``open_rows`` get X as an array of numbers, or as CSR rows.
    """

    def read(X: Any, spec: MetricSpec) -> Encoded:
        table = encode(X, spec)
        if sparse.issparse(table.rows) and not takes_sparse:
            raise TypeError(
                f"metric={spec['metric']!r} does not take sparse rows. Pass a dense array, "
                f"or use one of: {', '.join(row_metric_names(sparse_only=True))}."
            )
        return table

    def open_table(table: Encoded, spec: MetricSpec, first_row: int) -> Features:
        space = open_rows(table.rows, spec, first_row)
        space.decode = table.decode
        return space

    def open_new(X: Any, spec: MetricSpec, first_row: int) -> Space:
        return open_table(read(X, spec), spec, first_row)

    def open_training(X: Any, spec: MetricSpec) -> Space:
        learn_encoding(X, spec)
        table = read(X, spec)
        n_features = table.rows.shape[1]
        spec["params"] = checked_params(spec["metric"], spec["params"], n_features, spec["columns"])
        learn(table.rows, spec)
        space = open_table(table, spec, 0)
        opening.find_missing_pairs(space)
        return space

    return Metric(
        open_new, open_training, parameters=parameters, takes_sparse=takes_sparse, **fields
    )


_on_dense_rows = partial(_on_rows, takes_sparse=False)


METRICS: dict[str, Metric] = {
    # Tables, graphs and objects.
    "precomputed": Metric(open_table, fit_table, is_pairwise=True),
    "shortest_path": Metric(
        open_nodes, fit_graph, parameters=("weight",), is_pairwise=True, takes_sparse=True
    ),
    "levenshtein": Metric(open_strings, takes_objects=True),
    "dtw": Metric(
        open_series,
        fit_series,
        parameter_advice="For a Sakoe-Chiba radius r pass window=r + 1.",
        parameters=("window",),
        takes_objects=True,
    ),
    # Measurements.
    "euclidean": _on_rows(fixed("euclidean", Minkowski(2)), aliases=("l2",)),
    "sqeuclidean": _on_rows(fixed("sqeuclidean", Minkowski(2, root=False))),
    "cityblock": _on_rows(fixed("cityblock", Minkowski(1)), aliases=("l1", "manhattan")),
    "chebyshev": _on_rows(fixed("chebyshev", Minkowski(np.inf)), aliases=("infinity",)),
    "minkowski": _on_rows(opening.open_minkowski, parameters=("p", "w")),
    "cosine": _on_rows(fixed("cosine", Cosine())),
    "correlation": _on_rows(
        opening.open_correlation, learn=opening.learn_if_all_equal, parameters=("w", "centered")
    ),
    "seuclidean": _on_dense_rows(
        opening.open_whitened,
        learn=opening.learn_whitening,
        learn_from_blocks=learn_spread,
        parameters=("V",),
        learnt=("V",),
    ),
    "mahalanobis": _on_dense_rows(
        opening.open_whitened,
        learn=opening.learn_whitening,
        learn_from_blocks=learn_spread,
        parameters=("VI",),
        learnt=("VI",),
    ),
    "haversine": _on_dense_rows(fixed("haversine", Haversine()), parameters=()),
    "nan_euclidean": _on_dense_rows(
        opening.open_nan_euclidean, parameters=("squared", "missing_values"), takes_nan=True
    ),
    "gower": _on_dense_rows(
        opening.open_gower,
        learn_encoding=learn_categories,
        learn=learn_ranges,
        learn_from_blocks=learn_ranges,
        parameters=(),
        learnt=("ranges",),
        takes_nan=True,
    ),
    # Counts and compositions.
    "aitchison": _on_dense_rows(opening.open_aitchison, parameters=("pseudocount",)),
    "tanimoto": _on_rows(fixed("tanimoto", Tanimoto()), parameters=()),
    "braycurtis": _on_rows(fixed("braycurtis", BrayCurtis())),
    "canberra": _on_dense_rows(fixed("canberra", Canberra())),
    "jensenshannon": _on_dense_rows(
        fixed("jensenshannon", JensenShannon()), learn=opening.learn_if_all_equal, parameters=()
    ),
    # Bits.
    "hamming": _on_rows(
        counting("hamming", formulas.Hamming, true_metric=True),
        learn_encoding=partial(learn_categories, only_text=True),
        aliases=("matching",),
    ),
    "jaccard": _on_rows(counting("jaccard", formulas.Jaccard, true_metric=True)),
    "dice": _on_rows(counting("dice", formulas.Dice)),
    "rogerstanimoto": _on_rows(
        counting("rogerstanimoto", formulas.RogersTanimoto, true_metric=True),
        aliases=("sokalmichener",),  # SciPy gave both the same formula.
    ),
    "russellrao": _on_rows(counting("russellrao", formulas.RussellRao)),
    "sokalsneath": _on_rows(counting("sokalsneath", formulas.SokalSneath, true_metric=True)),
    "yule": _on_rows(counting("yule", formulas.Yule)),
    "surrogate": _on_rows(
        opening.open_codes,
        learn=opening.learn_c_max,
        parameters=("c_max", "epsilon"),
        learnt=("c_max",),
    ),
}

# This is a similarity and no distance, but it works for as long as SciPy has it.
if hasattr(scipy.spatial.distance, "kulczynski1"):
    METRICS["kulczynski1"] = _on_dense_rows(opening.open_kulczynski1, is_offered=False)

USERS_OWN = Metric(open_objects, takes_objects=True, takes_sparse=True)
"""The entry for a function, or for an object with a ``pairwise`` method."""

_UNKNOWN = Metric(open_objects)
"""Stands for a name that `check_metric` refuses, since tags are read before any check."""


def canonical_name(metric: Any) -> str | None:
    """Return the key in `METRICS` of a name or an alias, and None for anything else."""
    if not isinstance(metric, str):
        return None
    if metric in METRICS:
        return metric
    return next((name for name, entry in METRICS.items() if metric in entry.aliases), None)


def lookup(metric: Any) -> Metric:
    """Return the entry for an estimator's ``metric``. This never raises."""
    if not isinstance(metric, str):
        return USERS_OWN
    name = canonical_name(metric)
    return _UNKNOWN if name is None else METRICS[name]


def metric_names() -> list[str]:
    """Return the names and aliases that are offered to users, in alphabetical order."""
    offered = {name: entry for name, entry in METRICS.items() if entry.is_offered}
    aliases = [alias for entry in offered.values() for alias in entry.aliases]
    return sorted([*offered, *aliases])


def row_metric_names(sparse_only: bool = False) -> list[str]:
    """Return the names of the metrics that read X as features, or as sparse ones."""
    names = []
    for name in metric_names():
        entry = lookup(name)
        reads_features = not entry.takes_objects and not entry.is_pairwise
        if reads_features and (entry.takes_sparse or not sparse_only):
            names.append(name)
    return names


def learns_from_rows(metric: Any, params: Mapping[str, Any] | None) -> bool:
    """Say whether distances depend on the training rows, given the user's ``metric_params``."""
    given = params or {}
    return any(given.get(name) is None for name in lookup(metric).learnt)


def is_plain_euclidean(metric: Any, params: Mapping[str, Any]) -> bool:
    """Say whether a metric with these parameters is unweighted Euclidean distance."""
    if canonical_name(metric) not in ("euclidean", "minkowski"):
        return False
    return params.get("w") is None and params.get("p", 2) == 2


def check_metric(name: str, params: Mapping[str, Any]) -> None:
    """Refuse an unknown name, and parameters that the metric does not have."""
    if canonical_name(name) is None:
        names = metric_names()
        similar = difflib.get_close_matches(name.lower(), names, 1)
        hint = f" Did you mean {similar[0]!r}?" if similar else ""
        raise ValueError(
            f"Unknown metric {name!r}.{hint} Pass a function, or one of: {', '.join(names)}."
        )
    known = lookup(name).parameters
    unknown = sorted(str(key) for key in params if key not in known)
    if unknown:
        raise UnknownParameterError(
            f"metric={name!r} has no parameter {unknown[0]!r}. Leave out these "
            f"metric_params: {', '.join(unknown)}. It takes: {', '.join(known) or 'none'}. "
            f"{lookup(name).parameter_advice}".rstrip()
        )
