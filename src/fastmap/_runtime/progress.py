"""Progress bars."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

_OPEN_ENDED_FORMAT = "{desc}: {n_fmt} {unit}s [{elapsed}{postfix}]"


class ProgressCallback(Protocol):
    """Reports work that has been done."""

    def __call__(
        self, steps: int, /, *, phase: str | None = None, stress: float | None = None
    ) -> None:
        """Count ``steps`` more, which may be 0.

        A ``phase`` is shown until the next one. ``stress`` is the current layout's, as
        ``stress_`` would report it, and is shown until the next value or phase.
        """


def no_progress(steps: int, /, *, phase: str | None = None, stress: float | None = None) -> None:
    """Ignore progress."""


@contextmanager
def progress(
    verbose: bool, label: str, total: int | None = None, unit: str = "step"
) -> Iterator[ProgressCallback]:
    """Yield a function that advances a bar, which shows only when ``verbose``."""
    if not verbose:
        yield no_progress  # Even a disabled tqdm starts a monitor thread.
        return
    from tqdm import tqdm

    bar_format = _OPEN_ENDED_FORMAT if total is None else None
    with tqdm(desc=label, total=total, unit=unit, bar_format=bar_format, miniters=0) as bar:

        def advance(
            steps: int, /, *, phase: str | None = None, stress: float | None = None
        ) -> None:
            description = bar.desc if phase is None else f"{label}, {phase}"
            is_new_phase = description != bar.desc
            if is_new_phase:
                bar.set_description_str(description, refresh=False)
                bar.set_postfix_str("", refresh=False)
            if stress is not None:
                bar.set_postfix_str(f"stress={stress:.4g}", refresh=False)
            bar.update(steps)
            if is_new_phase:
                bar.refresh()

        yield advance
