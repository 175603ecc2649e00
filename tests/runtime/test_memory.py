import os
import sys
from types import SimpleNamespace

import psutil
import pytest

from fastmap._runtime import memory
from tests.process import run_python


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_capacity", memory._capacity.__wrapped__)
    return tmp_path


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:memory:/slurm/job/step", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_group_above_ours_counts(system, line, limit):
    (system / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    file = system / limit
    (file.parent / "step").mkdir(parents=True)
    (file.parent / "step" / file.name).write_text("max")
    file.write_text("200000000\n")
    memory.check_fits(1e8, "This", "")
    with pytest.raises(ValueError, match="needs 0.3 GB.*can have 0.2 GB"):
        memory.check_fits(3e8, "This", "")


def test_no_size_is_claimed_where_the_system_gives_none(system, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=0))
    memory.check_fits(1e11, "This", "")
    with pytest.raises(ValueError, match=r"^This needs 4,000.0 GB of memory\. Do less\.$"):
        memory.check_fits(4e12, "This", "Do less.")


def test_windows_is_held_to_its_own_memory(system, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        windows.setitem(sys.modules, "resource", None)
        windows.delattr(os, "sysconf", raising=False)
        windows.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=16 * 10**9))
        memory.check_fits(1e10, "This", "")
        with pytest.raises(ValueError, match="needs 20.0 GB.*can have 16.0 GB"):
            memory.check_fits(2e10, "This", "")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limits")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_what_is_left_under_ulimit_counts(kind, field):
    code = f"""
        import resource, numpy as np, psutil
        from fastmap._runtime.memory import check_fits
        check_fits(6e8, "This", "")
        cap = psutil.Process().memory_info().{field} + 5 * 10**8
        resource.setrlimit(resource.{kind}, (cap, cap))
        check_fits(3e8, "The first", "")
        first = np.empty(3 * 10**8, np.uint8)
        try:
            check_fits(3e8, "The second", "Do less.")
        except ValueError as error:
            print(error)
    """
    expected = "The second needs 0.3 GB of memory, and ulimit leaves this process 0.2 GB. Do less."
    assert run_python(code) == expected
