"""The time that Chromium takes to open a large `view.html`, with no graphics card.

python benchmarks/open_viewer.py RESULTS [--points 1000000]

The run's cloud is repeated, with noise, up to that many points. The page has the run's lines and pictures.
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from se_slam_ros import cli
from se_slam_ros.outputs.ply import format_cloud, read_cloud

sys.path.append(str(Path(__file__).parents[1] / "test/support"))
from browser import chromium, whole_frame

WINDOW = 1920, 1080
START_UP_S = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--points", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, random = shutil.copytree(options.results, Path(scratch, "run")), np.random.default_rng(0)
        cloud = read_cloud(folder / "map.ply")
        cloud = cloud.chosen(random.integers(len(cloud.points), size=options.points))
        noise = random.normal(0, 0.003 * cloud.points.std(), cloud.points.shape)
        (folder / "map.ply").write_bytes(format_cloud(cloud.at(cloud.points + noise)))
        if cli.main(["view", str(folder)]):
            sys.exit(1)
        page = folder / "view.html"
        times = np.transpose([opening_time(page) for _ in range(options.runs)])
        print(f"{options.points:,} points in {page.stat().st_size / 1e6:.0f} MB are drawn, in software, after")
        for clock, seconds in zip(("wall", "processor"), times, strict=True):
            print(f"{np.median(seconds):.2f} s of {clock} time ({seconds.min():.2f} to {seconds.max():.2f})")


def opening_time(page: Path) -> tuple[float, float]:
    """From asking for it, with nothing in the browser's cache, until all points are drawn: by both clocks."""
    with chromium(*WINDOW) as browser:
        # A user's browser is running already, with its graphics process.
        browser.execute_script("document.createElement('canvas').getContext('webgl2').finish()")
        time.sleep(START_UP_S)
        driver = psutil.Process(browser.service.process.pid)
        before = processor_seconds(driver)
        browser.get(page.as_uri())
        wall = whole_frame(browser)
        return wall, sum(seconds - before.get(pid, 0) for pid, seconds in processor_seconds(driver).items())


def processor_seconds(driver: psutil.Process) -> dict[int, float]:
    return {process.pid: sum(process.cpu_times()[:2]) for process in driver.children(recursive=True)}


if __name__ == "__main__":
    main()
