"""Ticks that thin themselves out until their labels no longer touch."""

from typing import Any

import numpy as np
from matplotlib.ticker import AutoLocator, FixedLocator, ScalarFormatter

from ..._runtime.types import Array
from .._matplotlib import axis_letters, is_3d
from .page import on_page, points_per_pixel

_DIGIT_WIDTH = 0.65
"""The width of a digit over the font's size, in Matplotlib's default font, which is a wide one."""
_LINE_HEIGHT = 1.25
"""The room that a line of text needs, over the font's size."""
_ROUND_STRIDES = (1, 2, 4, 5, 10)
"""Keeping every so-manyth tick leaves round numbers."""
_PLAIN_POWERS = (-4, 4)
"""Outside these powers of ten, ticks share one factor rather than repeat its zeros."""
_CORNER = 0.07
"""The share of a 3-D axis at each end where a label would meet one of the next axis."""


def _font_size(axis: Any) -> float:
    return axis.majorTicks[0].label1.get_size()


class SpacedLocator(AutoLocator):
    """Matplotlib's own ticks, or as many of them as have room for their numbers."""

    axis: Any

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        if len(ticks) < 2:
            return ticks
        multiples = np.rint(ticks / (ticks[1] - ticks[0]))
        low, high = sorted(self.axis.get_view_interval())
        margin = _CORNER * (high - low) if is_3d(self.axis.axes) else 0
        in_view = (low + margin <= ticks) & (ticks <= high - margin)
        if not is_3d(self.axis.axes) and self._have_room(ticks[in_view]):
            return ticks

        for stride in _ROUND_STRIDES:
            kept = ticks[in_view & (multiples % stride == 0)]
            if self._have_room(kept):
                break
        outermost = ticks[in_view][[0, -1]] if in_view.sum() > 1 else kept
        if len(kept) < 2 and self._have_room(outermost):  # One tick alone shows no scale.
            return outermost
        return kept

    def _have_room(self, ticks: Array) -> bool:
        if len(ticks) < 2:
            return True
        ax = self.axis.axes
        letters = axis_letters(ax)
        centre = [np.mean(getattr(ax, f"get_{letter}lim")()) for letter in letters]
        places = np.tile(centre, (len(ticks), 1))
        places[:, letters.index(self.axis.axis_name)] = ticks
        steps = np.abs(np.diff(on_page(ax, places), axis=0))

        labels = self.axis.get_major_formatter().format_ticks(ticks)
        # A label in mathematical notation is longer as text than it is on the page.
        n_digits = max(len(label.replace(r"\mathdefault", "").strip("${}")) for label in labels)
        needed = _font_size(self.axis) * np.array([_DIGIT_WIDTH * (n_digits + 1), _LINE_HEIGHT])
        return bool((steps >= needed).any(axis=1).all())


class ColumnLocator(FixedLocator):
    """Evenly spaced ticks for names that are written upwards, or as many as have room."""

    axis: Any

    def __call__(self) -> Any:
        ticks = np.asarray(super().__call__())
        if len(ticks) < 2:
            return ticks
        ax = self.axis.axes
        low, high = sorted(ax.get_xlim())
        step = (ticks[1] - ticks[0]) / (high - low) * ax.bbox.width * points_per_pixel(ax)
        stride = int(np.ceil(_LINE_HEIGHT * _font_size(self.axis) / step))
        return ticks[::stride]


def keep_ticks_apart(ax: Any) -> None:
    """Give each axis a `SpacedLocator`, unless the user has chosen its ticks."""
    for letter in axis_letters(ax):
        axis = getattr(ax, f"{letter}axis")
        if type(axis.get_major_locator()) is AutoLocator and axis.isDefault_majloc:
            axis.set_major_locator(SpacedLocator())
            axis.isDefault_majloc = True  # So that dates or categories may still bring theirs.
            formatter = axis.get_major_formatter()
            if axis.isDefault_majfmt and isinstance(formatter, ScalarFormatter):
                formatter.set_powerlimits(_PLAIN_POWERS)
