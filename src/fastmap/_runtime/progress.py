"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Tick: TypeAlias = Callable[[int], Any]


def silent(_: int) -> None:
    """Ignore progress."""


@contextmanager
def progress(
    verbose: bool, label: str, total: int | None = None, unit: str = "it"
) -> Iterator[Tick]:
    """Yield a function that advances a bar, which shows only when ``verbose``."""
    if not verbose:
        yield silent  # Even a disabled tqdm starts a monitor thread.
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=unit) as bar:
        yield bar.update
