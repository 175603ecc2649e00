"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType

_LIBRARY_MODULES = ("fastmap.", "sklearn.", "joblib.", "contextlib")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this library and scikit-learn's wrappers."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARY_MODULES):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
