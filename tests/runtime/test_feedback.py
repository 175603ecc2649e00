"""Whoever waits is told: of the compiler, and of a fit's progress."""

import gc
import io
import pickle
import sys

import pytest

from fastmap._runtime.compiler import cache, notice
from fastmap._runtime.jit import jit
from fastmap._runtime.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@jit
def doubled(x):
    return 2 * x


@pytest.fixture
def compile_twice(monkeypatch):
    def run(stream):
        monkeypatch.setattr(sys, "stderr", stream)
        kernel = jit(doubled.function)
        assert (kernel(1), kernel(0.25)) == (2, 0.5)

    monkeypatch.setattr(cache, "cache_folders", list)
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    notice.announce_compiling.cache_clear()
    return run


@pytest.mark.parametrize(("kind", "n_lines"), [(Terminal, 1), (Notebook, 1), (io.StringIO, 0)])
def test_compiling_is_announced_once_and_only_to_a_person(compile_twice, kind, n_lines):
    stream = kind()
    compile_twice(stream)
    lines = stream.getvalue().splitlines()
    assert len(lines) == n_lines
    assert all("compiling" in line and "is kept for next time" in line for line in lines)


def test_the_notice_does_not_promise_a_cache_that_cannot_be_written(compile_twice, monkeypatch):
    monkeypatch.setattr(notice, "writable_folder", lambda: None)
    stream = Terminal()
    compile_twice(stream)
    assert "set NUMBA_CACHE_DIR" in stream.getvalue()


@pytest.mark.parametrize("was_on", [False, True])
def test_compiling_needs_no_stream_and_leaves_the_collector_as_it_was(compile_twice, was_on):
    (gc.enable if was_on else gc.disable)()
    try:
        compile_twice(None)
        assert gc.isenabled() == was_on
    finally:
        gc.enable()


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(doubled)) is doubled


def test_a_bar_shows_the_phase_and_its_own_stress(capsys):
    with progress(True, "Model") as on_progress:
        on_progress(3, phase="descending", stress=0.123456)
        on_progress(2)
        on_progress(0, phase="placing")
    frames = capsys.readouterr().err.split("\r")
    assert any("Model, descending: 3 steps" in f and "stress=0.1235" in f for f in frames)
    assert "Model, placing: 5 steps" in frames[-1]
    assert "stress" not in frames[-1]
