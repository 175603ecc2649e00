"""Pickling a model under its public name.

Pickle names a class by the module that defines it, and ours are private and may move.
A model is therefore saved as a call of one function that stays, with its class's name.
"""

from importlib import import_module
from typing import Any

_PUBLIC_MODULES = ("fastmap", "fastmap.text", "fastmap.compat")


def public_class(name: str) -> Any:
    """Return what the library exports under this name, or None."""
    for module_name in _PUBLIC_MODULES:
        module = import_module(module_name)
        if name in module.__all__:
            return getattr(module, name)
    return None


def _restore_model(class_name: str) -> Any:
    """Return an empty instance of a public estimator, for pickle to fill."""
    model_class = public_class(class_name)
    if not isinstance(model_class, type):
        raise ValueError(
            f"This file holds a {class_name}, which this release does not have. "
            "Upgrade scikit-fastmap to open it."
        )
    return object.__new__(model_class)


# Saved files name it as ``fastmap._restore_model``, so it can never be renamed or removed there.
_restore_model.__module__ = "fastmap"
