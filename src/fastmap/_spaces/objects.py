"""Any Python objects, measured by the user's function or ``pairwise`` object."""

import reprlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._runtime.rounding import ROUNDINGS
from .._runtime.types import Array, Rows
from .._runtime.warn import warn
from .base import Items, PairsTo, Space, count_items, pick, row_numbers
from .containers import coordinate_type, read_objects, unwrapped
from .cost import Cost
from .foreign import is_tensor
from .spec import MetricSpec
from .tolerances import FLOAT32_EPS, cosine_rounding

_PROBED_OBJECTS = 8
"""The objects on which a suspected similarity is tried: enough for a median."""


class ListedSpace(Space):
    """Objects held in a list, or along the first axis of an array.

    ``first_row`` is the number of the first one in the user's data, for error messages.
    """

    threaded = False

    def __init__(self, objects: Any, first_row: int = 0) -> None:
        self.objects = objects
        self.n = count_items(objects)
        self.first_row = first_row
        if hasattr(objects, "dtype"):
            self.dtype = coordinate_type(objects.dtype)

    def pick(self, rows: Rows) -> Any:
        """Return some objects in the same kind of container."""
        return pick(self.objects, rows)

    def items(self, rows: Rows) -> Items:
        picked = self.pick(rows)
        return np.array(picked) if isinstance(picked, np.ndarray) else picked

    @property
    def _everything(self) -> Items:
        return self.objects

    def take(self, rows: Array) -> Self:
        part = self._copy()
        part.objects = self.pick(rows)
        part.n = len(rows)
        return part


def _as_list(objects: Any) -> list[Any]:
    if sparse.issparse(objects):
        return [objects[[i]] for i in range(objects.shape[0])]
    return list(objects)


def _as_floats(values: Any) -> Array:
    """Return what a user's metric gave as a new float64 array."""
    if isinstance(values, list) and values and is_tensor(values[0]):
        values = [unwrapped(value) for value in values]
    try:
        return np.array(unwrapped(values), np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"metric must return a number for each pair: {error}") from None


class _UserSpace(ListedSpace):
    """Objects whose distances come from the user's code, and so must be checked."""

    def __init__(self, objects: Any, measure: Any, first_row: int = 0) -> None:
        super().__init__(objects, first_row)
        self.measure = measure
        self.noise = float(np.finfo(self.dtype).eps)
        self._largest_seen = 0.0
        self._all_objects = objects  # `take` leaves these, so that errors can number an object.

    def _describe(self, target: Any) -> str:
        for i, other in enumerate(_as_list(self._all_objects)):
            are_arrays = isinstance(other, np.ndarray) and isinstance(target, np.ndarray)
            if other is target or (are_arrays and np.array_equal(other, target)):
                return f"object {self.first_row + i} ({reprlib.repr(target)})"
        return f"the object {reprlib.repr(target)}"

    def _bad_distance_error(self, value: float, a: Any, b: Any) -> ValueError:
        advice = "It must return a finite number of zero or more for every pair."
        if np.isnan(value):
            shown = "NaN (or None)"
        elif value < 0:
            shown = f"a negative distance, {value},"
            advice += " If it is a similarity s, return a distance such as 1 - s."
        else:
            shown = str(value)
        return ValueError(
            f"metric returned {shown} for {self._describe(a)} and {self._describe(b)}. {advice}"
        )

    def _checked(
        self, values: Any, shape: tuple[int, ...], objects_at: Callable[..., tuple[Any, Any]]
    ) -> Array:
        """Return distances as an array. ``objects_at(*index)`` gives the two objects of one."""
        out = _as_floats(values)
        if out.shape != shape:
            raise ValueError(
                f"metric must return one number for each pair: expected shape {shape}, "
                f"got {out.shape}."
            )
        is_finite = np.isfinite(out)
        self._largest_seen = max(self._largest_seen, out.max(where=is_finite, initial=0))
        is_bad = ~is_finite
        lowest = out.min(where=is_finite, initial=0)
        if lowest < 0:
            relative = ROUNDINGS * self.noise * self._largest_seen
            is_bad |= out < -max(relative, cosine_rounding(lowest, self.noise))
        if is_bad.any():
            index = tuple(np.argwhere(is_bad)[0])
            raise self._bad_distance_error(out[index], *objects_at(*index))
        return np.maximum(out, 0, out=out)

    def _unchecked(self, i: int, j: int) -> float:
        """Return the metric's value for two of the objects."""
        raise NotImplementedError

    def _seems_a_similarity(self) -> bool:
        """Say whether objects are further from themselves than from others."""
        if not self._unchecked(0, 0) > ROUNDINGS * FLOAT32_EPS:
            return False
        rows = np.linspace(0, self.n - 1, min(self.n, _PROBED_OBJECTS)).astype(int).tolist()
        from_self = [self._unchecked(i, i) for i in rows]
        from_others = [self._unchecked(i, j) for i, j in zip(rows[:-1], rows[1:], strict=True)]
        return bool(np.median(from_self) > np.median(from_others))

    def warn_if_unsuitable(self) -> None:
        is_similarity = False
        # A metric need not be defined between an object and itself. If it fails on other pairs
        # too, the fit will report that.
        with suppress(Exception), np.errstate(all="ignore"):
            is_similarity = self.n > 1 and self._seems_a_similarity()
        if is_similarity:
            warn(
                "metric gives more for an object and itself than for two different objects, so it "
                "seems to be a similarity. It must be a distance, such as 1 - s for a similarity s."
            )


