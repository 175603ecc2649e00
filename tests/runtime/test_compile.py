"""``python -m fastmap.compile``. The first-use benchmark runs it whole, on an empty cache."""

import sys

import pytest

from fastmap import compile as command
from tests.process import run_python


def test_it_compiles_in_other_processes_what_a_later_one_needs(tmp_path):
    ahead = """
        import sys
        from fastmap import compile as command
        sys.stderr = sys.stdout
        command._CASES[:] = [command._Case("FastMap", "rows", {"pivots": "farthest"})] * 2
        command.count_threads = lambda n_jobs: 2
        command._main()
    """
    later = """
        import numpy as np
        from fastmap import FastMap
        FastMap(pivots="farthest").fit(np.random.default_rng(1).normal(size=(2000, 30)))
    """
    output = run_python(ahead, NUMBA_CACHE_DIR=str(tmp_path))
    assert "2/2" in output
    assert f"The kernels are in {tmp_path}" in output
    kernels = sorted(tmp_path.rglob("*.nbc"))
    assert kernels
    run_python(later, NUMBA_CACHE_DIR=str(tmp_path))
    assert sorted(tmp_path.rglob("*.nbc")) == kernels


def test_it_fails_with_nowhere_to_write(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["compile"])
    monkeypatch.setattr(command, "writable_folder", lambda: None)
    with pytest.raises(SystemExit, match="Set NUMBA_CACHE_DIR"):
        command._main()


@pytest.mark.parametrize("case", command._CASES, ids=repr)
def test_every_case_runs(case, monkeypatch):
    monkeypatch.setattr(command, "_N_OBJECTS", 40)
    monkeypatch.setattr(command, "_N_MANY", 40)
    monkeypatch.setattr(command, "_GRID_WIDTH", 6)
    command._run_case(case)
