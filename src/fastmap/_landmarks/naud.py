"""Naud's relative MDS, in the order of the paper.

1. A basis stands for the objects: the centres of their clusters (`kmeans`, `selection`).
2. The basis is mapped by the least stress of its own pairs (Eq. 2, `SubsetModel`).
3. The objects are added in batches (`batches`). Each minimises its stress within itself
   and against the basis, which stays fixed (Eq. 3).
"""

from typing import TypedDict

import numpy as np

from .._mds.placement.anchors import Anchors, Placer
from .._runtime.overflow import finite_coordinates
from .._runtime.progress import ProgressCallback
from .._runtime.small import is_small
from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space, rescale
from .batches import Assignment, make_batches, objects_per_chunk, row_hashes, stack_batches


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
    float_type = np.float32 if basis["float32_suffices"] else np.float64
    placer = Placer(basis, float_type, space.n)
    if not placer.is_compiled:
        space = space.uncompiled()
    distances_of = space.distances_to(basis["items"], placer.unit, placer.dtype)
    places = np.empty((len(hashes), n_components), space.dtype)

    def add_batches(batches: Array) -> None:
        rows = batches.ravel()
        if assignment.distances is None:
            to_basis = distances_of(rows)
        else:
            to_basis = rescale(assignment.distances[rows], placer.unit, placer.dtype)
        within = None
        if batches.shape[1] > 1:
            within = space.squares(batches, placer.unit, placer.dtype)
        Y = placer.place(to_basis, within=within)
        places[inverse[rows]] = finite_coordinates(Y, space.dtype)
        on_progress(len(rows))

    chunk_size = objects_per_chunk(space, n_basis)
    # In a graph, the distances within batches would take a search from every node.
    if batching == "single" or space.cost.by_source:
        chunks = [distinct[part, None] for part in chunk_slices(len(distinct), chunk_size)]
    else:
        positions = make_batches(assignment.labels[distinct], n_basis, batching, rng)
        chunks = stack_batches([distinct[batch] for batch in positions], chunk_size)
    on_progress(space.n - len(distinct))
    map_chunks(add_batches, chunks, space.threaded)
    return places[inverse], {"prints": hashes, "places": places}


def add_singly(space: Space, basis: Anchors, record: Record) -> Array:
    """Eq. 3 for batches of one. An object that was fitted goes back to its fitted place."""
    n_basis, n_components = basis["places"].shape
    placer = Placer(basis, np.float64, space.n)
    # The hashes are surest to match if the distances come from where the fit's did.
    if is_small(len(record["prints"])) and not placer.is_compiled:
        space = space.uncompiled()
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

    map_chunks(add_chunk, chunk_slices(space.n, objects_per_chunk(space, n_basis)), space.threaded)
    return embedding
