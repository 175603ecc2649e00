"""Other libraries' containers, recognised by the names of their classes and never imported."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._runtime.types import Array

_CONVERSIONS = {
    ("anndata", "AnnData"): "X.X, or a smaller representation such as X.obsm['X_pca']",
    ("mudata", "MuData"): "one of its matrices, such as X['rna'].X",
    ("biom", "Table"): "X.matrix_data.T, which has a row for each of X.ids()",
    ("polars", "LazyFrame"): "X.collect()",
    ("narwhals", "LazyFrame"): "X.collect().to_native()",
    ("xarray", "Dataset"): "one of its variables, or X.to_dataframe()",
}
"""For each (package, class) that we do not read, what to pass instead."""

_CACHED_CLASSES = 256
"""Classes are looked up on every call, and few are in use at once."""


@lru_cache(_CACHED_CLASSES)
def _ancestry(kind: type) -> frozenset[tuple[str, str]]:
    return frozenset((base.__module__.partition(".")[0], base.__name__) for base in kind.__mro__)


def is_from(value: Any, package: str, class_name: str) -> bool:
    """Say whether ``value`` is an instance of a package's class."""
    kind: type = type(value)
    return (package, class_name) in _ancestry(kind)


def is_networkx(value: Any) -> bool:
    """Say whether ``value`` is a NetworkX graph of any kind."""
    return is_from(value, "networkx", "Graph")


def is_skbio_table(value: Any) -> bool:
    """Say whether ``value`` is a ``DistanceMatrix`` of scikit-bio, or behaves like one."""
    return hasattr(value, "redundant_form") and hasattr(value, "ids")


def is_xarray(value: Any) -> bool:
    """Say whether ``value`` is an xarray ``DataArray``."""
    return is_from(value, "xarray", "DataArray")


def is_tensor(value: Any) -> bool:
    """Say whether ``value`` is a PyTorch tensor."""
    return is_from(value, "torch", "Tensor")


def refuse_unread_container(X: Any) -> None:
    """Refuse a container that we do not read, with the line that converts it."""
    kind: type = type(X)
    ancestry = _ancestry(kind)
    if ancestry.isdisjoint(_CONVERSIONS):
        return
    # The later entry wins, since a MuData may be an AnnData too.
    package, class_name = [key for key in _CONVERSIONS if key in ancestry][-1]
    raise TypeError(
        f"X is {package}'s {class_name}, which cannot be read as it is. "
        f"Pass {_CONVERSIONS[package, class_name]}."
    )


def tensor_to_numpy(tensor: Any) -> Array:
    """Return a PyTorch tensor's values, whatever its device, and without its gradient."""
    if "sparse" in str(tensor.layout):
        raise TypeError(
            "X is a sparse tensor. With T = X.detach().to_sparse_coo().coalesce(), pass "
            "scipy.sparse.coo_array((T.values().numpy(), T.indices().numpy()), T.shape)."
        )
    tensor = tensor.detach().cpu()
    if str(tensor.dtype).endswith("bfloat16"):  # NumPy lacks it.
        tensor = tensor.float()
    return np.asarray(tensor.numpy())
