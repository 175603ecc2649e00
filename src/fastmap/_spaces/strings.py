"""Strings under edit distance, computed by RapidFuzz."""

import reprlib
from functools import cache
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._runtime.jit import jit
from .._runtime.threads import chunk_slices, stop_if_interrupted
from .._runtime.types import Array, Rows
from .base import Items, PairsTo, as_int64, pick
from .containers import as_text, read_objects
from .cost import BLOCK, Cost
from .objects import ListedSpace
from .search_aids import SearchAids
from .spec import MetricSpec

_LETTER_BITS = 32
"""Half a signature. The letters of one alphabet mostly differ modulo this."""

_WORD_BITS = 64
"""RapidFuzz compares one letter with this many others in one step."""

_STEPS_A_CALL = 2**26
"""RapidFuzz cannot be interrupted, and takes about a fifth of a second for so many steps."""

_CHUNKS_A_CALL = 64
"""A chunk for a thread has this much less work, so that a small job is shared out too."""

_SAMPLED_STRINGS = 64
"""The strings from which the typical length of a list is estimated."""

_SCATTER = 50
"""A lone pair costs as much as this many in a block, where RapidFuzz works in SIMD lanes."""


@cache
def _rapidfuzz() -> tuple[Any, Any]:
    """Return RapidFuzz's ``process`` module, and its Levenshtein distance."""
    process = require("rapidfuzz.process", "strings")
    distance = require("rapidfuzz.distance", "strings")
    return process, distance.Levenshtein.distance


def read_strings(X: Any, reader: str, first_row: int = 0) -> list[str]:
    """Return X as a list of strings. ``reader`` names what needs them, in an error."""
    strings = read_objects(X)
    if not isinstance(strings, list):
        if not isinstance(strings, np.ndarray) or strings.shape[1:] != (1,):
            raise ValueError(
                f"{reader} needs one string for each object, got a table of shape "
                f"{strings.shape}. Pass a list, or one column."
            )
        strings = strings[:, 0].tolist()
    if set(map(type, strings)) == {str}:
        return strings
    for i, value in enumerate(strings):
        if not isinstance(value, str):
            raise TypeError(
                f"{reader} needs strings, but object {first_row + i} is "
                f"{reprlib.repr(value)}. Drop it or convert it to a string."
            )
    return [as_text(value) for value in strings]


def _typical_length(strings: list[str]) -> int:
    sample = strings[:: len(strings) // _SAMPLED_STRINGS + 1]
    return sum(map(len, sample)) // max(len(sample), 1)


def _pairs_a_call(length: int, other_length: int) -> int:
    """Return how many pairs of strings of these lengths fit in a call that Ctrl-C can wait for."""
    steps_a_pair = (length + _WORD_BITS) * (other_length + _WORD_BITS) // _WORD_BITS
    return max(_STEPS_A_CALL // steps_a_pair, 1)


@jit
def _letter_signatures(letters: Array, lengths: Array, out: Array) -> None:
    """Write for each string a low bit for each letter that it has, and a high bit if it repeats.

    ``letters`` holds the code points of all the strings, end to end.
    """
    start = 0
    for i in range(len(out)):
        bits = np.uint64(0)
        for letter in letters[start : start + lengths[i]]:
            letter_bit = np.uint64(1) << np.uint64(letter % _LETTER_BITS)
            bits |= (bits & letter_bit) << np.uint64(_LETTER_BITS)
            bits |= letter_bit
        out[i] = bits
        start += lengths[i]


class StringSpace(ListedSpace):
    """Strings under Levenshtein's distance, counted in Unicode code points."""

    threaded = True
    true_metric = True
    cost = Cost(scatter=_SCATTER)

    def __init__(self, X: Any, first_row: int = 0) -> None:
        super().__init__(read_strings(X, "metric='levenshtein'", first_row), first_row)
        self._process, self._scorer = _rapidfuzz()
        length = _typical_length(self.objects)
        block = _pairs_a_call(length, length)
        self._pairs_a_chunk = min(block // _CHUNKS_A_CALL, BLOCK)
        if block < BLOCK:
            self.cost = Cost(scatter=_SCATTER, block=block)

    @property
    def search(self) -> SearchAids:
        return _StringAids(self)

    def chunks(self, width: int) -> list[slice]:
        # RapidFuzz prepares the items again for each chunk, so chunks are not made smaller than
        # is needed to have enough of them.
        n_rows = max(self._pairs_a_chunk // max(width, 1), self.n // _CHUNKS_A_CALL)
        return chunk_slices(self.n, min(n_rows, self.cost.block // max(width, 1)))

    def _block(self, ours: list[str], theirs: list[str]) -> Array:
        # RapidFuzz prepares its first list and streams the second past it, so the shorter is first.
        if len(theirs) < len(ours):
            return self._block(theirs, ours).T
        stop_if_interrupted()
        return self._process.cdist(ours, theirs, scorer=self._scorer, dtype=np.float64)

    def between(self, rows: Rows, items: Items) -> Array:
        ours = self.pick(rows)
        max_pairs = _pairs_a_call(_typical_length(ours), _typical_length(items))
        if len(ours) * len(items) <= max_pairs:
            return self._block(ours, items)
        out = np.empty((len(ours), len(items)))
        for strip in chunk_slices(len(ours), max_pairs // len(items)):
            for columns in chunk_slices(len(items), max_pairs):
                out[strip, columns] = self._block(ours[strip], items[columns])
        return out

    def pairs_to(self, items: Items) -> PairsTo:
        def measure(left: Array, right: Array) -> Array:
            ours = self.pick(left)
            theirs = pick(items, right)
            max_pairs = _pairs_a_call(_typical_length(ours), _typical_length(theirs))
            out = np.empty(len(ours))
            for part in chunk_slices(len(ours), max_pairs):
                stop_if_interrupted()
                out[part] = self._process.cpdist(
                    ours[part], theirs[part], scorer=self._scorer, dtype=np.float64
                )
            return out

        return measure

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.objects)(left, right)


class _StringAids(SearchAids):
    """Strings that differ in their lengths or in their letters are far apart."""

    def sizes(self) -> Array:
        return np.fromiter(map(len, self.space.objects), np.float64, self.space.n)

    def signatures(self) -> Array:
        text = "".join(self.space.objects).encode("utf-32-le", "surrogatepass")
        out = np.empty(self.space.n, np.uint64)
        _letter_signatures(np.frombuffer(text, "<u4"), as_int64(self.sizes()), out)
        return out


def open_strings(X: Any, spec: MetricSpec, first_row: int = 0) -> StringSpace:
    """Return the space of strings under metric="levenshtein"."""
    return StringSpace(X, first_row)
