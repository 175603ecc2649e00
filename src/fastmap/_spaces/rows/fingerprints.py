"""Fingerprints as they are usually held: RDKit's vectors, and bits packed in bytes."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.types import Array
from ..containers import read_numbers

_MAX_COLUMNS = 2**56  # RDKit calls unfolded vectors 2^64 long, which no array can be.

_SAMPLED_ROWS = 256  # Enough to show how bytes are filled.
_MIN_ROWS = 8  # Fewer rows show no pattern that chance could not give.
_MAX_PLACE_RATIO = 4  # Packed bits use a byte's eight places about equally; numbers do not.
_MAX_DISPERSION = 2.5  # Independent bits give 1, and bytes that are all on or all off give 8.


def _is_rdkit_vector(value: Any) -> bool:
    is_vector = hasattr(value, "GetOnBits") or hasattr(value, "GetNonzeroElements")
    return is_vector and type(value).__module__.startswith("rdkit.")


def _length(vector: Any) -> int:
    return vector.GetNumBits() if hasattr(vector, "GetNumBits") else vector.GetLength()


def _as_sparse_rows(vectors: list[Any]) -> sparse.csr_array:
    """Return RDKit's count vectors or sparse bit vectors as CSR rows."""
    columns: list[int] = []
    counts: list[int] = []
    indptr = [0]
    for number, vector in enumerate(vectors):
        if hasattr(vector, "GetNonzeroElements"):
            entries = vector.GetNonzeroElements()
        else:
            # RDKit gives the bits from 2^31 on as negative numbers.
            entries = {bit % 2**32: 1 for bit in vector.GetOnBits()}
        if max(entries, default=0) >= _MAX_COLUMNS:
            raise ValueError(
                f"Fingerprint {number} has a feature numbered {max(entries)}, which is too high. "
                "Make folded fingerprints, such as GetCountFingerprint gives."
            )
        columns += entries.keys()
        counts += entries.values()
        indptr.append(len(columns))
    shape = len(vectors), min(_length(vectors[0]), _MAX_COLUMNS)
    return sparse.csr_array(
        (np.array(counts, np.int64), np.array(columns, np.int64), indptr), shape
    )


def _read_rdkit(vectors: list[Any]) -> Any:
    """Return RDKit's explicit bit vectors as a boolean array, and its others as CSR rows."""
    first = vectors[0]
    for number, vector in enumerate(vectors):
        if type(vector) is not type(first):
            raise TypeError(
                f"X holds RDKit's {type(first).__name__}, but object {number} is a "
                f"{type(vector).__name__}. Drop it, or make all fingerprints in the same way."
            )
        if _length(vector) != _length(first):
            raise ValueError(
                f"Fingerprint {number} has length {_length(vector)}, and the first has "
                f"{_length(first)}. Make all fingerprints in the same way."
            )
    if type(first).__name__ != "ExplicitBitVect":
        return _as_sparse_rows(vectors)
    digits = "".join([vector.ToBitString() for vector in vectors]).encode("ascii")
    return np.frombuffer(digits, np.uint8).reshape(len(vectors), -1) == ord("1")


def read_numbers_or_fingerprints(X: Any) -> Any:
    """Return X as a numeric array or CSR rows. It may be a sequence of RDKit's vectors."""
    if type(X) is np.ndarray and X.ndim == 2:
        return read_numbers(X)
    if _is_rdkit_vector(X):
        raise TypeError("X is one fingerprint, but a list of them is needed. Pass [X].")
    holds_objects = getattr(X, "ndim", None) == 1 and getattr(X, "dtype", None) == np.dtype(object)
    if holds_objects or isinstance(X, list | tuple):
        first = next((value for value in X if value is not None), None)
        if _is_rdkit_vector(first):
            vectors = list(X)
            if vectors[0] is None:
                raise TypeError("X holds RDKit's vectors, but object 0 is None. Drop it.")
            return _read_rdkit(vectors)
    return read_numbers(X)


def packed_bits_warning(name: str, values: Array) -> str | None:
    """Return a warning if dense rows of bytes seem to hold eight bits in each."""
    if values.dtype != np.uint8 or values.ndim != 2 or len(values) < _MIN_ROWS:
        return None
    sample = values[:_SAMPLED_ROWS]
    if sample.max() <= 1:
        return None
    # How often each of a byte's eight places is set.
    shares = np.unpackbits(sample.reshape(-1, 1), axis=1).mean(axis=0)
    if shares.max() >= _MAX_PLACE_RATIO * shares.min():
        return None
    # Were a byte's bits independent, the number that are set would be binomial in each column.
    n_set = np.bitwise_count(sample)
    means = n_set.mean(axis=0)
    variance_if_independent = (means * (1 - means / 8)).sum()
    variance = n_set.var(axis=0).sum()
    is_black_and_white = ((sample == 0) | (sample == 255)).all()
    if is_black_and_white or variance >= _MAX_DISPERSION * variance_if_independent:
        return None
    return (
        f"X looks like bits packed in bytes, but metric={name!r} compares whole bytes. "
        "To compare the bits, pass np.unpackbits(X, axis=1)."
    )