class FunctionSpace(_UserSpace):
    """Objects under a function of two of them."""

    def _call(self, left: list[Any], right: list[Any]) -> Array:
        values = list(map(self.measure, left, right))
        return self._checked(values, (len(left),), lambda t: (left[t], right[t]))

    def _unchecked(self, i: int, j: int) -> float:
        a, b = _as_list(self.pick(np.array([i, j])))
        return _as_floats([self.measure(a, b)]).item()

    def between(self, rows: Rows, items: Items) -> Array:
        ours = _as_list(self.pick(rows))
        theirs = _as_list(items)
        left = [a for a in ours for _ in theirs]
        right = theirs * len(ours)
        return self._call(left, right).reshape(len(ours), len(theirs))

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.objects)(left, right)

    def pairs_to(self, items: Items) -> PairsTo:
        def measure(left: Array, right: Array) -> Array:
            return self._call(_as_list(self.pick(left)), _as_list(pick(items, right)))

        return measure

    def upper(self, rows: slice, columns: slice) -> Array:
        ours = _as_list(self.pick(rows))
        theirs = _as_list(self.pick(columns))
        is_above = row_numbers(rows, self.n)[:, None] < row_numbers(columns, self.n)
        block_rows, block_columns = np.nonzero(is_above)
        left = [ours[row] for row in block_rows.tolist()]
        right = [theirs[column] for column in block_columns.tolist()]
        out = np.zeros(is_above.shape)
        out[is_above] = self._call(left, right)
        return out


class PairwiseSpace(_UserSpace):
    """Objects under a ``pairwise(A, B)`` method that measures whole blocks."""

    cost = Cost(scatter=2)

    def _unchecked(self, i: int, j: int) -> float:
        block = self.measure(self.pick(slice(i, i + 1)), self.pick(slice(j, j + 1)))
        return _as_floats(block).item()

    def between(self, rows: Rows, items: Items) -> Array:
        ours = self.pick(rows)
        shape = count_items(ours), count_items(items)
        values = self.measure(ours, items)
        return self._checked(values, shape, lambda i, j: (_as_list(ours)[i], _as_list(items)[j]))


def open_objects(X: Any, spec: MetricSpec, first_row: int = 0) -> Space:
    """Return the space of objects under a function, or under an object with ``pairwise``."""
    metric = spec["metric"]
    works_in_blocks = hasattr(metric, "pairwise")
    measure = metric.pairwise if works_in_blocks else metric
    if spec["params"]:
        measure = partial(measure, **spec["params"])
    space_class = PairwiseSpace if works_in_blocks else FunctionSpace
    return space_class(read_objects(X), measure, first_row)
