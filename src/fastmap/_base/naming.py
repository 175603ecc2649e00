"""Classes that pickles know by their public name, and whose source can still be shown."""

import sys
from abc import ABCMeta
from typing import Any


class PubliclyNamed(ABCMeta):
    """Makes a class report the module that exports it, to all callers but ``inspect``.

    Pickle names a class by ``__module__``, and only the public one is promised to stay.
    ``inspect.getsource`` and IPython's ``??`` find the source by the same attribute, and
    neither they nor pickle have another hook, so the answer depends on who asks.
    """

    def __getattribute__(cls, name: str) -> Any:
        if name == "__module__" and sys._getframe(1).f_globals.get("__name__") != "inspect":
            return _EXPORTED_BY.get(cls) or super().__getattribute__(name)
        return super().__getattribute__(name)


_EXPORTED_BY: dict[type, str] = {}


def export(module: str) -> None:
    """Record a module as the public home of the classes in its ``__all__``."""
    members = vars(sys.modules[module])
    for name in members["__all__"]:
        if isinstance(members[name], PubliclyNamed):
            _EXPORTED_BY[members[name]] = module
