"""A legend beside its axes, which neither covers the map nor is covered by the next panel."""

from typing import Any

from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import Bbox, offset_copy

from ..._runtime.rounding import ceil_div
from .._matplotlib import PLAIN_TEXT, is_3d
from .page import points_per_pixel

_ROW_HEIGHT = 13
"""The points that an entry takes, in the legend's small font."""
_Z_AXIS_WIDTH = 40
"""The points that the ticks and the title of a z axis take, to the right of 3-D axes."""
_MAX_SHARE = 0.6
"""The most of a panel's width that its legend may take from the map."""
_COLOUR_BAR_WIDTH = 60
"""The points that a colour bar takes, with its ticks and its title."""
_Z_AXIS_SHARE = 0.12
"""The share of a 3-D panel's width that keeps a colour bar clear of the z axis."""


class RoomForLegend:
    """An axes locator that narrows the axes, so that their legend stays inside their panel."""

    def __init__(self, ax: Any) -> None:
        self.ax = ax

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        panel = ax.get_position(original=True)
        legend = ax.get_legend()
        if legend is None or not legend.get_visible():
            return panel
        if isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine):
            return panel  # It makes the room itself.
        overhang = legend.get_window_extent(renderer).x1 - ax.bbox.x1
        width = min(max(overhang, 0) / ax.figure.bbox.width, _MAX_SHARE * panel.width)
        return Bbox.from_extents(panel.x0, panel.y0, panel.x1 - width, panel.y1)

    def get_subplotspec(self) -> Any:
        """Return the panel's place in its grid, which ``tight_layout`` asks a locator for."""
        return self.ax.get_subplotspec()


def legend_beside(ax: Any, handles: list[Any], names: list[str], title: str) -> None:
    """Put a legend to the right of the axes, in as many columns as their height calls for."""
    if not title and ax.get_legend() is not None:
        title = ax.get_legend().get_title().get_text()
    n_rows = max(int(ax.bbox.height * points_per_pixel(ax) / _ROW_HEIGHT), 1)
    gap = _Z_AXIS_WIDTH if is_3d(ax) else 0
    legend = ax.legend(
        handles,
        ["name"] * len(names),  # Matplotlib would hide a name that starts with "_".
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        bbox_transform=offset_copy(ax.transAxes, ax.figure, x=gap, units="points"),
        ncols=ceil_div(len(names), n_rows),
        frameon=False,
        fontsize="small",
        title=title,
        title_fontsize="small",
        alignment="left",
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1,
    )
    legend.get_title().set(**PLAIN_TEXT)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN_TEXT)
    is_constrained = isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine)
    if not is_constrained and ax.get_axes_locator() is None:
        ax.set_axes_locator(RoomForLegend(ax))


def room_for_colour_bar(ax: Any) -> dict[str, float]:
    """Return the keywords of ``colorbar`` that keep its ticks and title inside the panel."""
    room = {"pad": _Z_AXIS_SHARE} if is_3d(ax) else {}
    if not isinstance(ax.figure.get_layout_engine(), ConstrainedLayoutEngine):
        panel_width = ax.get_position(original=True).width * ax.figure.bbox.width
        room["fraction"] = min(_COLOUR_BAR_WIDTH / (panel_width * points_per_pixel(ax)), _MAX_SHARE)
    return room
