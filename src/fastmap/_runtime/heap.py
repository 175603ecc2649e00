"""Sparing NumPy's temporary arrays a trip to the system."""

from functools import cache

import numpy as np

_BLOCK_BYTES = 2**24  # Twice this holds all the temporary arrays of a step on a small input.


@cache
def keep_freed_memory() -> None:
    """Make the allocator keep freed arrays for reuse, as it does once a program has grown.

    glibc gives spare memory back to the system as soon as there is twice as much as the
    largest block freed so far. In a new process, every step of a descent would then wait for
    fresh pages, for up to a third of its time. The block freed here is never touched.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
