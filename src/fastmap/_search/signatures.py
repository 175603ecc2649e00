"""A lower bound on edit distance, from the lengths of two strings and their letters."""

from typing import NamedTuple, cast

import numpy as np

from .._runtime.jit import helper, jit
from .._runtime.lanes import count_bits
from .._runtime.types import Array
from .._spaces.base import Space, as_int64

MAX_BOUND = 255
"""Where `write_bounds` cuts a bound off, so that it fits in a byte."""
_MAX_INTEGER_REACH = 2.0**62  # It stands for an infinite reach.


class Signatures(NamedTuple):
    """For each string, a word with bits for its letters, and its length."""

    words: Array
    lengths: Array


def signatures_of(space: Space) -> Signatures | None:
    """Return the signatures of a space's objects, if they are strings."""
    words = space.search.signatures()
    if words is None:
        return None
    return Signatures(words, as_int64(cast(Array, space.search.sizes())))


@helper
def _least_edits(
    word: np.uint64, length: int, other_word: np.uint64, other_length: int
) -> np.int64:
    """Return the bound.

    One edit takes at most one letter away and adds at most one, and the longer string
    has more to lose.
    """
    lost = np.int64(count_bits(word & ~other_word)) + max(other_length - length, 0)
    gained = np.int64(count_bits(other_word & ~word)) + max(length - other_length, 0)
    return max(lost, gained)


@jit
def write_bounds(queries: Signatures, q: int, objects: Signatures, out: Array) -> None:
    """Write one query's bound for every object, as bytes."""
    word = queries.words[q]
    length = queries.lengths[q]
    for j in range(len(out)):
        out[j] = min(_least_edits(word, length, objects.words[j], objects.lengths[j]), MAX_BOUND)


@jit
def sift(queries: Signatures, reach: Array, objects: Signatures, out: Array) -> int:
    """Write the pairs whose bound is within reach; return how many, or -1 if too many.

    ``out`` takes queries and objects, and has shape (2, capacity).
    """
    n_pairs = 0
    for q in range(len(reach)):
        word = queries.words[q]
        length = queries.lengths[q]
        limit = np.int64(min(reach[q], _MAX_INTEGER_REACH))
        for j in range(len(objects.words)):
            if _least_edits(word, length, objects.words[j], objects.lengths[j]) <= limit:
                if n_pairs == out.shape[1]:
                    return -1
                out[0, n_pairs] = q
                out[1, n_pairs] = j
                n_pairs += 1
    return n_pairs
