"""A metric with every parameter fixed, by which a model reads new objects as it read its own."""

from typing import Any, NotRequired, TypedDict

from .._runtime.types import Array
from .labels import Labels


class MetricSpec(TypedDict):
    """How to read objects and measure them. Its keys are part of the saved format."""

    metric: Any
    """A name, a function, or an object with a ``pairwise`` method."""
    params: dict[str, Any]
    """The ``metric_params``, with those that were learnt from the training objects."""
    allow_missing: bool
    """Whether a distance may be unknown."""
    columns: Labels
    """The labels by which the columns of new objects are matched."""
    n_fitted: NotRequired[int]
    """For a table of distances, the number of training objects."""
    shift: NotRequired[float]
    """For a table of which only the order counts, what is added to make its entries positive."""
    checksum: NotRequired[str]
    """For a sparse table, a digest of the known pairs, by which it is recognised again."""
    graph: NotRequired[Any]
    """For shortest paths, the edges of the training nodes."""
    factors: NotRequired[Array]
    """The linear map under which ``seuclidean`` or ``mahalanobis`` is Euclidean."""
    origin: NotRequired[Array | float]
    """What is subtracted from the rows before that map, so that shifted rows keep their digits."""
    all_equal: NotRequired[bool]
    """Whether the training rows were all equal. The metric need not be defined on that row."""
    encoding: NotRequired[list[dict[str, Any]]]
    """For a frame of mixed columns, each column's kind, and its range or categories."""
