"""The kernel cache, on a small package that has a copy of our runtime."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fastmap import _runtime
from fastmap._runtime.compiler import cache
from tests.process import run_python

KERNEL = """
from ._runtime.jit import jit
from ._runtime.lanes import broadcast, lane_sum
from .callee import scaled

@jit
def kernel(x):
    return scaled(lane_sum(broadcast(x, 0)))
"""
CALLEE = """
from . import constants
from ._runtime.jit import jit

@jit
def scaled(x):
    return x * constants.FACTOR
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "toy"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(_runtime.__file__).parent, folder / "_runtime", ignore=ignore)
    sources = {"__init__": "", "kernel": KERNEL, "callee": CALLEE, "constants": "FACTOR = 2"}
    for name, source in sources.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def call(package, before="", dtype="float64", cache_dir=""):
    """Return the kernel's result in a new process, and whether it came from the cache."""
    code = f"""
        import numpy as np
        from toy.kernel import kernel
        {before}
        print(kernel(np.ones(1, "{dtype}")), len(kernel.dispatcher.stats.cache_hits))
    """
    home = dict.fromkeys(["HOME", "LOCALAPPDATA", "XDG_CACHE_HOME"], str(package.parent / "home"))
    paths = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(cache_dir), **home}
    result, hits = run_python(code, PYTHONDONTWRITEBYTECODE="1", **paths).split()
    return float(result), hits == "1"


def files(folder):
    return sorted(folder.rglob("kernel.kernel*"))


def test_an_edit_to_any_source_that_a_kernel_uses_compiles_it_again(package):
    assert [call(package), call(package)] == [(32, False), (32, True)]
    lanes = package / "_runtime/lanes.py"
    lanes.write_text(lanes.read_text("utf-8").replace("LANES = 16", "LANES = 8"), "utf-8")
    assert call(package) == (16, False)
    (package / "constants.py").write_text("FACTOR = 3")
    assert call(package) == (24, False)
    assert len(files(package)) == 1


def test_a_process_that_outlives_an_upgrade_does_not_pass_its_kernels_on(package):
    upgrade = f"open({str(package / 'constants.py')!r}, 'w').write('FACTOR = 3')"
    assert [call(package, upgrade), call(package)] == [(32, False), (48, False)]


def test_a_damaged_file_is_replaced(package):
    call(package)
    (file,) = files(package)
    whole = file.read_bytes()
    for length in (0, len(whole) // 2):
        file.write_bytes(whole[:length])
        assert cache._read_checked(file) is None
    file.write_bytes(whole[:2000] + bytes(64) + whole[2064:])
    assert call(package) == (32, False)
    assert call(package) == (32, True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_full_disk_leaves_no_file_and_no_error(package):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512))"
    assert call(package, limit) == (32, False)
    assert files(package) == []


# Root may write anywhere, so the refusal is staged. It covers ``tempfile``, which on Windows
# would not take it for an answer.
READ_ONLY = """import pathlib, tempfile; write = pathlib.Path.write_bytes
        def refuse(path, content):
            if "{folder}" in path.parts:
                raise PermissionError
            write(path, content)
        pathlib.Path.write_bytes = refuse
        tempfile.TemporaryFile = None"""


def test_a_read_only_install_is_read_and_the_users_folder_takes_the_rest(package):
    read_only = READ_ONLY.format(folder="toy")
    call(package)
    assert call(package, read_only) == (32, True)
    assert call(package, read_only, "float32") == (32, False)
    assert call(package, read_only, "float32") == (32, True)
    assert len(files(package)) == len(files(package.parent / "home")) == 1


def test_it_works_with_nowhere_to_cache(package):
    assert call(package, READ_ONLY.format(folder=package.parent.name)) == (32, False)
    assert files(package.parent) == []


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del numba.core.caching.NullCache",
        "import numba.core.compiler; del numba.core.compiler.CompileResult._reduce",
    ],
)
def test_it_compiles_without_the_cache_if_numba_moves_a_private_name(package, change):
    assert call(package, change) == (32, False)
    assert files(package.parent) == []


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.cpu import CPUTargetOptions as options; del options.__base__._nrt",
        "import numba.core.codegen; del numba.core.codegen.JITCodeLibrary",
    ],
)
def test_it_compiles_if_numba_drops_one_of_our_short_cuts(package, change):
    assert call(package, change) == (32, False)


def test_processes_that_save_at_once_keep_each_others_variants(package):
    meeting = package.parent / "meeting"
    meeting.mkdir()
    cache_dir = package.parent / "cache"
    # Each has written a kernel's file, and waits for the other before it publishes it.
    wait = f"""import os, time; publish = os.replace
        def replace(draft, file):
            name = os.path.basename(file).split("-")[0]
            open(f"{meeting.as_posix()}/{{name}}{{os.getpid()}}", "w").close()
            while sum(name in seen for seen in os.listdir("{meeting.as_posix()}")) < 2:
                time.sleep(0.01)
            publish(draft, file)
        os.replace = replace"""
    dtypes = "float32", "float64"
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda dtype: call(package, wait, dtype, cache_dir), dtypes)
        assert list(results) == [(32, False)] * 2
    assert [call(package, "", dtype, cache_dir) for dtype in dtypes] == [(32, True)] * 2
    assert len(files(cache_dir)) == 2
