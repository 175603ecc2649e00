"""Reading a picture as its reader would."""

from itertools import combinations

import numpy as np
from matplotlib.colors import to_rgba

from tests import naive

X = naive.cloud()
Y = X[:, :2]
AWKWARD = ["_hidden", r"$\broken{$", "a & <b>"]
GREY = (0.7, 0.7, 0.7, 1)


def render(artist):
    """Draw an artist's figure, and return its pixels from 0 to 1, indexed by x and y."""
    canvas = artist.figure.canvas
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3].transpose(1, 0, 2) / 255


def colour_at(ax, place):
    pixels = render(ax)
    x, y = ax.transData.transform(place).astype(int).T
    return pixels[x, y]


def ink(ax, place):
    """Return the square points round a place that are clearly darker than the page."""
    pixels = render(ax)
    x, y = ax.transData.transform(place).astype(int)
    reach = int(ax.figure.dpi / 24)
    patch = pixels[x - reach : x + reach + 1, y - reach : y + reach + 1]
    return (patch.min(axis=2) < 0.65).sum() * (72 / ax.figure.dpi) ** 2


def legend_colours(ax):
    legend = ax.get_legend()
    entries = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {text.get_text(): to_rgba(mark.get_color()) for text, mark in entries}


def shown_names(ax):
    render(ax)
    return [text for text in ax.texts if text.get_visible()]


def touching(texts):
    """Return the pairs of texts that overlap."""
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    return [(a, b) for (a, box), (b, other) in combinations(boxes, 2) if box.overlaps(other)]
