"""Giving the package the function that pickled models name."""

import sys

from .pickling import _restore_model


def export(module: str) -> None:
    """Put the loader of pickles in the top-level package."""
    vars(sys.modules["fastmap"])["_restore_model"] = _restore_model
