"""Nothing compiles in the middle of a run. As a program, this file is the fresh process that shows it."""

import json
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event
from scenes import Film, black, run, tracked_frames

import se_slam_ros
from se_slam_ros import warmup
from se_slam_ros.compilation.signatures import callees, line_of, listed
from se_slam_ros.warmup import warm_up


def all_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("se_slam_ros.")]
    values = [value for module in modules for value in vars(module).values()]
    return {value for value in values if isinstance(value, numba.core.dispatcher.Dispatcher)}


def signatures():
    """Of every kernel of the package that is ready, whether it was compiled or loaded from the cache."""
    return {(f"{k.__module__}.{k.__name__}", str(signature)) for k in all_kernels() for signature in k.signatures}


def stale_lines():
    """A kernel that only kernels call is not loaded, so its line is judged by its name alone."""
    ready = {kernel for kernel in all_kernels() if kernel.stats.cache_path and kernel.signatures}
    used = {line_of(kernel, signature) for kernel in ready for signature in kernel.signatures}
    called = {line_of(callee, ())[:-1] for kernel in ready for callee in callees(kernel) if callee.stats.cache_path}
    unused = {line for line in set(listed()) - used if line.split(",")[0] not in called}
    return sorted(used - set(listed()) | unused | called - {line.split(",")[0] for line in listed()})


def eventful_runs(lap, path):
    dark = lap[:15].spoiled(range(15), black)
    merged = run(lap[:30] + dark + lap[160:230] + dark + lap[5:25], save=path)
    assert (merged.maps, len(tracked_frames(merged))) == (1, 120)
    assert merged.loops > 0
    for localize_only in (False, True):
        assert len(tracked_frames(run(lap[10:50], load=path, localize_only=localize_only))) > 30


def main(folder):
    lap = Film(list(np.load(folder / "images.npy")), np.load(folder / "poses.npy"))
    lap.images[5].flags.writeable = False
    warm_up(print)
    ready, stale = signatures(), stale_lines()
    with event.install_recorder("numba:compile") as recorder:
        eventful_runs(lap, folder / "map.seslam")
    compiled = {record.data["dispatcher"].__name__ for _, record in recorder.buffer}
    report = {"ready": sorted(ready), "late": sorted(signatures() - ready), "compiled": sorted(compiled)}
    (folder / "report.json").write_text(json.dumps(report | {"stale": stale}))


@pytest.fixture(scope="module")
def report(lap, tmp_path_factory):
    folder = tmp_path_factory.mktemp("warmup")
    np.save(folder / "images.npy", lap.images)
    np.save(folder / "poses.npy", lap.poses)
    search_path = os.pathsep.join([str(Path(se_slam_ros.__file__).parents[1]), *sys.path])
    subprocess.run([sys.executable, __file__, folder], env=os.environ | {"PYTHONPATH": search_path}, check=True)
    return json.loads((folder / "report.json").read_text())


def test_after_warm_up_no_kernel_is_compiled_or_loaded_through_loops_loss_and_saved_maps(report):
    assert len(report["ready"]) > 20
    assert not report["late"], "\n".join(map("".join, report["late"]))
    assert not report["compiled"]


def test_the_list_of_signatures_is_up_to_date(report):
    assert not report["stale"], "\n".join(["Run `make signatures`. These are missing or unused:", *report["stale"]])


def test_no_kernel_is_compiled_twice_for_two_layouts_of_the_same_array(report):
    def without_layout(signature):
        for layout in ("'C'", "'F'", "'A'", "True", "False"):
            signature = signature.replace(layout, "")
        return signature

    kernels = report["ready"] + report["late"]
    counts = Counter((name, without_layout(signature)) for name, signature in kernels)
    twins = [name + signature for name, signature in kernels if counts[name, without_layout(signature)] > 1]
    assert not twins, "\n".join(twins)


def test_a_camera_alone_loads_no_kernel_of_another_sensor(report):
    assert not [name for name, _ in report["ready"] if ".sensors." in name or ".navigation." in name]


@pytest.mark.parametrize("good_images", [0, len(warmup._SHIFTS)], ids=["at all", "on wheels"])
def test_a_run_goes_on_when_the_warm_up_scene_does_not_track(lap, monkeypatch, good_images):
    shown, draw = [], warmup._image

    def image(shift):
        shown.append(shift)
        return draw(shift) if len(shown) <= good_images else black(draw(shift))

    warm_up(print, warmup.WHEELS)  # with an empty cache, it would show its images twice
    monkeypatch.setattr(warmup, "_done", set())
    monkeypatch.setattr(warmup, "_image", image)
    warm_up(print, warmup.WHEELS, warmup.FLOOR)
    assert len(tracked_frames(run(lap[:20]))) == 20
    assert len(shown) > good_images


if __name__ == "__main__":
    main(Path(sys.argv[1]))
