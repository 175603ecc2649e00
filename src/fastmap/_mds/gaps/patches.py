"""A start from near pairs alone, by eigenvector synchronisation (Cucuringu, Lipman and Singer).

Shortest paths straighten a field that bends. This start does not:

1. Map each object's neighbourhood by itself. That is its patch.
2. Find the orthogonal turn between the patches of each two neighbours, from their overlap.
3. Give each patch the orientation that agrees best with all those turns.
4. Find the places that agree best with the turned patches.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.threads import chunk_slices, map_chunks
from ..._runtime.types import Array
from ..._spaces.base import count_pairs
from .curvature import block_laplacian, factorise
from .pairs import PairList, row_norms

_MAX_NEIGHBOURS_AN_AXIS = 10  # More make a patch no firmer, and its cost grows as their cube.
_USUAL_DEGREE_QUANTILE = 0.8  # A patch has room for all the neighbours of so many objects.
_MAJORISATION_STEPS = 15  # The final descent does the rest.
_PATCHES_A_CHUNK = 256  # Their tables stay in cache.
_LINKS_A_CHUNK = 4096  # The same for the overlaps.
_SURVEYED_PATCHES = 64  # Enough for a median.
# Where all near pairs are known, so are about half of those among an object's neighbours.
# Patches need that share to exceed the share of all pairs by this much.
_MIN_EXCESS_SHARE = 0.15
_MAX_PATCH_STRESS = 0.15  # Beyond this, neighbourhoods have more dimensions than the map.
_MIN_MISFIT = 1e-3  # Relative to an overlap's spread: about what a patch's few steps leave.
_SURE_ODDS = 30  # A turn counts half when its mirror image fits so many times worse.
_MIN_TRUST = 1e-6  # Even an overlap that tells nothing must keep the patches connected.
_INVERSE_ITERATIONS = 3  # The lowest eigenvalues are tiny, so these few single them out.


class Patches(NamedTuple):
    """Some objects' neighbourhoods, each mapped by itself."""

    members: Array
    """The object and then its nearest neighbours, padded with -1: (n_patches, size)."""
    places: Array
    """Their coordinates, relative to the object: (n_patches, size, k)."""
    stress: Array
    """Each patch's stress on its known pairs: (n_patches,)."""


def _nearest_members(pairs: PairList, centres: Array, k: int) -> Array:
    """Return the `Patches.members` of some objects."""
    usual_degree = int(np.quantile(pairs.degrees, _USUAL_DEGREE_QUANTILE, method="higher"))
    n_neighbours = min(usual_degree, _MAX_NEIGHBOURS_AN_AXIS * k)
    rows = pairs.numbers[centres]
    patch = np.repeat(np.arange(len(centres)), np.diff(rows.indptr))
    by_distance = np.lexsort((pairs.D[rows.data - 1].astype(np.float32), patch))
    rank = np.arange(len(patch)) - rows.indptr[patch]
    is_near = rank < n_neighbours
    members = np.full((len(centres), 1 + n_neighbours), -1)
    members[:, 0] = centres
    members[patch[is_near], 1 + rank[is_near]] = rows.indices[by_distance[is_near]]
    return members


def _classical_start(D: Array, is_known: Array, is_member: Array, k: int) -> Array:
    """Scale tables of shape (n_patches, size, size), with shortest paths for unknown pairs."""
    size = D.shape[1]
    paths = np.where(is_known | np.eye(size, dtype=bool), D, np.inf)
    for via in range(size):
        np.minimum(paths, paths[:, :, via, None] + paths[:, None, via, :], out=paths)
    squares = np.where(is_member[:, :, None] & is_member[:, None, :], paths**2, 0)
    present = is_member.astype(D.dtype)[:, :, None]
    centring = present * (np.eye(size, dtype=D.dtype) - present.mT / present.sum(1, keepdims=True))
    values, vectors = np.linalg.eigh(-0.5 * centring @ squares @ centring)
    return vectors[:, :, -k:] * np.sqrt(np.maximum(values[:, None, -k:], 0))


def _distances_within(places: Array) -> Array:
    """Return the distances within each patch, of shape (n_patches, size, size)."""
    squares = np.zeros((*places.shape[:2], places.shape[1]), places.dtype)
    for axis in np.ascontiguousarray(np.moveaxis(places, 2, 0)):
        squares += np.square(axis[:, :, None] - axis[:, None, :])
    return np.sqrt(squares, out=squares)


