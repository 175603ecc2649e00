"""Naud's relative MDS, in the order of the paper.

1. A basis stands for the objects: the centres of their clusters (`selection`).
2. The basis is mapped by the least stress of its own pairs (Eq. 2, `SubsetModel`).
3. The objects are added in batches (`batches`). Each minimises its stress within itself
   and against the basis, which stays fixed (Eq. 3).
"""

from typing import TypedDict

import numpy as np

from .._mds.placement.anchors import Anchors, Placer
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, rescale
from .batches import Assignment, make_batches, row_hashes


class Record(TypedDict):
    """The fitted places, by which ``transform`` returns a training object to its own."""

    prints: Array
    """The sorted hashes of the objects' distances to the basis."""
    places: Array


def add_in_batches(
    space: Space,
    anchors: Anchors,
    assignment: Assignment,
    batching: str,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> tuple[Array, Record]:
    """Eq. 3: return every object's coordinates, and the record that `add_singly` consults."""
    prints, first, slots = np.unique(assignment.prints, return_index=True, return_inverse=True)
    rows = np.sort(first)  # Objects that the basis cannot tell apart move as one.
    m, k = anchors["places"].shape
    if space.cost.by_source:  # The distances within batches would take a search from every object.
        batching = "single"
    if batching == "single":
        batches = np.array_split(rows, -(-len(rows) * m // space.cost.block))
    else:
        dealt = make_batches(assignment.labels[rows], m, batching, rng)
        batches = [rows[batch] for batch in dealt]
    placer = Placer(anchors, np.float32 if anchors["float32_suffices"] else np.float64)
    unit, dtype = placer.unit, placer.dtype
    distances_of = space.distances_to(anchors["items"], unit, dtype)
    kept = assignment.distances
    places = np.empty((len(prints), k), space.dtype)

    def work(batch: Array) -> None:
        D = distances_of(batch) if kept is None else rescale(kept[batch], unit, dtype)
        together = batching != "single" and len(batch) > 1
        within = space.squares(batch[None], unit, dtype) if together else None
        places[slots[batch]] = finite_coordinates(placer.place(D, within=within), space.dtype)
        on_progress(len(batch))

    on_progress(space.n - len(rows))
    map_chunks(work, [batch for batch in batches if len(batch)], space.threaded)
    return places[slots], {"prints": prints, "places": places}


def add_singly(space: Space, anchors: Anchors, record: Record) -> Array:
    """Eq. 3 for batches of one; an object that was fitted goes back to its fitted place."""
    m, k = anchors["places"].shape
    placer, distances_of = Placer(anchors, np.float64), space.distances_to(anchors["items"])
    out = np.empty((space.n, k), space.dtype)

    def work(rows: slice) -> None:
        D = distances_of(rows)
        prints = row_hashes(D)
        at = np.minimum(np.searchsorted(record["prints"], prints), len(record["prints"]) - 1)
        Y, new = record["places"][at].astype(np.float64), record["prints"][at] != prints
        Y[new] = placer.place(D[new] / placer.unit)
        out[rows] = finite_coordinates(Y, space.dtype)

    space.map(work, 2 * m)
    return out
