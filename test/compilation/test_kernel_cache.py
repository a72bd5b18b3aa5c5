"""Who compiles kernels, and where they are kept. Each case is a fresh process, on a package of two tiny modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from se_slam_ros import jit, threads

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
from se_slam_ros.compilation import pool

{}
pool.load_or_compile(lambda: print(doubled(), "loaded" if doubled.stats.cache_hits else "compiled here"), print)
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "install" / "se_slam_ros"
    shutil.copytree(Path(jit.__file__).with_name("compilation"), folder / "compilation")
    shutil.copy(jit.__file__, folder)
    shutil.copy(threads.__file__, folder)
    for name, source in {"__init__": "", "caller": CALLER, "callee": CALLEE.format(1)}.items():
        (folder / f"{name}.py").write_text(source)
    list_kernels(folder, '["callee.value"]', '["caller.doubled"]')
    return folder


def list_kernels(package, *lines):
    (package / "compilation" / "signatures.jsonl").write_text("\n".join(lines))


def printed(package, cache="cache", setup=""):
    scratch = package.parents[1]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / cache), "TMPDIR": str(scratch)}
    command = [sys.executable, "-Bc", PROGRAM.format(setup)]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True)


def test_a_kernel_compiles_once_outside_the_install_and_again_when_a_module_that_it_imports_changes(package):
    files = set(package.rglob("*"))
    assert printed(package).startswith("compiling the kernels")
    assert printed(package) == "2 loaded\n"
    (package / "callee.py").write_text(CALLEE.format(5))
    assert "\n10 loaded\n" in printed(package)
    assert set(package.rglob("*")) == files


@pytest.mark.parametrize(
    ("statement", "constant"),
    [
        ("from se_slam_ros.values import GAIN", "GAIN"),
        ("from se_slam_ros import values", "values.GAIN"),
        ("import se_slam_ros.values as values", "values.GAIN"),
    ],
)
def test_a_kernel_compiles_again_when_a_constant_changes_in_a_package_or_behind_it(package, statement, constant):
    (package / "callee.py").write_text(statement + CALLEE.format(constant))
    (package / "values").mkdir()
    for outer, inner in ((1, 1), (3, 1), (3, 5)):
        (package / "values/__init__.py").write_text(f"UNIT = {outer}\nfrom .stage import GAIN")
        (package / "values/stage.py").write_text(f"from se_slam_ros.values import UNIT\nGAIN = {inner} * UNIT")
        assert f"\n{2 * outer * inner} loaded\n" in printed(package)


def test_two_workers_share_the_kernels_and_their_progress_is_told(package):
    setup = "pool.JOBS_PER_WORKER, pool.PROGRESS_INTERVAL_S, pool.room_for_workers = 1, 0.05, lambda: 2"
    first, *progress, answer, last = printed(package, setup=setup).splitlines()
    shares = [int(line.split()[-1].rstrip("%")) for line in progress]
    assert "on 2 cores" in first and answer == "2 loaded" and last.startswith("compiled the kernels in")
    assert shares and shares == sorted(shares) and shares[-1] <= 100


def test_a_kernel_that_the_list_has_wrong_compiles_in_the_process_with_the_callee_that_was_loaded(package):
    list_kernels(package, '["callee.value"]', '["caller.doubled","int64"]', '["caller.gone"]', '["gone.doubled"]')
    output = printed(package)
    assert "\n2 compiled here\n" in output and "failed" not in output


@pytest.mark.parametrize("setup", ["pool._WORKER = 'raise SystemExit(1)'", "pool.sys.executable = '/no/python'"])
def test_the_process_compiles_what_its_workers_fail_to(package, setup):
    output = printed(package, setup=setup)
    assert "a compiling process failed" in output and "\n2 compiled here\n" in output


def test_the_process_compiles_alone_with_a_numba_that_lacks_what_the_workers_reach_for(package):
    without = "import numba.core.bytecode as module; del module.FunctionIdentity; "
    output = printed(package, setup=f"pool._WORKER = {without!r} + pool._WORKER")
    assert "a compiling process failed" in output and "\n2 compiled here\n" in output
    assert printed(package) == "2 loaded\n"


def test_a_function_that_another_thread_compiles_meanwhile_is_left_alone(package):
    printed(package)
    setup = (
        "import concurrent.futures, numba\n"
        "theirs = lambda: concurrent.futures.ThreadPoolExecutor().submit(numba.njit(lambda: 7)).result()\n"
        "pool.load_or_compile(lambda: print(theirs()), print)"
    )
    assert printed(package, setup=setup) == "7\n2 loaded\n"


def test_kernels_run_where_the_cache_cannot_be_written(package, tmp_path):
    (tmp_path / "a file").touch()
    assert "\n2 loaded\n" in printed(package, "a file")
    assert printed(package, "a file") == "2 loaded\n"  # from the temporary folder
    (fallback,) = tmp_path.glob("se-slam-*")
    fallback.chmod(0o777)
    assert "compiling" in printed(package, "a file")  # others could have put code there
