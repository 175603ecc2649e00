"""Strings under edit distance, computed by RapidFuzz."""

import reprlib
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._runtime.jit import jit
from .._runtime.types import Array, Rows
from .base import Items, PairsTo, SearchAids, as_int64, pick
from .containers import as_text, read_objects
from .cost import Cost
from .objects import ListedSpace

_LETTER_BITS = 32  # Half a word. Modulo this, the letters of an alphabet stay apart.


def read_strings(X: Any, reader: str, first_row: int = 0) -> list[str]:
    """Return X as a list of strings; ``reader`` names what needs them."""
    strings = read_objects(X)
    if not isinstance(strings, list):
        if strings.shape[1:] != (1,) or not isinstance(strings, np.ndarray):
            raise ValueError(
                f"{reader} needs one string for each object, got a table of shape "
                f"{strings.shape}. Pass a list, or one column."
            )
        strings = strings[:, 0].tolist()
    if set(map(type, strings)) != {str}:
        for i, value in enumerate(strings):
            if not isinstance(value, str):
                raise TypeError(
                    f"{reader} needs strings, but object {first_row + i} is "
                    f"{reprlib.repr(value)}. Drop it or convert it to a string."
                )
        strings = [as_text(value) for value in strings]
    return strings


@jit
def _sign(letters: Array, lengths: Array, out: Array) -> None:
    """Write for each string one bit for each letter, and another for its second use."""
    at = 0
    for i in range(len(out)):
        bits = np.uint64(0)
        for letter in letters[at : at + lengths[i]]:
            once = np.uint64(1) << np.uint64(letter % _LETTER_BITS)
            bits |= (bits & once) << np.uint64(_LETTER_BITS) | once
        out[i] = bits
        at += lengths[i]


class StringSpace(ListedSpace):
    """Strings under Levenshtein's distance, counted in Unicode code points."""

    threaded = True
    true_metric = True
    cost = Cost(scatter=50)

    def __init__(self, X: Any, first_row: int = 0) -> None:
        super().__init__(read_strings(X, "metric='levenshtein'", first_row), first_row)
        self._process = require("rapidfuzz.process", "strings")
        self._scorer = require("rapidfuzz.distance", "strings").Levenshtein.distance

    @property
    def search(self) -> SearchAids:
        return _StringAids(self)

    def between(self, rows: Rows, items: Items) -> Array:
        ours = self.pick(rows)
        options = {"scorer": self._scorer, "dtype": np.float64}
        # RapidFuzz prepares its first list, and streams the second past it.
        if len(items) < len(ours):
            return self._process.cdist(items, ours, **options).T
        return self._process.cdist(ours, items, **options)

    def pairs_to(self, items: Items) -> PairsTo:
        return lambda left, right: self._process.cpdist(
            self.pick(left), pick(items, right), scorer=self._scorer, dtype=np.float64
        )

    def paired(self, left: Array, right: Array) -> Array:
        return self.pairs_to(self.objects)(left, right)


class _StringAids(SearchAids):
    """Strings that differ in their lengths or in their letters are far apart."""

    def sizes(self) -> Array:
        return np.fromiter(map(len, self.space.objects), np.float64, self.space.n)

    def signatures(self) -> Array:
        text = "".join(self.space.objects).encode("utf-32-le", "surrogatepass")
        out = np.empty(self.space.n, np.uint64)
        _sign(np.frombuffer(text, "<u4"), as_int64(self.sizes()), out)
        return out
