import os
import sys

import pytest

from fastmap._runtime import memory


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
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "psutil", None)
    memory.check_fits(1e11, "This", "")
    with pytest.raises(ValueError, match=r"^This needs 4,000.0 GB of memory\. Do less\.$"):
        memory.check_fits(4e12, "This", "Do less.")
