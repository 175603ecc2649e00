"""Hold every public docstring to numpydoc's checks, as scikit-learn does."""

import importlib
import inspect
import sys
from collections.abc import Iterator

from numpydoc.validate import validate

# The summary may stand on the first line and be the whole description, and a value may be
# returned under a name.
ALLOWED = {"GL01", "ES01", "RT02"}
# A method's class has the example and the references to other names.
ALLOWED_IN_METHODS = ALLOWED | {"EX01", "SA01"}


def is_ours(member: object) -> bool:
    """Say whether a method was written here, rather than inherited from scikit-learn."""
    return getattr(member, "__module__", "").startswith("fastmap")


def public_names(module_name: str) -> Iterator[tuple[str, set[str]]]:
    """Yield the dotted name of every public function, class and method, and what it is allowed."""
    module = importlib.import_module(module_name)
    for name in module.__all__:
        member = getattr(module, name)
        dotted = f"{module_name}.{name}"
        if inspect.ismodule(member):
            yield from public_names(dotted)
            continue
        yield dotted, ALLOWED
        if inspect.isclass(member):
            for method_name, method in inspect.getmembers(member, inspect.isfunction):
                if not method_name.startswith("_") and is_ours(method):
                    yield f"{dotted}.{method_name}", ALLOWED_IN_METHODS


def main() -> int:
    """Print each fault, and return 1 if there is any."""
    names = list(public_names("fastmap"))
    faults = [
        f"{name}: {code} {message}"
        for name, allowed in names
        for code, message in validate(name)["errors"]
        if code not in allowed
    ]
    print(*faults, f"{len(faults)} faults in {len(names)} public docstrings.", sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
