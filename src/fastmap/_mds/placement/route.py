"""When placing objects on a map compiles nothing."""

from ..._runtime.rounding import ceil_div
from ..._runtime.small import is_small

_SMALL_MAPS_A_CALL = 3
"""NumPy places the objects of so many small maps in about the time that it takes to fit one."""


def is_small_placement(n_objects: int, n_anchors: int) -> bool:
    """Say whether so many objects are placed against so many anchors without any kernel."""
    return is_small(n_anchors) and is_small(ceil_div(n_objects, _SMALL_MAPS_A_CALL))
