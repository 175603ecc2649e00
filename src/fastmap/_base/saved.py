"""What a pickled model holds, and how older files are brought up to date."""

from typing import Any

from scipy import sparse

FORMAT = 1
"""The version of the saved state. Raise it, with a migration, when that changes."""


_SPARSE = "fastmap.csr"


def to_plain(value: Any) -> Any:
    """Spell out our sparse rows, whose own pickles name SciPy's private modules."""
    if isinstance(value, sparse.csr_array):
        return {_SPARSE: ((value.data, value.indices, value.indptr), value.shape)}
    if type(value) is dict:
        return {key: to_plain(entry) for key, entry in value.items()}
    return value


def from_plain(value: Any) -> Any:
    if type(value) is not dict:
        return value
    if _SPARSE in value:
        arrays, shape = value[_SPARSE]
        return sparse.csr_array(arrays, shape=shape)
    return {key: from_plain(entry) for key, entry in value.items()}
