"""Finding a place for each name on a map, so that no two overlap.

Names take their turns. Each tries boxes on rings round its point, and takes the nearest that
is clear of the named points, of the earlier names and of their leader lines. A name that finds
none is left out.

Lengths are in points on the page. A box is its left, bottom, right and top, and a line is the
x and y of its start and of its end.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._runtime.types import Array

_MARK_RADIUS = 2.5
"""Half the width of an ordinary marker, which a name must not cover."""
_PADDING = 0.75
"""The blank edge round each name."""
_RINGS = np.array([3.5, 9, 14, 20, 27, 35, 44, 54, 66, 80, 96])
"""How far a name may be from its point. On the first ring it needs no leader line."""
_N_DIRECTIONS = 24
_COVERING_COST = 25
"""How much farther a name will move rather than cover an unnamed point or an arrow."""
_AMBIGUITY_COST = 8
"""How much farther a name will move rather than have it, or its line, touch another point."""
_TURNING_COST = 2
"""How much farther a name will move to be on its preferred side rather than opposite."""
_CROWD = 5
"""The neighbour whose distance says how crowded a point is."""


class Placement(NamedTuple):
    """Where the names go. The rows of a name that is left out are NaN."""

    boxes: Array
    """Each name's box, of shape (n_names, 4)."""
    lines: Array
    """The leader lines, of shape (n_names, 4); NaN also where a name is beside its point."""
    covers_marks: Array
    """Whether each name had to be written over something, of shape (n_names,)."""


def crowding(points: Array) -> Array:
    """Return a number for each point that is higher where its neighbours are nearer."""
    distances, _ = KDTree(points).query(points, [min(_CROWD + 1, len(points))])
    return -distances[:, 0]


def overlaps(boxes: Array, others: Array) -> Array:
    """Say which boxes overlap which others, in an array of shape (n_boxes, n_others)."""
    left, bottom, right, top = boxes.T[:, :, None]
    across = (left < others[:, 2]) & (others[:, 0] < right)
    return across & (bottom < others[:, 3]) & (others[:, 1] < top)


def crosses(lines: Array, boxes: Array) -> Array:
    """Say which lines pass through which boxes, in an array of shape (n_lines, n_boxes).

    A line misses a box if their bounds do not overlap, or if the whole box is on one side.
    """
    starts = lines[:, :2]
    ends = lines[:, 2:]
    bounds = np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)])
    normals = (ends - starts)[:, ::-1] * [1, -1]
    centres = (boxes[:, :2] + boxes[:, 2:]) / 2
    to_centres = normals @ centres.T - (normals * starts).sum(axis=1, keepdims=True)
    reaches = np.abs(normals) @ (boxes[:, 2:] - centres).T
    return overlaps(bounds, boxes) & (np.abs(to_centres) < reaches)


class _MarkCounter:
    """Counts the marks in any box in constant time, by a summed-area table of the frame."""

    def __init__(self, marks: Array, frame: Array) -> None:
        self.corner = frame[:2]
        self.shape = np.ceil(frame[2:] - frame[:2]).astype(np.intp) + 1
        edges = [np.arange(side + 1) for side in self.shape]
        counts, _ = np.histogramdd(marks - self.corner, bins=edges)
        self.sums = np.pad(counts.cumsum(axis=0).cumsum(axis=1), (1, 0))

    def count(self, boxes: Array) -> Array:
        """Return how many marks touch each box."""
        low = np.rint(boxes[:, :2] - _MARK_RADIUS / 2 - self.corner).astype(np.intp)
        high = np.rint(boxes[:, 2:] + _MARK_RADIUS / 2 - self.corner).astype(np.intp)
        left, bottom = np.clip(low, 0, self.shape).T
        right, top = np.clip(high, 0, self.shape).T
        sums = self.sums
        return sums[right, top] - sums[left, top] - sums[right, bottom] + sums[left, bottom]


def _candidates() -> tuple[Array, Array, Array]:
    """Return the distance, the direction and the alignment of each place that a name tries.

    The alignment is the box's centre less the end of the leader line, in halves of its size.
    """
    angles = np.linspace(0, 2 * np.pi, _N_DIRECTIONS, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    directions = np.tile(ring, (len(_RINGS), 1))
    alignments = directions / np.abs(directions).max(axis=1, keepdims=True)
    return np.repeat(_RINGS, _N_DIRECTIONS), directions, alignments


def place_names(
    points: Array, sizes: Array, sides: Array, frame: Array, obstacles: Array, marks: Array
) -> Placement:
    """Place names in the order given.

    Parameters
    ----------
    points : ndarray of shape (n_names, 2)
        The points that are named.
    sizes : ndarray of shape (n_names, 2)
        The width and height of each name.
    sides : ndarray of shape (n_names, 2)
        The direction from its point in which each name would rather be, as a unit vector.
    frame : ndarray of shape (4,)
        The box that all names must be inside.
    obstacles : ndarray of shape (n_obstacles, 4)
        Boxes that no name may overlap.
    marks : ndarray of shape (n_marks, 2)
        Other things on the map, which a name covers only if it must.
    """
    n_names = len(points)
    placed = Placement(
        boxes=np.full((n_names, 4), np.nan),
        lines=np.full((n_names, 4), np.nan),
        covers_marks=np.zeros(n_names, bool),
    )
    named_points = np.hstack([points - _MARK_RADIUS, points + _MARK_RADIUS])
    counter = _MarkCounter(marks, frame)
    distances, directions, alignments = _candidates()
    needs_line = distances > _RINGS[0]

    for name, point in enumerate(points):
        half_size = sizes[name] / 2 + _PADDING
        ends = point + distances[:, None] * directions
        centres = ends + alignments * half_size
        boxes = np.hstack([centres - half_size, centres + half_size])
        lines = np.hstack([point + _MARK_RADIUS * directions, ends])

        # Each test is made on the candidates that have passed the cheaper ones.
        neighbourhood = np.hstack([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])[None]
        taken = np.vstack([obstacles, placed.boxes[:name]])
        taken = taken[overlaps(neighbourhood, taken)[0]]
        others = np.delete(named_points, name, axis=0)
        others = others[overlaps(neighbourhood, others)[0]]
        earlier_lines = placed.lines[~np.isnan(placed.lines[:, 0])]
        is_inside = ((boxes[:, :2] >= frame[:2]) & (boxes[:, 2:] <= frame[2:])).all(axis=1)
        free = np.flatnonzero(is_inside)
        free = free[~overlaps(boxes[free], taken).any(axis=1)]
        free = free[~overlaps(boxes[free], others).any(axis=1)]
        free = free[~crosses(lines[free], taken).any(axis=1)]
        free = free[~crosses(earlier_lines, boxes[free]).any(axis=0)]
        if len(free) == 0:
            continue

        covers_marks = counter.count(boxes[free]) > 0
        turning = (1 - directions[free] @ sides[name]) / 2
        costs = distances[free] + _TURNING_COST * turning
        costs[covers_marks] += _COVERING_COST
        surroundings = boxes[free] + _MARK_RADIUS * np.array([-1, -1, 1, 1])
        is_ambiguous = overlaps(surroundings, others).any(axis=1) & ~needs_line[free]
        is_ambiguous |= crosses(lines[free], others).any(axis=1)
        costs[is_ambiguous] += _AMBIGUITY_COST
        best = free[costs.argmin()]
        placed.boxes[name] = boxes[best]
        placed.covers_marks[name] = covers_marks[costs.argmin()]
        if needs_line[best]:
            placed.lines[name] = lines[best]
    return placed
