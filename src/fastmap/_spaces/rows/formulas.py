"""Distances that are a sum over the features, as the kernels compute them on lanes.

`add` takes one more feature into the sum. `finish` turns the sum into the distance, given
one more number about each row, its *size*. A result of NaN says that rounding may have
spoilt it, and the pair is then measured again by a slower, safer route.

Every formula belongs in this file, so that editing it compiles its kernels again.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ..._runtime.elementary import exp, log
from ..._runtime.jit import kernel_method
from ..._runtime.lanes import Vector, absolute, divide, maximum, sqrt, where_below, where_positive

SAFE_SUM = 1e-280, 1e280
"""A sum of powers outside this range has lost its small or its large terms."""
_TINIEST = float(np.nextafter(0, 1))
_CLOSE = 1e-16  # Of two squared lengths: a squared gap below it keeps under seven digits.
_CANCELLED = 1e-5  # Of a sum: a difference below it keeps under ten digits.
_SERIES = 0.05  # Below it, four terms of a series are more accurate than two logarithms.


class _Fields(NamedTuple):
    factor: float = 1.0
    """Multiplies the distance."""
    constants: tuple[float, ...] = ()


class Formula(_Fields):
    """A named tuple, so that kernels can take it and be compiled for its class."""

    degree: ClassVar[int] = 1
    """The power with which the distance grows when all rows are scaled."""
    needs_double: ClassVar[bool] = False
    """Whether float32 would be wrong, and not merely rough."""
    doubts: ClassVar[bool] = False
    """Whether `finish` may give NaN."""
    is_sum: ClassVar[bool] = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        """Return the sum with one more feature, which must add nothing if both are zero."""
        return total + absolute(a - b)

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        """Return the distance, before ``factor``, from the sum and the two rows' sizes."""
        return total


add_feature = kernel_method("add")
finish_sum = kernel_method("finish")


class Absolute(Formula):
    """Σ |a - b|."""


class Largest(Formula):
    """max |a - b|."""

    is_sum = False

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return maximum(total, absolute(a - b))


class Squares(Formula):
    """Σ (a - b)².

    Differences keep close pairs exact, which dot products do not. Processors subtract
    and multiply on separate units, so except on wide rows this costs little more.
    """

    degree = 2

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + (a - b) * (a - b)


class RootOfSquares(Squares):
    """sqrt(Σ (a - b)²)."""

    degree = 1

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return sqrt(total)


class RootOfRoundedSquares(RootOfSquares):
    """The same between points that were themselves rounded. A size is a squared length."""

    doubts = True

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return where_below(total, _CLOSE * (a + b), np.nan, sqrt(total))


class CentredSquares(Squares):
    """Σ (a - b)² less the part that the means explain. A size is a mean times √width."""

    needs_double = doubts = True

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        left = total - (a - b) * (a - b)
        return where_below(left, _CANCELLED * total, np.nan, left)


class Power(Formula):
    """(Σ |a - b|^p)^(1/p). The constant is p."""

    needs_double = doubts = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = absolute(a - b)
        return total + where_positive(gap, exp(self.constants[0] * log(gap)))

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        root = exp(log(total) / self.constants[0])
        in_range = where_below(maximum(total, root), SAFE_SUM[1], root, np.nan)
        return where_below(total, SAFE_SUM[0], np.nan, in_range)


class WholePower(Power):
    """The same by multiplication. There are p constants, so that the loop unrolls."""

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = power = absolute(a - b)
        for _ in range(1, len(self.constants)):
            power = power * gap
        return total + power


class OverSizes(Absolute):
    """Σ |a - b| over the two sizes: Bray-Curtis, where they are the rows' sums."""

    degree = 0
    doubts = True

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return where_below(total, np.inf, where_positive(total, divide(total, a + b)), np.nan)


class Relative(Formula):
    """Σ |a - b| / (|a| + |b|): Canberra."""

    degree = 0
    needs_double = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = absolute(a - b)
        return total + where_positive(gap, gap / (absolute(a) + absolute(b)))


class Divergence(Formula):
    """The root of Jensen and Shannon's divergence between rows that sum to one.

    With t = |a - b| / (a + b), a feature adds (a + b) f(t) / 4, where
    f(t) = (1 + t) ln(1 + t) + (1 - t) ln(1 - t) = t² + t⁴/6 + t⁶/15 + t⁸/28 + ...
    """

    degree = 0
    needs_double = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        t = where_positive(a + b, divide(absolute(a - b), a + b))
        series = t * t * (1 + t * t * (1 / 6 + t * t * (1 / 15 + t * t * (1 / 28))))
        logs = (1 + t) * log(1 + t) + (1 - t) * log(1 - t)
        return total + (a + b) * where_below(t, _SERIES, series, logs)

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return sqrt(total) / 2


class KnownSquares(Squares):
    """Σ (a - b)² over the features where neither is NaN."""

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + maximum((a - b) * (a - b), 0)


class Excess(Squares):
    """Σ max(b - a, 0)²: by how much a row exceeds an envelope."""

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + maximum(b - a, 0) * maximum(b - a, 0)


class Product(Formula):
    """Σ a · b. Unlike BLAS's, its rounding does not depend on a row's place in a block."""

    degree = 0

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + a * b


class Counting(Formula):
    """A function of how many features differ. The constant is the number of features.

    Between boolean rows a size counts the true ones, so (a + b - total) / 2 are true in both.
    """

    degree = 0
    needs_double = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + where_below(absolute(a - b), _TINIEST, 0, 1)


class Hamming(Counting):
    """The share of the features that differ."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return divide(total, self.constants[0])


class Jaccard(Counting):
    """Those that differ, over those true in either."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return where_positive(total, divide(2 * total, a + b + total))


class Dice(Counting):
    """Those that differ, over the true ones of both rows."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return where_positive(total, divide(total, a + b))


class RogersTanimoto(Counting):
    """Hamming's share, with those that differ counted twice."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return divide(2 * total, total + self.constants[0])


class RussellRao(Counting):
    """The share that is not true in both; zero for equal rows."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        width = self.constants[0]
        return where_positive(total, divide(width - (a + b - total) / 2, width))


class SokalSneath(Counting):
    """Jaccard's share, with those that differ counted twice."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return where_positive(total, divide(4 * total, a + b + 3 * total))


class Yule(Counting):
    """One less Yule's Q."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        both = (a + b - total) / 2
        against = (a - both) * (b - both)
        neither = self.constants[0] - both - total
        return where_positive(against, divide(2 * against, both * neither + against))


class Surrogate(Counting):
    """Carlotto's max(C_max - C, 0) + ε, whose constants those are; zero for equal codes."""

    def finish(self, total: Vector, a: Vector, b: Vector) -> Vector:
        c_max, epsilon = self.constants
        return where_positive(total, maximum(c_max - (a + b - total) / 2, 0) + epsilon)
