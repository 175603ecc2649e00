"""The metrics that are a norm of the difference between two rows."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.arguments import check_positive


class Norm(NamedTuple):
    """A distance made from the Lp norm of the difference of two rows."""

    p: float
    root: bool = True
    """False for a squared Euclidean distance."""
    unit_rows: bool = False
    """Cosine distance is half the squared distance between unit vectors."""

    @property
    def factor(self) -> float:
        """Return the constant that multiplies the (squared) norm."""
        return 0.5 if self.unit_rows else 1.0

    def length(self, distance: Any) -> Any:
        """Return the norm of a difference, given its distance."""
        return distance if self.root else np.sqrt(distance / self.factor)


EUCLIDEAN = Norm(2.0)


_NORMS = {
    "euclidean": EUCLIDEAN,
    "l2": EUCLIDEAN,
    "sqeuclidean": Norm(2.0, root=False),
    "cosine": Norm(2.0, root=False, unit_rows=True),
    "manhattan": Norm(1.0),
    "cityblock": Norm(1.0),
    "l1": Norm(1.0),
    "chebyshev": Norm(np.inf),
    "infinity": Norm(np.inf),
}


COMPILED = (*_NORMS, "minkowski")


def find_norm(metric: Any, params: dict[str, Any]) -> Norm | None:
    """Return the norm behind a metric that is compiled here, or None."""
    if not isinstance(metric, str):
        return None
    if metric == "minkowski" and set(params) <= {"p"}:
        p = params.get("p", 2)
        if p != np.inf:
            check_positive("metric_params['p']", p)
        return Norm(float(p))
    return None if params else _NORMS.get(metric)
