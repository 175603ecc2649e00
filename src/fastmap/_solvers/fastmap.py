"""FastMap (Faloutsos and Lin 1995): choose two pivots, project on their line, repeat."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import squareform

from .._runtime.jit import frozen, jit
from .._runtime.progress import Tick, silent
from .._runtime.types import Array
from .._spaces.base import Items, Space
from .._spaces.blocked import Blocks
from .._spaces.dense import DenseSpace, middle
from .._spaces.factory import Recipe, fit_blocks, open_space
from .._spaces.vectors import refuse_overflow
from .axes import (
    Axes,
    axes_from_distances,
    axes_from_vectors,
    coordinates,
    cosine_law,
    is_linear,
    project,
    residual,
)
from .pivots import farthest_pair, pairs_by_stress, sample_rows

# Lengths this close count as a tie, which the lower row number wins. So the choice
# of pivots does not hang on rounding, which varies with units and chunking.
_TIE_BITS = 40


def _coarse(lengths: Any) -> Any:
    mantissa, exponent = np.frexp(lengths)
    return np.ldexp(np.round(mantissa * 2.0**_TIE_BITS), exponent - _TIE_BITS)


def _farthest(lengths: Array, first_row: int = 0) -> tuple[int, float]:
    at = int(_coarse(lengths).argmax())
    return first_row + at, float(lengths[at])


def _farthest_of(results: list[tuple[int, float]]) -> tuple[int, float]:
    return max(results, key=lambda result: (_coarse(result[1]), -result[0]))


@jit
def _off_flat(X: Array, pivot: Array, V: Array, scale: float, out: Array) -> None:
    """Write the length of each x - pivot once its parts along the rows of V are gone.

    A row that cannot be the farthest may get zero. Removing the parts from the
    vector resolves lengths far below what a difference of squares would.
    """
    gap, best = np.empty(X.shape[1]), 0.0
    for i in range(len(X)):
        square = 0.0
        for f in range(len(gap)):
            gap[f] = (X[i, f] - pivot[f]) * scale
            square += gap[f] * gap[f]
        for c in range(len(V)):
            if square < best:
                break
            along = square = 0.0
            for f in range(len(gap)):
                along += gap[f] * V[c, f]
            for f in range(len(gap)):
                gap[f] -= along * V[c, f]
                square += gap[f] * gap[f]
        out[i] = 0.0 if square < best else np.sqrt(square) / scale
        best = max(best, 0.999 * square)


def _scan(space: Space, axes: Axes, pivot: Items, place: Array) -> tuple[int, float]:
    """Return the object farthest from a pivot along what the axes leave."""
    k = len(place)
    if isinstance(space, DenseSpace) and axes["directions"] is not None:
        point = pivot[0].astype(np.float64)
        size = max(np.abs(point).max(), np.abs(space.rows(slice(0, 16))).max())
        scale = 2.0 ** -max(int(np.frexp(size)[1]), -1000)

        def lengths(rows: slice) -> Array:
            out = np.empty(rows.stop - rows.start)
            _off_flat(frozen(space.rows(rows)), point, axes["directions"], scale, out)
            return out

    else:

        def lengths(rows: slice) -> Array:
            D = space.between(rows, axes["items"]) if k else np.empty((rows.stop - rows.start, 0))
            Y = coordinates(D, axes["places"])
            return residual(space.between(rows, pivot)[:, 0], Y, place, axes["places"])

    return _farthest_of(space.map(lambda rows: _farthest(lengths(rows), rows.start), 2 * k + 1))


def _scan_block(recipe: Recipe, query: Any, block: Any, first_row: int) -> tuple[int, float]:
    at, length = _scan(open_space(block, recipe, first_row), *query)
    return first_row + at, length


class _Scanner(ABC):
    """Finds farthest objects in the whole data, under the axes chosen so far."""

    @abstractmethod
    def farthest_from(self, row: int) -> tuple[int, float]:
        """Return the object with the longest residual distance from ``row``."""

    @abstractmethod
    def add(self, a: int, b: int) -> None:
        """Add the axis through two objects."""

    @abstractmethod
    def axes(self) -> Axes:
        """Return the axes so far."""


class _Remembering(_Scanner):
    """Keeps the coordinates, so that a scan costs one distance an object."""

    def __init__(self, space: Space, n_components: int) -> None:
        self.space, self.pivots = space, list[int]()
        self.Y = np.zeros((space.n, n_components), order="F")
        self._recent: dict[int, Array] = {}
        self._lengths: list[float] = []

    def _from(self, row: int) -> Array:
        if row not in self._recent:
            D = self.space.to(self.space.items(np.array([row])))[:, 0]
            known = self.Y[:, : len(self._lengths)]
            self._recent = dict(list(self._recent.items())[-1:])
            self._recent[row] = residual(D, known, known[row], self.Y[self.pivots[:2]])
        return self._recent[row]

    def farthest_from(self, row: int) -> tuple[int, float]:
        return _farthest(self._from(row))

    def add(self, a: int, b: int) -> None:
        to_a = self._from(a)
        self.Y[:, len(self._lengths)] = cosine_law(to_a, self._from(b), to_a[b])
        self._lengths.append(to_a[b])
        self.pivots += [a, b]
        self._recent = {}

    def axes(self) -> Axes:
        k, rows = len(self._lengths), np.array(self.pivots, np.intp)
        items, places = self.space.items(rows if k else slice(0, 1)), self.Y[rows, :k]
        places[1::2][np.diag_indices(k)] = self._lengths
        return {"items": items, "places": places, "directions": None}


class _Streaming(_Scanner):
    """Keeps only the pivots, and reads the data afresh for each scan."""

    def __init__(
        self, take: Callable[[Array], Space], scan: Callable[..., tuple[int, float]]
    ) -> None:
        self._take, self._scan, self.pivots = take, scan, list[int]()

    def add(self, a: int, b: int) -> None:
        self.pivots += [a, b]

    def _axes(self, few: Space) -> Axes:
        pivots = slice(0, len(self.pivots) or 1)
        if is_linear(few):
            return axes_from_vectors(few.items(pivots))
        D = few.between(pivots, few.items(pivots))
        return axes_from_distances(few.items(pivots), D)

    def farthest_from(self, row: int) -> tuple[int, float]:
        few, last = (self._take(np.array([*self.pivots, row])), slice(len(self.pivots), None))
        axes = self._axes(few)
        place = np.empty(0)
        if self.pivots:
            place = coordinates(few.between(last, axes["items"]), axes["places"])[0]
        return self._scan(axes, few.items(last), place)

    def axes(self) -> Axes:
        return self._axes(self._take(np.array([*self.pivots, 0])))


class Fit(NamedTuple):
    """What FastMap learns."""

    axes: Axes
    pivots: Array
    """Of shape (n_components, 2); -1 for a spare axis."""
    n_iter: int


def _rounding(sample: Space) -> float:
    """Return a distance that rounding the features alone could explain."""
    if not (isinstance(sample, DenseSpace) and is_linear(sample)):
        return 0.0
    size = middle(np.abs(sample.rows(slice(None, None, 8))))
    return 4 * float(np.finfo(sample.dtype).eps) * math.hypot(*size.tolist())


def _choose(
    scanner: _Scanner,
    n: int,
    rows: Array,
    sample: Space,
    n_components: int,
    by_stress: bool,
    max_iter: int,
    rng: np.random.Generator,
) -> Fit:
    noise, pairs, longest, n_iter = _rounding(sample), list[list[int]](), 0.0, 1
    # A difference of squares resolves only the square root of the rounding.
    resolution = 1e-13 if is_linear(sample) else 8 * max(sample.noise, 1e-15) ** 0.5
    if by_stress:
        distances = sample.condensed()
        longest = float(distances.max(initial=0))
        if not longest < np.inf:
            raise refuse_overflow()
        least = max(1e-4, resolution, 8 * noise / (longest or 1.0))
        ids = pairs_by_stress(distances, sample.n, n_components, least).ravel()
        if len(ids) == 2 * n_components:  # The axes are known before the data is read.
            if is_linear(sample):
                axes = axes_from_vectors(sample.items(ids))
            else:
                axes = axes_from_distances(
                    sample.items(ids), squareform(distances)[np.ix_(ids, ids)]
                )
            return Fit(axes, rows[ids].reshape(-1, 2), n_iter)
        pairs = rows[ids].reshape(-1, 2).tolist()

    for pair in pairs:
        scanner.add(*pair)
    while len(pairs) < n_components:
        # After a sample, the budget leaves one round: enough to find what it missed.
        rounds = 1 if by_stress else max_iter
        a, b, length, rounds = farthest_pair(scanner.farthest_from, int(rng.integers(n)), rounds)
        longest, n_iter = max(longest, length), max(n_iter, rounds)
        nothing = max(min(2 * noise, 1e-5 * longest), resolution * longest)
        if length <= nothing or a == b:
            break
        scanner.add(a, b)
        pairs.append([a, b])
    spare = [[-1, -1]] * (n_components - len(pairs))
    return Fit(scanner.axes(), np.array(pairs + spare, np.intp), n_iter)


def fit_fastmap(
    space: Space,
    n_components: int,
    by_stress: bool,
    max_iter: int,
    rng: np.random.Generator,
    tick: Tick = silent,
) -> tuple[Fit, Array]:
    """Return the axes of objects in memory, and their coordinates. Checks the input."""
    rows = sample_rows(space.n, rng)
    sample = space.take(rows)
    scanner: _Scanner
    if is_linear(space):
        checked = False

        def scan(*query: Any) -> tuple[int, float]:
            nonlocal checked
            if not checked:
                space.check()
                checked = True
            return _scan(space, *query)

        if not np.isfinite(sample.items(slice(None))).all():
            space.check()
        scanner = _Streaming(space.take, scan)
    else:
        space.check()
        scanner = _Remembering(space, n_components)
    fit = _choose(scanner, space.n, rows, sample, n_components, by_stress, max_iter, rng)
    if isinstance(scanner, _Remembering) and scanner.pivots:
        tick(space.n)
        return fit, np.ascontiguousarray(scanner.Y, space.dtype)
    return fit, project(space, fit.axes, n_components, tick)


def fit_fastmap_blocks(
    blocks: Blocks,
    recipe: Recipe,
    n_components: int,
    by_stress: bool,
    max_iter: int,
    rng: np.random.Generator,
) -> tuple[Fit, Space]:
    """Return the axes of a Dask array, found by reductions, and the sample used."""
    rows = sample_rows(blocks.n, rng)
    sample = fit_blocks(blocks, recipe, rows)
    scanner = _Streaming(
        lambda some: open_space(blocks.gather(some), recipe),
        lambda *query: blocks.reduce(partial(_scan_block, recipe, query), _farthest_of),
    )
    fit = _choose(scanner, blocks.n, rows, sample, n_components, by_stress, max_iter, rng)
    return fit, sample
