"""Distances that are a sum over the features, as the kernels compute them on lanes.

`add` takes one more feature into the sum. `finish` turns the sum into the distance, given
one more number about each row, its *size*: a sum, a mean or a squared length, as the formula
says. A result of NaN says that rounding may have spoilt it, and the pair is then measured
again by a slower, safer route.

Every formula belongs in this file, so that editing it compiles its kernels again.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ..._runtime.elementary import exp, log
from ..._runtime.jit import kernel_method
from ..._runtime.lanes import Vector, absolute, divide, maximum, sqrt, where_below, where_positive

MIN_SAFE_SUM = 1e-280
"""A smaller sum of powers may have lost terms to underflow."""
MAX_SAFE_SUM = 1e280
"""A larger sum of powers is too near to overflow."""

_SMALLEST_FLOAT = float(np.nextafter(0, 1))
_MIN_SQUARED_GAP = 1e-16  # Of two squared lengths: a smaller gap keeps under seven digits.
_MIN_REMAINDER = 1e-5  # Of a sum: a smaller difference from it keeps under ten digits.
_MAX_FOR_SERIES = 0.05  # Below it, four terms of a series are more accurate than two logarithms.


class _Fields(NamedTuple):
    factor: float = 1.0
    """Multiplies the distance."""
    constants: tuple[float, ...] = ()
    root: bool = False
    """Whether `Squares` takes the square root. As a field, it needs no kernel of its own."""


class Formula(_Fields):
    """A named tuple, so that kernels can take it and be compiled for its class."""

    needs_float64: ClassVar[bool] = False
    """Whether float32 would be wrong, and not merely less precise."""
    may_return_nan: ClassVar[bool] = False
    """Whether `finish` may give NaN, to ask for the safer route."""
    is_sum: ClassVar[bool] = True
    """Whether `add` adds, so that parts of a row can be summed separately."""

    @property
    def degree(self) -> int:
        """Return the power with which the distance grows when all rows are scaled."""
        return 1

    @property
    def power(self) -> float:
        """Return the p for which the sum is Σ |a - b|^p. Zero counts, and infinity maximises."""
        raise NotImplementedError

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        """Return the sum with one more feature, which must add nothing if both are zero."""
        raise NotImplementedError

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        """Return the distance, before ``factor``, from the sum and the two rows' sizes."""
        return total


add_feature = kernel_method("add")
finish_sum = kernel_method("finish")


class Absolute(Formula):
    """Σ |a - b|."""

    power = 1.0

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + absolute(a - b)


class Largest(Formula):
    """max |a - b|."""

    power = np.inf
    is_sum = False

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return maximum(total, absolute(a - b))


class Squares(Formula):
    """Σ (a - b)², or its square root.

    Differences keep close pairs exact, which dot products do not. Processors subtract
    and multiply on separate units, so except on wide rows this costs little more.
    """

    power = 2.0

    @property
    def degree(self) -> int:
        return 1 if self.root else 2

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + (a - b) * (a - b)

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return sqrt(total) if self.root else total


class RootOfRoundedSquares(Squares):
    """sqrt(Σ (a - b)²) between points that were themselves rounded. A size is a squared length."""

    degree = 1
    may_return_nan = True

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return where_below(total, _MIN_SQUARED_GAP * (size_a + size_b), np.nan, sqrt(total))


class CentredSquares(Squares):
    """Σ (a - b)² less the part that the means explain. A size is a mean times √n_features."""

    needs_float64 = True
    may_return_nan = True

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        remainder = total - (size_a - size_b) * (size_a - size_b)
        return where_below(remainder, _MIN_REMAINDER * total, np.nan, remainder)


class Power(Formula):
    """(Σ |a - b|^p)^(1/p). The constant is p."""

    needs_float64 = True
    may_return_nan = True

    @property
    def power(self) -> float:
        return self.constants[0]

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = absolute(a - b)
        return total + where_positive(gap, exp(self.constants[0] * log(gap)))

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        root = exp(log(total) / self.constants[0])
        unless_large = where_below(maximum(total, root), MAX_SAFE_SUM, root, np.nan)
        return where_below(total, MIN_SAFE_SUM, np.nan, unless_large)


class WholePower(Power):
    """`Power` for a whole p, by multiplication. There are p constants, so that the loop unrolls."""

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = absolute(a - b)
        term = gap
        for _ in range(1, len(self.constants)):
            term = term * gap
        return total + term


