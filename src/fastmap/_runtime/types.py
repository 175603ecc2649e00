"""Type names shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = type[np.floating[Any]]
"""``np.float32`` or ``np.float64``."""
Rows: TypeAlias = slice | Array
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
