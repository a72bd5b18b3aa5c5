"""Makes a sequence that nothing was tuned on out of one in EuRoC layout: played backwards, or started later."""

import argparse
import shutil
from pathlib import Path

import numpy as np


def derive(source: Path, target: Path, start: int, reverse: bool) -> None:
    """The images are linked, not copied."""
    old, new = source.resolve() / "mav0/cam0", target / "mav0/cam0"
    header, *lines = (old / "data.csv").read_text().splitlines()
    frames = [(int(stamp), name) for stamp, name in (line.split(",") for line in lines)]
    truth = np.loadtxt(source / "groundtruth.tum")
    if reverse:
        mirror = frames[0][0] + frames[-1][0]
        frames = [(mirror - stamp, name) for stamp, name in reversed(frames)]
        truth = np.c_[mirror * 1e-9 - truth[::-1, 0], truth[::-1, 1:]]
    frames = frames[start:]
    new.mkdir(parents=True)
    (new / "data").symlink_to(old / "data")
    shutil.copyfile(old / "sensor.yaml", new / "sensor.yaml")
    (new / "data.csv").write_text("\n".join([header, *(f"{stamp},{name}" for stamp, name in frames), ""]))
    np.savetxt(target / "groundtruth.tum", truth[truth[:, 0] > frames[0][0] * 1e-9 - 1e-3], "%.7f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path)
    parser.add_argument("--start", type=int, default=0, help="frames to leave out at the beginning")
    parser.add_argument("--reverse", action="store_true")
    derive(**vars(parser.parse_args()))