class OverSizes(Absolute):
    """Σ |a - b| over the two sizes: Bray-Curtis, where they are the rows' sums."""

    degree = 0
    may_return_nan = True

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        share = where_positive(total, divide(total, size_a + size_b))
        return where_below(total, np.inf, share, np.nan)


class OverUnion(OverSizes):
    """Σ |a - b| / Σ max(a, b): Tanimoto. The divisor is half the sum and the two rows' sums."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        share = where_positive(total, divide(2 * total, size_a + size_b + total))
        return where_below(total, np.inf, share, np.nan)


class Relative(Formula):
    """Σ |a - b| / (|a| + |b|): Canberra."""

    degree = 0
    needs_float64 = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        gap = absolute(a - b)
        return total + where_positive(gap, gap / (absolute(a) + absolute(b)))


class Divergence(Formula):
    """The root of Jensen and Shannon's divergence between rows that sum to one.

    With t = |a - b| / (a + b), a feature adds (a + b) f(t) / 4, where
    f(t) = (1 + t) ln(1 + t) + (1 - t) ln(1 - t) = t² + t⁴/6 + t⁶/15 + t⁸/28 + ...
    """

    degree = 0
    needs_float64 = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        t = where_positive(a + b, divide(absolute(a - b), a + b))
        series = t * t * (1 + t * t * (1 / 6 + t * t * (1 / 15 + t * t * (1 / 28))))
        logs = (1 + t) * log(1 + t) + (1 - t) * log(1 - t)
        return total + (a + b) * where_below(t, _MAX_FOR_SERIES, series, logs)

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return sqrt(total) / 2


class KnownSquares(Squares):
    """Σ (a - b)² over the features where neither is NaN."""

    needs_float64 = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + maximum((a - b) * (a - b), 0)  # A kernel's maximum(NaN, 0) is 0.


class KnownAbsolute(Absolute):
    """Σ |a - b| over the features where neither is NaN."""

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + maximum(absolute(a - b), 0)


class KnownMismatches(Formula):
    """The number of features that differ, of those where neither is NaN."""

    degree = 0
    power = 0.0

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + where_positive(absolute(a - b), 1)  # NaN is not positive.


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

    Between boolean rows a size counts the true features, so the number that are true in
    both rows is (size_a + size_b - total) / 2.
    """

    degree = 0
    power = 0.0
    needs_float64 = True

    def add(self, total: Vector, a: Vector, b: Vector) -> Vector:
        return total + where_below(absolute(a - b), _SMALLEST_FLOAT, 0, 1)


class Hamming(Counting):
    """The share of the features that differ."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        n_features = self.constants[0]
        return divide(total, n_features)


class Jaccard(Counting):
    """The features that differ, over those that are true in either row."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return where_positive(total, divide(2 * total, size_a + size_b + total))


class Dice(Counting):
    """The features that differ, over the true ones of both rows."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return where_positive(total, divide(total, size_a + size_b))


class RogersTanimoto(Counting):
    """Hamming's share, with the features that differ counted twice."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        n_features = self.constants[0]
        return divide(2 * total, total + n_features)


class RussellRao(Counting):
    """The share of the features that are not true in both rows; zero for equal rows."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        n_features = self.constants[0]
        in_both = (size_a + size_b - total) / 2
        return where_positive(total, divide(n_features - in_both, n_features))


class SokalSneath(Counting):
    """Jaccard's share, with the features that differ counted twice."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        return where_positive(total, divide(4 * total, size_a + size_b + 3 * total))


class Yule(Counting):
    """One less Yule's Q."""

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        n_features = self.constants[0]
        in_both = (size_a + size_b - total) / 2
        in_neither = n_features - in_both - total
        discordant = (size_a - in_both) * (size_b - in_both)
        concordant = in_both * in_neither
        return where_positive(discordant, divide(2 * discordant, concordant + discordant))


class Surrogate(Counting):
    """Carlotto's max(C_max - C, 0) + ε, where two codes share C bits; zero for equal codes.

    The constants are C_max and ε.
    """

    def finish(self, total: Vector, size_a: Vector, size_b: Vector) -> Vector:
        c_max, epsilon = self.constants
        in_both = (size_a + size_b - total) / 2
        return where_positive(total, maximum(c_max - in_both, 0) + epsilon)