def _pairs_within(pairs: PairList, members: Array) -> Array:
    """Return `PairList.numbers` within each patch, of shape (n_patches, size, size)."""
    n_patches, size = members.shape
    rows = np.repeat(members, size, axis=1).ravel()
    columns = np.tile(members, size).ravel()
    numbers = np.where((rows >= 0) & (columns >= 0), pairs.numbers[rows, columns], 0)
    return numbers.reshape(n_patches, size, size)


def _map_patches(pairs: PairList, members: Array, k: int) -> Patches:
    """Lay out each row of ``members`` by majorisation on the pairs that are known within it."""
    size = members.shape[1]
    is_member = members >= 0
    numbers = _pairs_within(pairs, members)
    is_known = numbers > 0
    D = np.where(is_known, pairs.D[numbers - 1], 0)
    unit = np.maximum(D.max(axis=(1, 2), keepdims=True), np.finfo(np.float64).tiny)
    D = (D / unit).astype(np.float32)

    places = _classical_start(D, is_known, is_member, k)
    laplacian = np.eye(size) * is_known.sum(axis=2, keepdims=True) - is_known
    # Holding the first member at the origin, and the padding too, makes the matrix regular.
    is_held = ~is_member | (np.arange(size) == 0)
    inverse = np.linalg.inv(laplacian + np.eye(size) * is_held[:, :, None]).astype(np.float32)
    for _ in range(_MAJORISATION_STEPS):
        ratios = D / (_distances_within(places) + np.finfo(np.float32).eps)
        places = inverse @ (ratios.sum(axis=2, keepdims=True) * places - ratios @ places)

    errors = np.sum(is_known * (_distances_within(places) - D) ** 2, axis=(1, 2))
    stress = np.sqrt(errors / np.maximum(np.sum(D**2, axis=(1, 2)), 1))
    return Patches(members, (places - places[:, :1]) * unit, stress)


def local_stress(pairs: PairList, k: int) -> float | None:
    """Return the usual stress of a patch, or None unless the pairs are near and fit on k axes."""
    if np.median(pairs.degrees) < 2 * (k + 1):
        return None
    centres = np.unique(np.linspace(0, pairs.n - 1, _SURVEYED_PATCHES).astype(np.intp))
    members = _nearest_members(pairs, centres, k)
    neighbours = members[:, 1:]
    n_neighbours = np.count_nonzero(neighbours >= 0, axis=1)
    n_known = np.count_nonzero(_pairs_within(pairs, neighbours), axis=(1, 2))
    known_shares = n_known / np.maximum(n_neighbours * (n_neighbours - 1), 1)
    if np.median(known_shares) < len(pairs.D) / count_pairs(pairs.n) + _MIN_EXCESS_SHARE:
        return None
    stress = float(np.median(_map_patches(pairs, members, k).stress))
    return stress if stress <= _MAX_PATCH_STRESS else None


def _nearest_orthogonal(matrices: Array) -> tuple[Array, Array]:
    """Return the orthogonal matrix nearest to each of a stack, and its singular values."""
    left, singular_values, right = np.linalg.svd(matrices)
    return left @ right, singular_values


