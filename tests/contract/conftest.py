"""Every test of the contract runs on both routes, unless it is marked ``one_route``."""

import pytest

from fastmap._runtime import small

# Below the size of the suite's usual input, and enough objects to fill two mini-batches.
LOWERED_THRESHOLD = 32


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("one_route") is None:
        metafunc.parametrize("route", ["numpy", "kernels"], indirect=True)


def _repeats_another(item):
    params = item.callspec.params if hasattr(item, "callspec") else {}
    return params.get("route") == "numpy" and "make" in params and params["make"].needs_kernels


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if not _repeats_another(item)]


@pytest.fixture(autouse=True)
def route(request, monkeypatch):
    if getattr(request, "param", None) == "kernels":
        monkeypatch.setattr(small, "MAX_OBJECTS", LOWERED_THRESHOLD)
