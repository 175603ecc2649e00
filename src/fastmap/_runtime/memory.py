"""Refusing work that cannot fit in memory."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_USABLE_SHARE = 0.8  # The system and the user's own data need the rest.
_ALWAYS_GRANTED = 2**24  # Bytes. Asking the system would take longer than so small a request.
_UNLIKELY = 10**12  # Bytes that are refused even where the system does not say what it has.
_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


def _cgroup_files() -> Iterator[Path]:
    """Yield where Linux may state a limit: for our control group, and for each one above it."""
    lines = ["::/"]  # The root, which is all that a container may see.
    with suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield _CGROUPS / folder / "memory.max"
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


@cache
def _capacity() -> float:
    """Return the bytes of the machine or its container, or infinity if neither is known."""
    import psutil

    limits = [math.inf]
    with suppress(OSError):
        limits.append(psutil.virtual_memory().total)
    for file in _cgroup_files():
        with suppress(ValueError, OSError):
            limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)


def _room_under_ulimit() -> float:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` still allow, or infinity."""
    if sys.platform == "win32":
        return math.inf
    import resource

    import psutil

    room = math.inf
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, psutil.Error, AttributeError):  # macOS has no "data".
                used = getattr(psutil.Process().memory_info(), field)
                room = min(room, max(limit - used, 0))
    return room


def _format_size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e8 else f"{n_bytes / 1e6:,.0f} MB"


def check_fits(n_bytes: float, request: str, remedy: str) -> None:
    """Raise ValueError if ``n_bytes`` is more than this process can have.

    The message says that ``request`` needs so much, and ends with ``remedy``.
    """
    if n_bytes <= _ALWAYS_GRANTED:
        return
    room = _room_under_ulimit()
    if room < _capacity():
        available = room
        limit = f", and ulimit leaves this process {_format_size(room)}"
    elif _capacity() < math.inf:
        available = _capacity()
        limit = f", and this process can have {_format_size(available)} in all"
    else:
        available = _UNLIKELY
        limit = ""
    if n_bytes > _USABLE_SHARE * available:
        raise ValueError(f"{request} needs {_format_size(n_bytes)} of memory{limit}. {remedy}")
