"""Any Python objects, measured by the user's function or ``pairwise`` object."""

import reprlib
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._runtime.rounding import ROUNDINGS
from .._runtime.types import Array, Rows
from .base import Items, PairsTo, Space, count_items, pick, row_numbers
from .containers import coordinate_type, read_objects, unmasked
from .cost import Cost


class ListedSpace(Space):
    """Objects held in a list, or along the first axis of an array."""

    threaded = False

    def __init__(self, objects: Any, first_row: int = 0) -> None:
        self.objects, self.n = objects, count_items(objects)
        self.first_row = first_row
        if hasattr(objects, "dtype"):
            self.dtype = coordinate_type(objects.dtype)
        self._whole = objects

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
        part.objects, part.n = self.pick(rows), len(rows)
        return part


def _each(objects: Any) -> list[Any]:
    if sparse.issparse(objects):
        return [objects[[i]] for i in range(objects.shape[0])]
    return list(objects)


class _UserSpace(ListedSpace):
    """Objects whose distances come from the user's code, and so must be checked."""

    def __init__(self, objects: Any, measure: Any, first_row: int = 0) -> None:
        super().__init__(objects, first_row)
        self.measure = measure
        self.noise = float(np.finfo(self.dtype).eps)
        self._largest = 0.0

    def _name(self, target: Any) -> str:
        for i, other in enumerate(_each(self._whole)):
            arrays = isinstance(other, np.ndarray) and isinstance(target, np.ndarray)
            if other is target or (arrays and np.array_equal(other, target)):
                return f"object {self.first_row + i} ({reprlib.repr(target)})"
        return f"the object {reprlib.repr(target)}"

    def _checked(self, values: Any, shape: tuple[int, ...], pair: Any) -> Array:
        """Return distances as an array; ``pair(*index)`` gives the objects of one."""
        try:
            out = np.array(unmasked(values), np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(f"metric must return a number for each pair: {error}") from None
        if out.shape != shape:
            raise ValueError(
                f"metric must return one number for each pair: expected shape {shape}, "
                f"got {out.shape}."
            )
        finite = np.isfinite(out)
        self._largest = max(self._largest, out.max(where=finite, initial=0))
        bad = ~finite | (out < -ROUNDINGS * self.noise * self._largest)
        if bad.any():
            index = tuple(np.argwhere(bad)[0])
            a, b = pair(*index)
            value = out[index]
            shown = f"a negative distance, {value}," if value < 0 else str(value)
            raise ValueError(
                f"metric returned {'NaN (or None)' if np.isnan(value) else shown} for "
                f"{self._name(a)} and {self._name(b)}. It must return a finite number "
                "of zero or more for every pair."
            )
        return np.maximum(out, 0, out=out)


class FunctionSpace(_UserSpace):
    """Objects under a function of two of them."""

    def _call(self, left: list[Any], right: list[Any]) -> Array:
        values = list(map(self.measure, left, right))
        return self._checked(values, (len(left),), lambda t: (left[t], right[t]))

    def between(self, rows: Rows, items: Items) -> Array:
        ours, others = _each(self.pick(rows)), _each(items)
        left = [a for a in ours for _ in others]
        return self._call(left, others * len(ours)).reshape(len(ours), len(others))

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.objects)(left, right)

    def pairs_to(self, items: Items) -> PairsTo:
        return lambda left, right: self._call(_each(self.pick(left)), _each(pick(items, right)))

    def upper(self, rows: slice, columns: slice) -> Array:
        i, j = row_numbers(rows, self.n), row_numbers(columns, self.n)
        out = np.zeros((len(i), len(j)))
        s, t = np.nonzero(i[:, None] < j)
        ours, others = _each(self.pick(rows)), _each(self.pick(columns))
        left, right = [ours[a] for a in s.tolist()], [others[b] for b in t.tolist()]
        out[s, t] = self._call(left, right)
        return out


class PairwiseSpace(_UserSpace):
    """Objects under a ``pairwise(A, B)`` method that measures whole blocks."""

    cost = Cost(scatter=2)

    def between(self, rows: Rows, items: Items) -> Array:
        ours = self.pick(rows)
        shape = count_items(ours), count_items(items)
        values = self.measure(ours, items)
        return self._checked(values, shape, lambda i, j: (_each(ours)[i], _each(items)[j]))


def user_space(X: Any, metric: Any, params: dict[str, Any], first_row: int) -> Space:
    """Return the space of objects under the user's own code."""
    in_blocks = hasattr(metric, "pairwise")
    measure = metric.pairwise if in_blocks else metric
    kind = PairwiseSpace if in_blocks else FunctionSpace
    return kind(read_objects(X), partial(measure, **params) if params else measure, first_row)
