"""Strings under edit distance, computed by RapidFuzz."""

import reprlib
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._runtime.types import Array, Rows
from .base import Items
from .containers import as_text, read_objects
from .objects import ListedSpace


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


class StringSpace(ListedSpace):
    """Strings under Levenshtein's distance, counted in Unicode code points."""

    threaded = True
    true_metric = True

    def __init__(self, X: Any, first_row: int = 0) -> None:
        super().__init__(read_strings(X, "metric='levenshtein'", first_row), first_row)
        self._process = require("rapidfuzz.process", "strings")
        self._scorer = require("rapidfuzz.distance", "strings").Levenshtein.distance

    def between(self, rows: Rows, items: Items) -> Array:
        ours = self.pick(rows)
        options = {"scorer": self._scorer, "dtype": np.float64}
        # RapidFuzz prepares its first list, and streams the second past it.
        if len(items) < len(ours):
            return self._process.cdist(items, ours, **options).T
        return self._process.cdist(ours, items, **options)

    def paired(self, left: Array, right: Array) -> Array:
        return self._process.cpdist(
            self.pick(left), self.pick(right), scorer=self._scorer, dtype=np.float64
        )
