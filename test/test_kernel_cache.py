"""Where compiled kernels are kept. Each case is a fresh process, on a package of two tiny modules."""

import os
import shutil
import subprocess
import sys

import pytest

from se_slam_ros import jit

CALLER = """
from se_slam_ros.callee import value
from se_slam_ros.jit import kernel

@kernel
def doubled():
    return 2 * value()
"""
CALLEE = """
from se_slam_ros.jit import kernel

@kernel
def value():
    return {}
"""
PROGRAM = """
from se_slam_ros.caller import doubled
from se_slam_ros.jit import compiling

with compiling(print):
    print(doubled())
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "install" / "se_slam_ros"
    folder.mkdir(parents=True)
    shutil.copy(jit.__file__, folder)
    for name, source in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def printed(package, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "TMPDIR": str(package.parents[1])}
    return subprocess.check_output([sys.executable, "-Bc", PROGRAM], cwd=package.parent, env=environment, text=True)


def test_a_kernel_compiles_once_outside_the_install_and_again_when_a_module_that_it_imports_changes(package, tmp_path):
    files, cache = set(package.rglob("*")), tmp_path / "cache"
    announcement, answer = printed(package, cache).splitlines()
    assert ("compiling" in announcement, answer) == (True, "2")
    assert printed(package, cache) == "2\n"
    (package / "callee.py").write_text(CALLEE.format(5))
    assert printed(package, cache).splitlines() == [announcement, "10"]
    assert set(package.rglob("*")) == files


def test_kernels_run_where_the_cache_cannot_be_written(package, tmp_path):
    (tmp_path / "a file").touch()
    assert printed(package, tmp_path / "a file").endswith("\n2\n")
    assert printed(package, tmp_path / "a file") == "2\n"  # from the temporary folder
    (fallback,) = tmp_path.glob("se-slam-*")
    fallback.chmod(0o777)
    assert "compiling" in printed(package, tmp_path / "a file")  # others could have put code there
