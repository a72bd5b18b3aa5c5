"""Makes a sequence that nothing was tuned on out of one in EuRoC layout: backwards, later or slower."""

import argparse
import shutil
from pathlib import Path

import numpy as np


def derive(source: Path, target: Path, start: int, reverse: bool, every: int) -> None:
    """The images are linked, not copied."""
    old, new = source.resolve() / "mav0/cam0", target / "mav0/cam0"
    header, *lines = (old / "data.csv").read_text().splitlines()
    frames = [(int(stamp), name) for stamp, name in (line.split(",") for line in lines)]
    has_truth = (source / "groundtruth.tum").exists()
    truth = np.loadtxt(source / "groundtruth.tum") if has_truth else np.loadtxt(source / "revisit.txt")[:, None]
    if reverse:
        mirror = frames[0][0] + frames[-1][0]
        frames = [(mirror - stamp, name) for stamp, name in reversed(frames)]
        truth = np.c_[mirror * 1e-9 - truth[::-1, 0], truth[::-1, 1:]]
    frames = frames[start::every]
    new.mkdir(parents=True)
    (new / "data").symlink_to(old / "data")
    shutil.copyfile(old / "sensor.yaml", new / "sensor.yaml")
    (new / "data.csv").write_text("\n".join([header, *(f"{stamp},{name}" for stamp, name in frames), ""]))
    kept = np.abs(truth[:, :1] - np.array([stamp for stamp, _ in frames]) * 1e-9).min(axis=1) < 1e-3
    np.savetxt(target / ("groundtruth.tum" if has_truth else "revisit.txt"), truth[kept], "%.7f")
    if (imu := source.resolve() / "mav0/imu0").exists() and not reverse:
        (target / "mav0/imu0").symlink_to(imu)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path)
    parser.add_argument("--start", type=int, default=0, help="frames to leave out at the beginning")
    parser.add_argument("--every", type=int, default=1, help="keep one frame in so many")
    parser.add_argument("--reverse", action="store_true")
    derive(**vars(parser.parse_args()))
