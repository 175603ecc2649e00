"""Carlotto's text explorer (1994, section 7), as one offline page."""

import html
import json
import os
from collections import Counter
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer

from .._losses.comparison import read_layout
from .._runtime.extras import require
from .._spaces.containers import as_text
from .._spaces.labels import labels_along
from .._text.coder import SurrogateCoder
from ._common import classes, one_each, palette


class Page(str):
    """HTML that a notebook shows in a frame of its own."""

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox="allow-scripts" style="width:100%;height:620px;border:0" '
            f'srcdoc="{html.escape(self)}"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<fastmap explorer page, {len(self) / 1e6:.1f} MB>"


def _index_words(
    texts: list[str], coder: SurrogateCoder | None
) -> tuple[list[str], list[list[int]]]:
    """Return the words, most frequent first, and the numbers of each text's own."""
    if coder is None:
        analyse = CountVectorizer().build_analyzer()
        found = [set(analyse(text)) for text in texts]
    else:  # A word passes the AND of some codes exactly if it passes each of them.
        found = [set(coder.common_words(code[None])) for code in coder.transform(texts)]
    counts = Counter(word for words in found for word in words)
    vocabulary = sorted(counts, key=lambda word: (-counts[word], word))
    numbers = {word: number for number, word in enumerate(vocabulary)}
    return vocabulary, [sorted(numbers[word] for word in words) for words in found]


def explore(
    Y: Any,
    items: Any = None,
    *,
    labels: Any = None,
    coder: SurrogateCoder | None = None,
    title: str = "Map",
    path: str | os.PathLike[str] | None = None,
) -> str:
    """Make a page on which to zoom, hover, click an item to read it, and select regions.

    A selection lists its items and, if they are texts, the words that they share.
    The page holds everything it needs, and loads nothing.

    Parameters
    ----------
    Y : array-like of shape (n_objects, 2)
        The coordinates.
    items : sequence of shape (n_objects,), default=None
        The objects, shown with ``str``. None shows row numbers.
    labels : array-like of shape (n_objects,), default=None
        A class for each object, shown by colour and in a legend.
    coder : SurrogateCoder, default=None
        A fitted coder, to find common words by and-ing codes as the paper does.
        None compares the texts' words themselves.
    title : str, default="Map"
        The page's title.
    path : str or path, default=None
        A file to write the page to.

    Returns
    -------
    str
        The page's HTML. As the last value of a notebook cell, it shows the page.

    Examples
    --------
    >>> from fastmap import plot
    >>> page = plot.explore([[0, 0], [1, 1]], ["red wine", "red pencil"])
    >>> page[:15]
    '<!doctype html>'
    """
    plotly_js = require("plotly.offline", "plot").get_plotlyjs()
    objects = labels_along(Y, 0)
    Y = read_layout(Y)
    n, k = Y.shape
    if k != 2:
        raise ValueError(f"The explorer needs 2 columns, got {k}. Pass Y[:, :2] for the first two.")
    items = range(n) if items is None else one_each("items", items, n, objects)
    are_texts = all(isinstance(item, str) for item in items)
    if coder is not None and not are_texts:
        raise TypeError("With a coder, items must be the texts.")
    shown = [as_text(item) for item in items]
    names, codes = classes(labels, n, objects)
    vocabulary, words = _index_words(shown, coder) if are_texts else ([], None)
    data = {
        "title": str(title),
        "points": Y.tolist(),
        "items": shown,
        "names": names,
        "classes": codes.tolist(),
        "colours": np.rint(255 * palette(len(names) or 1)).astype(int).tolist(),
        "vocabulary": vocabulary,
        "words": words,
    }
    here = files(__package__)
    page = Template(here.joinpath("explorer.html").read_text("utf-8")).substitute(
        plotly=plotly_js,
        # With no "<" left in it, no text can end the script or open a comment.
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script=here.joinpath("explorer.js").read_text("utf-8"),
    )
    if path is not None:
        Path(path).write_text(page, encoding="utf-8")
    return Page(page)
