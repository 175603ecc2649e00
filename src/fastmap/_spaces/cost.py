"""What the distances of a space cost, by which a method chooses how to ask for them."""

import math
from typing import NamedTuple

BLOCK = 2**18
"""Distances in one block: enough to hide Python's overhead, few enough for cache."""

LONGEST_CALL = 2**32
"""Multiplications in one compiled call: a fraction of a second, so that Ctrl-C is heard."""

MAX_ITEMS = 2048
"""Items that are prepared at once: enough that preparing them is a small part of the work."""


class Cost(NamedTuple):
    """The cost of a space's distances. The defaults describe a slow function."""

    is_cheap: bool = False
    """Whether computing a distance again costs about as little as looking it up."""
    is_compiled: bool = False
    """Whether distances come so fast that a fit asks for some twice rather than keep them."""
    by_source: bool = False
    """Whether one search gives all the distances from an object, as with shortest paths."""
    work: float = math.inf
    """About how many Euclidean features one distance costs, if that is known."""
    scatter: int = 1
    """How many times more a distance costs as a lone pair than within a block."""
    block: int = BLOCK
    """The most distances to ask for in one call."""
    max_items: int = MAX_ITEMS
    """The most items to hold at once when measuring all pairs."""