def _turns(patches: Patches, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the turns that lay the first patches on the second, and a trust in each.

    The turns have shape (n_links, k, k). The trust, between 0 and 1, is low where the
    mirror image fits almost as well, as it does if the overlap is small or thin.
    """
    k = patches.places.shape[2]
    is_same = patches.members[first][:, :, None] == patches.members[second][:, None, :]
    position = is_same.argmax(axis=2)
    is_shared = np.take_along_axis(is_same, position[:, :, None], axis=2)
    is_shared &= patches.members[first][:, :, None] >= 0
    n_shared = is_shared.sum(axis=(1, 2))
    averaging = is_shared.mT / n_shared[:, None, None]
    ours = patches.places[first]
    theirs = patches.places[second[:, None], position]
    ours = (ours - averaging @ ours) * is_shared
    theirs = (theirs - averaging @ theirs) * is_shared
    turns, singular_values = _nearest_orthogonal(ours.mT @ theirs)

    spread = np.einsum("pik,pik->p", ours, ours) + np.einsum("pik,pik->p", theirs, theirs)
    misfit = spread - 2 * singular_values.sum(axis=1)
    own_error = patches.stress[first] ** 2 + patches.stress[second] ** 2
    misfit += spread * (own_error + _MIN_MISFIT)
    mirrored_excess = 4 * singular_values[:, -1]
    odds = np.divide(mirrored_excess, misfit, out=np.zeros(len(first)), where=misfit > 0)
    # Any k + 1 points are a simplex, which fits as well whether or not a patch is folded.
    evidence = np.maximum(n_shared - k, 0) / n_shared
    trust = (evidence * odds / (odds + _SURE_ODDS)) ** 2
    return turns, np.maximum(trust, _MIN_TRUST)


def _orientations(links: PairList, turns: Array) -> Array:
    """Return an orthogonal matrix R for each patch, such that R[left] ≈ turn @ R[right].

    They come from the k lowest eigenvectors of the Laplacian of the turns, which inverse
    iteration finds. ``links.W`` is the trust in each turn.
    """
    k = turns.shape[1]
    total_trust = links.sum_by_object(links.W)
    diagonal = total_trust[:, None, None] * np.eye(k)
    solve = factorise(block_laplacian(links, links.W[:, None, None] * turns, diagonal))
    orientations = np.zeros((links.n, k, k))
    orientations[total_trust.argmax()] = np.eye(k)
    for _ in range(_INVERSE_ITERATIONS):
        solved = solve((diagonal @ orientations).reshape(-1, k))
        orientations = np.linalg.qr(solved)[0].reshape(-1, k, k)
    return _nearest_orthogonal(orientations)[0]


def _places(patches: Patches, orientations: Array, trust: Array) -> Array:
    """Return the layout whose offsets from each object to its neighbours fit the patches best."""
    n = len(patches.members)
    centre, slot = np.nonzero(patches.members[:, 1:] >= 0)
    neighbour = patches.members[centre, 1 + slot]
    offsets = (patches.places @ orientations)[centre, 1 + slot]
    weights = sparse.csr_array((trust[centre], (centre, neighbour)), (n, n))
    weights = weights + weights.T
    laplacian = sparse.diags_array(weights.sum(axis=1)) - weights
    pulls = [
        np.bincount(neighbour, axis, n) - np.bincount(centre, axis, n)
        for axis in offsets.T * trust[centre]
    ]
    Y = factorise(laplacian)(np.column_stack(pulls))
    return np.ascontiguousarray(Y - Y.mean(axis=0))


def _links(pairs: PairList, members: Array) -> PairList:
    """Return the pairs of which one object is in the other's patch."""
    centre, slot = np.nonzero(members[:, 1:] >= 0)
    is_link = np.zeros(len(pairs.D), bool)
    is_link[pairs.numbers[centre, members[centre, 1 + slot]] - 1] = True
    return pairs.select(is_link)


def map_all_patches(pairs: PairList, k: int) -> Patches | None:
    """Return every object's patch, or None if they do not hang together."""
    members = _nearest_members(pairs, np.arange(pairs.n), k)
    if _links(pairs, members).components().any():
        return None
    mapped = map_chunks(
        lambda chunk: _map_patches(pairs, members[chunk], k),
        chunk_slices(pairs.n, _PATCHES_A_CHUNK),
    )
    return Patches(*(np.concatenate(field) for field in zip(*mapped, strict=True)))


def join_patches(pairs: PairList, patches: Patches) -> Array:
    """Return the layout, of shape (n, k), that agrees best with every object's patch."""
    links = _links(pairs, patches.members)
    compared = map_chunks(
        lambda chunk: _turns(patches, links.left[chunk], links.right[chunk]),
        chunk_slices(len(links.D), _LINKS_A_CHUNK),
    )
    turns, trust = (np.concatenate(field) for field in zip(*compared, strict=True))
    orientations = _orientations(replace(links, W=trust), turns)

    # A patch is trusted as far as its neighbours vouch for its orientation. A mirrored one
    # differs from what they expect by at least 2.
    disagreement = orientations[links.left] - turns @ orientations[links.right]
    agrees = row_norms(disagreement.reshape(len(turns), -1)) < 1
    patch_trust = links.sum_by_object(trust * agrees) + _MIN_TRUST
    return _places(patches, orientations, patch_trust)
