"""Names beside their points, placed afresh for each size, zoom and angle of view."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from ..._runtime.types import Array
from ..._runtime.warn import warn
from .._matplotlib import PLAIN_TEXT, is_3d
from .._placement import crowding, overlaps, place_names
from .page import box_on_page, flatten, on_page, points_per_pixel

_MAX_NAMES = 1000
"""The most names of one call that are tried. Few pages hold more, and each costs a millisecond."""
_MANY_NAMES = 50
"""More names than this get a smaller font, in which about a fifth more of them fit."""
_ZORDER = 4.5
"""Above points, lines and 3-D collections, and below the legend."""
_BACKING_OPACITY = 0.75
"""Enough to read a name over a cloud of points, and still to see that they are there."""
_UP_AND_RIGHT = np.array([0.8, 0.6])


class Names(Artist):
    """All the names on one axes.

    They are ordinary annotations, in ``ax.texts``. This artist is drawn just before them. It
    moves them, hides those that find no room, and draws their leader lines.
    """

    axes: Any

    def __init__(self) -> None:
        super().__init__()
        self.set(zorder=_ZORDER, in_layout=False)
        self.n_left_out = 0
        self._texts: list[Any] = []
        self._places: list[Array] = []
        self._sides: list[Array] = []
        self._turns: list[tuple[int, float]] = []
        self._marks: list[Array] = []
        self._hidden: set[Any] = set()
        self._n_untried = 0

    @classmethod
    def of(cls, ax: Any) -> "Names":
        """Return the names of these axes, which have none at first."""
        for artist in ax.artists:
            if isinstance(artist, cls):
                return artist
        return ax.add_artist(cls())

    def avoid(self, places: Array) -> None:
        """Keep the names off these places, of shape (n_places, n_axes), where there is room."""
        self._marks.append(places)

    def add(
        self,
        names: list[str],
        places: Array,
        *,
        precedence: int = 0,
        strengths: Array | None = None,
        sides: Array | None = None,
        **style: Any,
    ) -> None:
        """Write names beside places, and warn if some find no room.

        The names of a call with higher ``precedence`` are placed first, and among them those
        with higher ``strengths``. By default the crowded ones go first, while there is still
        a way out. ``sides`` are the unit vectors along which the names would rather move.
        """
        if not names:
            return
        if strengths is None:
            strengths = crowding(places)
            tried = np.argsort(strengths, kind="stable")[:_MAX_NAMES]  # Lone ones will fit.
        else:
            tried = np.argsort(-strengths, kind="stable")[:_MAX_NAMES]
        self._n_untried += len(names) - len(tried)
        for row in np.sort(tried):
            text = self.axes.annotate(
                names[row],
                places[row, :2],
                xytext=(0, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize="x-small" if len(names) > _MANY_NAMES else "small",
                annotation_clip=False,
                in_layout=False,
                zorder=np.nextafter(_ZORDER, np.inf),
                **PLAIN_TEXT,
                **style,
            )
            self._texts.append(text)
            self._places.append(places[row])
            self._sides.append(_UP_AND_RIGHT if sides is None else sides[row])
            self._turns.append((-precedence, -strengths[row]))
        self._warn_if_crowded()

    def _warn_if_crowded(self) -> None:
        self.axes.apply_aspect()
        self._arrange(renderer=None)
        self.axes.autoscale_view()  # Limits that were widened for this size would stay too wide.
        if self.n_left_out:
            # The figure's layout may yet make room. That is slow, so it is not the first try.
            self.axes.figure.figure.draw_without_rendering()
        if self.n_left_out:
            warn(
                f"There is no room for some names, so about {self.n_left_out:,} are left out. "
                "Draw on a larger figure, or name fewer: pass None in the text of "
                "plot.embedding, or top to plot.variables."
            )

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            for artist in self._arrange(renderer):
                artist.set_figure(self.axes.figure)
                artist.draw(renderer)
        self.stale = False

    def _show_all(self) -> list[int]:
        """Undo the hiding, and return the names that the user has not hidden or removed."""
        for text in self._hidden:
            text.set_visible(True)
        self._hidden.clear()
        present = set(self.axes.texts)
        rows = [
            row for row, text in enumerate(self._texts) if text in present and text.get_visible()
        ]
        return sorted(rows, key=lambda row: self._turns[row])

    def _hide(self, texts: Array) -> None:
        for text in texts:
            text.set_visible(False)
            self._hidden.add(text)

    def _obstacles(self, renderer: Any) -> Array:
        """Return the boxes of the legend and of the user's own texts, of shape (n_boxes, 4)."""
        ax = self.axes
        ours = set(self._texts)
        artists = [text for text in ax.texts if text not in ours]
        if ax.get_legend() is not None:
            artists.append(ax.get_legend())
        boxes = [artist.get_window_extent(renderer) for artist in artists if artist.get_visible()]
        return np.reshape([box_on_page(ax, box) for box in boxes], (-1, 4))

    def _arrange(self, renderer: Any) -> list[Artist]:
        """Move or hide each name, and return what else must be drawn for them."""
        ax = self.axes
        self.n_left_out = 0
        rows = self._show_all()
        if not rows:
            return []
        texts = np.array(self._texts, object)[rows]
        places = flatten(ax, np.array(self._places)[rows])
        points = on_page(ax, places)
        frame = box_on_page(ax, ax.bbox)
        in_view = ((points >= frame[:2]) & (points <= frame[2:])).all(axis=1)
        self._hide(texts[~in_view])
        texts = texts[in_view]
        points = points[in_view]
        for text, place in zip(texts, places[in_view], strict=True):
            text.xy = tuple(place)

        sizes = np.array([text.get_window_extent(renderer).size for text in texts])
        placed = place_names(
            points,
            sizes=sizes * points_per_pixel(ax),
            sides=np.array(self._sides)[rows][in_view],
            frame=frame,
            obstacles=self._obstacles(renderer),
            marks=np.vstack([np.empty((0, 2)), *(on_page(ax, marks) for marks in self._marks)]),
        )
        is_shown = ~np.isnan(placed.boxes[:, 0])
        notes = []
        if self._n_untried or not is_shown.all():
            n_names = len(texts) + self._n_untried
            longest_note = self._note(n_names, n_names).get_window_extent(renderer)
            is_shown &= ~overlaps(placed.boxes, box_on_page(ax, longest_note)[None])[:, 0]
            self.n_left_out = n_names - int(is_shown.sum())
            notes.append(self._note(self.n_left_out, n_names))

        self._hide(texts[~is_shown])
        offsets = (placed.boxes[:, :2] + placed.boxes[:, 2:]) / 2 - points
        for text, offset in zip(texts[is_shown], offsets[is_shown], strict=True):
            text.xyann = tuple(offset)
        backings = self._backings(placed.boxes[is_shown & placed.covers_marks])
        lines = self._leader_lines(placed.lines[is_shown & ~np.isnan(placed.lines[:, 0])])
        return [backings, lines, *notes]

    def _note(self, n_left_out: int, n_names: int) -> Text:
        """Return the line that tells the picture's reader of the names that it lacks."""
        words = f"{n_left_out:,} of {n_names:,} names left out"
        y, edge = (0.99, "top") if is_3d(self.axes) else (0.01, "bottom")  # Away from ticks.
        note = Text(0.99, y, words, ha="right", va=edge, fontsize="x-small", alpha=0.7)
        note.set(transform=self.axes.transAxes, figure=self.axes.figure)
        return note

    def _from_page(self) -> Affine2D:
        return Affine2D().scale(1 / points_per_pixel(self.axes))

    def _leader_lines(self, lines: Array) -> LineCollection:
        return LineCollection(
            list(lines.reshape(-1, 2, 2)),
            colors=rcParams["text.color"],
            alpha=0.5,
            linewidths=0.4,
            transform=self._from_page(),
        )

    def _backings(self, boxes: Array) -> PolyCollection:
        corners = boxes[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]
        return PolyCollection(
            list(corners),
            facecolors=self.axes.get_facecolor(),
            alpha=_BACKING_OPACITY,
            linewidths=0,
            transform=self._from_page(),
        )
