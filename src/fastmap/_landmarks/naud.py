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
from .._runtime.rounding import ceil_div
from .._runtime.threads import map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, rescale
from .batches import Assignment, make_batches, row_hashes


class Record(TypedDict):
    """The fitted places, by which ``transform`` returns a training object to its own."""

    prints: Array
    """The distinct `row_hashes` of the objects' distances to the basis, sorted."""
    places: Array
    """The coordinates that go with each, of shape (n_distinct, n_components)."""


def add_in_batches(
    space: Space,
    basis: Anchors,
    assignment: Assignment,
    batching: str,
    rng: np.random.Generator,
    on_progress: ProgressCallback,
) -> tuple[Array, Record]:
    """Eq. 3: return every object's coordinates, and the record that `add_singly` consults."""
    n_basis, n_components = basis["places"].shape
    # Objects that the basis cannot tell apart move as one.
    hashes, first, inverse = np.unique(assignment.hashes, return_index=True, return_inverse=True)
    distinct = np.sort(first)
    # In a graph, the distances within batches would take a search from every node.
    one_by_one = batching == "single" or space.cost.by_source
    if one_by_one:
        batches = np.array_split(distinct, ceil_div(len(distinct) * n_basis, space.cost.block))
    else:
        positions = make_batches(assignment.labels[distinct], n_basis, batching, rng)
        batches = [distinct[batch] for batch in positions]

    dtype = np.float32 if basis["float32_suffices"] else np.float64
    placer = Placer(basis, dtype)
    distances_of = space.distances_to(basis["items"], placer.unit, dtype)
    places = np.empty((len(hashes), n_components), space.dtype)

    def add_batch(batch: Array) -> None:
        if assignment.distances is None:
            to_basis = distances_of(batch)
        else:
            to_basis = rescale(assignment.distances[batch], placer.unit, dtype)
        within = None
        if not one_by_one and len(batch) > 1:
            within = space.squares(batch[None], placer.unit, dtype)
        Y = placer.place(to_basis, within=within)
        places[inverse[batch]] = finite_coordinates(Y, space.dtype)
        on_progress(len(batch))

    on_progress(space.n - len(distinct))
    map_chunks(add_batch, [batch for batch in batches if len(batch)], space.threaded)
    return places[inverse], {"prints": hashes, "places": places}


def add_singly(space: Space, basis: Anchors, record: Record) -> Array:
    """Eq. 3 for batches of one. An object that was fitted goes back to its fitted place."""
    n_basis, n_components = basis["places"].shape
    placer = Placer(basis, np.float64)
    distances_of = space.distances_to(basis["items"])
    fitted_hashes = record["prints"]
    embedding = np.empty((space.n, n_components), space.dtype)

    def add_chunk(rows: slice) -> None:
        D = distances_of(rows)
        hashes = row_hashes(D)
        positions = np.minimum(np.searchsorted(fitted_hashes, hashes), len(fitted_hashes) - 1)
        Y = record["places"][positions].astype(np.float64)
        is_new = fitted_hashes[positions] != hashes
        Y[is_new] = placer.place(D[is_new] / placer.unit)
        embedding[rows] = finite_coordinates(Y, space.dtype)

    space.map(add_chunk, width=2 * n_basis)  # Hashing copies the block.
    return embedding
