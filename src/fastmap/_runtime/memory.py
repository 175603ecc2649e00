"""Refusing work that cannot fit in memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_USABLE = 0.8  # The system and the user's own data need the rest.
_ASSUMED = 64 * 2**30  # Where the system does not say.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _capacity() -> int:
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=_ASSUMED)


def check_fits(n_bytes: float, request: str, remedy: str) -> None:
    """Raise ValueError if ``n_bytes`` is more than this machine can give."""
    if n_bytes > _USABLE * _capacity():
        raise ValueError(
            f"{request} needs {n_bytes / 1e9:,.1f} GB of memory, and this machine has "
            f"{_capacity() / 1e9:,.1f} GB in all. {remedy}"
        )
