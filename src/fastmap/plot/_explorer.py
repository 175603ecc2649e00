"""Carlotto's text explorer (1994, section 7) for texts and tables, as one offline page."""

import html
import json
import os
from collections import Counter
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from .._runtime.extras import require
from .._spaces.labels import is_numbering, labels_along
from .._text.coder import SurrogateCoder
from ._classes import MISSING, MISSING_NAME, read_classes
from ._colours import GREY, MAX_LEGEND_ENTRIES, PALETTE_SIZE, palette
from ._fields import Field, is_prose, make_field, read_fields
from ._matplotlib import matplotlib
from ._metadata import (
    Objects,
    as_column,
    axis_titles,
    check_one_colouring,
    match_names,
    match_rows,
    read_map,
    read_values,
    title_of,
)


class Page(str):
    """HTML that a notebook shows in a frame of its own."""

    def _repr_html_(self) -> str:
        return (
            '<iframe sandbox="allow-scripts allow-downloads" '
            f'style="width:100%;height:620px;border:0" srcdoc="{html.escape(self)}"></iframe>'
        )

    def __repr__(self) -> str:
        return f"<fastmap explorer page, {len(self) / 1e6:.1f} MB>"


def explore(
    Y: Any,
    items: Any = None,
    *,
    labels: Any = None,
    values: Any = None,
    value_name: str | None = None,
    coder: SurrogateCoder | None = None,
    title: str = "Map",
    path: str | os.PathLike[str] | None = None,
) -> str:
    """Make a page on which to zoom, search, click an item to read it, and select regions.

    A selection is shown as a table, which can be downloaded as CSV. If the items hold
    prose, the words that the selected ones share are shown too. The page has everything
    that it needs, and loads nothing.

    Parameters
    ----------
    Y : array-like of shape (n_objects, 2)
        The coordinates. A data frame's index names the rows, and its columns the axes.
    items : data frame, array or sequence of length n_objects, default=None
        The objects. The columns of a frame or an array, and the keys of dicts, become
        fields; anything else is shown with ``str``. Like ``labels`` and ``values``, they
        are matched to Y by label if both have an index.
    labels : array-like of shape (n_objects,), default=None
        A class for each object, shown by colour, and in a legend if there are at most 30.
    values : array-like of shape (n_objects,), default=None
        A number for each object, shown by colour and in a colour bar.
    value_name : str, default=None
        The colour bar's title; by default the name of the series ``values``.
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

    See Also
    --------
    embedding : The same map as a picture.

    Examples
    --------
    >>> from fastmap import plot
    >>> page = plot.explore([[0, 0], [1, 1]], ["red wine", "red pencil"])
    >>> page[:15]
    '<!doctype html>'
    """
    plotly_js = require("plotly.offline", "plot").get_plotlyjs()
    check_one_colouring(labels, values)
    points, objects = read_map(Y)
    if points.shape[1] != 2:
        raise ValueError(
            f"The explorer needs 2 columns, got {points.shape[1]}. Pass Y[:, :2] for the first two."
        )
    if items is not None:
        items = match_names("items", items, objects)
    fields = [] if items is None else read_fields(items)

    if labels is not None:
        colouring = _colour_by_class(match_rows("labels", labels, objects))
    elif values is not None:
        colouring = _colour_by_value(match_rows("values", values, objects), value_name)
    else:
        colouring = {"groups": [_group("", palette(1)[0])], "groupOf": [0] * objects.n}
    # What the colours show comes first in the table, unless it is one of the items' fields.
    colour_field = colouring.pop("field", None)
    is_new = colour_field is not None and colour_field["name"] not in [f["name"] for f in fields]

    data = {
        "title": str(title),
        "axes": axis_titles(Y),
        "x": points[:, 0].tolist(),
        "y": points[:, 1].tolist(),
        "rowLabels": _row_labels(objects, [Y, items]),
        "fields": [colour_field, *fields] if is_new else fields,
        **colouring,
        **_index_words(fields, coder),
    }
    here = files(__package__)
    page = Template(here.joinpath("explorer.html").read_text("utf-8")).substitute(
        plotly=plotly_js,
        # With no "<" left in it, no text can end the script or open a comment.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=here.joinpath("explorer.js").read_text("utf-8"),
    )
    if path is not None:
        Path(path).write_text(page, encoding="utf-8")
    return Page(page)


def _row_labels(objects: Objects, containers: list[Any]) -> Field:
    """Return the index of the first container that has one, or else the row numbers."""
    for container in containers:
        index = labels_along(container, 0)
        if index is not None and not is_numbering(index):
            name = title_of(getattr(container, "index", None))
            return make_field(name or "row", index)
    return make_field("row", range(objects.n))


def _group(name: str, colour: Any, is_missing: bool = False) -> dict[str, Any]:
    """Return the description of some points that the page draws alike."""
    return {"name": name, "colour": matplotlib("colors").to_hex(colour), "isMissing": is_missing}


def _colour_by_class(labels: Any) -> dict[str, Any]:
    names, codes = read_classes(labels)
    has_legend = len(names) <= MAX_LEGEND_ENTRIES
    if has_legend:
        groups = list(map(_group, names, palette(len(names))))
        group_of = codes
    else:
        # The page is slow with many groups, so the classes take turns at the colours.
        groups = [_group("", colour) for colour in palette(PALETTE_SIZE)]
        group_of = codes % PALETTE_SIZE
    group_of = np.where(codes == MISSING, len(groups), group_of)
    return {
        "groups": [*groups, _group(MISSING_NAME, GREY, is_missing=True)],
        "groupOf": group_of.tolist(),
        "legendTitle": title_of(labels) if has_legend else None,
        "field": make_field(title_of(labels) or "label", as_column(labels)),
    }


def _colour_by_value(values: Any, value_name: str | None) -> dict[str, Any]:
    name = title_of(values) if value_name is None else str(value_name)
    numbers = read_values(values)
    field = make_field(name or "value", numbers)
    return {
        "groups": [_group("", palette(1)[0]), _group(MISSING_NAME, GREY, is_missing=True)],
        "groupOf": np.isnan(numbers).astype(int).tolist(),
        "values": field["cells"],
        "valueName": name,
        "field": field,
    }


def _words_of(texts: list[str], coder: SurrogateCoder | None) -> list[set[str]]:
    if coder is None:
        from sklearn.feature_extraction.text import CountVectorizer

        analyse = CountVectorizer().build_analyzer()
        return [set(analyse(text)) for text in texts]
    # A word passes the AND of some codes exactly if it passes each of them.
    return [set(coder.common_words([text])) for text in texts]


def _index_words(fields: list[Field], coder: SurrogateCoder | None) -> dict[str, Any]:
    """Return the words of the prose, most frequent first, and the numbers of each item's own."""
    prose = [field for field in fields if is_prose(field)]
    if coder is not None and not prose:
        prose = [field for field in fields if field["kind"] == "text"]
        if not prose:
            raise TypeError("With a coder, items must be the texts, or have a column of them.")
    if not prose:
        return {}
    rows = zip(*(field["cells"] for field in prose), strict=True)
    found = _words_of([" ".join(filter(None, row)) for row in rows], coder)
    counts = Counter(word for words in found for word in words)
    vocabulary = sorted(counts, key=lambda word: (-counts[word], word))
    number_of = {word: number for number, word in enumerate(vocabulary)}
    return {
        "vocabulary": vocabulary,
        "words": [sorted(number_of[word] for word in words) for words in found],
    }
