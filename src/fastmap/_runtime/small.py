"""The size up to which a map is made in NumPy, so that its user never waits for the compiler."""

MAX_OBJECTS = 300
"""Up to here NumPy takes about a tenth of a second, and compiling the kernels takes seconds."""


def is_small(n_objects: int) -> bool:
    """Say whether work on this many objects should compile nothing."""
    return n_objects <= MAX_OBJECTS
