"""Refusing work that cannot fit in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_USABLE = 0.8  # The system and the user's own data need the rest.
_UNLIKELY = 10**12  # Bytes that are refused even where the system does not say what it has.
_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_files() -> Iterator[Path]:
    """Yield where limits may stand: those of every group above ours apply as well."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for line in ["::/", *lines]:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for folder in group, *group.parents:
                yield _CGROUPS / folder / "memory.max"
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


@cache
def _capacity() -> int | None:
    limits = []
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        with suppress(ImportError, OSError):
            import psutil

            limits.append(psutil.virtual_memory().total)
    for file in _cgroup_files():
        with suppress(ValueError, OSError):
            limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit > 0), default=None)


def check_fits(n_bytes: float, request: str, remedy: str) -> None:
    """Raise ValueError if ``n_bytes`` is more than this process can have."""
    capacity = _capacity()
    if n_bytes > _USABLE * (capacity or _UNLIKELY):
        known = f", and this process can have {capacity / 1e9:,.1f} GB in all" if capacity else ""
        raise ValueError(f"{request} needs {n_bytes / 1e9:,.1f} GB of memory{known}. {remedy}")
