"""Equal rows, which a search takes as one.

No bound can rule out the duplicates of a query's last neighbour. If each were measured,
the time would grow with the square of their number.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.threads import chunk_slices, map_chunks
from .._runtime.types import Array
from .._spaces.base import Space
from .._spaces.cost import BLOCK
from .results import Matches


class Duplicates(NamedTuple):
    """The sets of equal rows. Each is known by its first row."""

    counts: Array
    """The size of the set of which a row is the first, or else 0. Of shape (n_objects,)."""
    starts: Array
    """Where in ``members`` that set begins."""
    members: Array
    """All the rows, set after set, and in order within each."""

    def first_rows(self) -> Array:
        """Return the first row of each set, in order."""
        return np.flatnonzero(self.counts)

    def _expand(self, found: Matches, counts: Array) -> Matches:
        """Replace each match by as many members of its set as ``counts`` says."""
        pairs = np.repeat(np.arange(len(counts)), counts)
        place_in_set = np.arange(len(pairs)) - (np.cumsum(counts) - counts)[pairs]
        found = found.where(pairs)
        return found._replace(objects=self.members[self.starts[found.objects] + place_in_set])

    def expand_all(self, found: Matches) -> Matches:
        """Return, in no order, the matches of all the rows that these first rows stand for."""
        return self._expand(found, self.counts[found.objects])

    def expand_nearest(self, found: Matches, k: int) -> Matches:
        """Do as `expand_all` for matches in order, leaving out rows that k others surely beat."""
        counts = self.counts[found.objects]
        n_before = np.cumsum(counts) - counts
        n_before -= n_before[found.starts()[found.queries]]  # Within each query's own matches.
        # The members of sets at the same distance interleave, so only nearer sets count.
        starts_tie = np.ones(len(counts), bool)
        starts_tie[1:] = (np.diff(found.distances) != 0) | (np.diff(found.queries) != 0)
        n_nearer = n_before[starts_tie][np.cumsum(starts_tie) - 1]
        return self._expand(found, np.clip(k - n_nearer, 0, counts))


def _hash_rows(X: Array) -> Array:
    """Return a 64-bit hash of the bytes of each row of floats."""
    # In halves, since the many zeros that end a round float64 would shift a factor's bits out.
    words = X.view(np.uint32)
    factors = np.random.default_rng(0).integers(2**64, size=words.shape[1], dtype=np.uint64)
    return np.einsum("ij,j->i", words, factors)


def find_duplicates(space: Space) -> Duplicates | None:
    """Return the sets of equal rows of a dense space, or None if all its rows differ."""
    rows_per_chunk = BLOCK // space.n_features
    chunks = chunk_slices(space.n, rows_per_chunk)
    hashes = np.concatenate(map_chunks(lambda rows: _hash_rows(space.items(rows)), chunks))
    if np.diff(np.sort(hashes)).all():
        return None
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    first_equal = first[inverse]
    repeats = np.flatnonzero(first_equal != np.arange(space.n))
    for part in chunk_slices(len(repeats), rows_per_chunk):  # Unlike rows may share a hash.
        rows = repeats[part]
        differs = (space.items(rows) != space.items(first_equal[rows])).any(axis=1)
        first_equal[rows[differs]] = rows[differs]
    counts = np.bincount(first_equal, minlength=space.n)
    return Duplicates(counts, np.cumsum(counts) - counts, np.argsort(first_equal, kind="stable"))
