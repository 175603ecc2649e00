"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

ProgressCallback: TypeAlias = Callable[[int], Any]


def no_progress(_: int) -> None:
    """Ignore progress."""


@contextmanager
def progress(
    verbose: bool, label: str, total: int | None = None, unit: str = "it"
) -> Iterator[ProgressCallback]:
    """Yield a function that advances a bar, which shows only when ``verbose``."""
    if not verbose:
        yield no_progress  # Even a disabled tqdm starts a monitor thread.
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=unit) as bar:
        yield bar.update
