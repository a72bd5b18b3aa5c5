"""What all commands share: their messages, their exit codes, and the options that name an input."""

import argparse
import gc
import sys
from pathlib import Path

from tqdm import tqdm

from se_slam_ros import heap

OK, FAILED = 0, 1


def say(message: str) -> None:
    tqdm.write(f"se-slam: {printable(message)}", sys.stderr)


def printable(text: str) -> str:
    """One line, whatever a file name or a bag holds."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def load_kernels() -> None:
    """Imported here, since some commands need none of them."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)  # loading makes many objects and no garbage
    from se_slam_ros.warmup import warm_up

    warm_up(say)
    heap.settle()
    gc.set_threshold(*usual)


def declare_input(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="a bag, a data set's folder, a folder of images or a video")
    add("--calibration", type=Path, metavar="FILE", help="the camera; by default that of INPUT, or it is found")
    add("--topic", metavar="NAME", help="a bag's image topic, a data set's camera, such as cam1, or a video's view")
    add("--fps", type=float, help="frames a second, for plain images, or in place of a video's stamps")


def declare_sensors(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--odometry", metavar="FILE_OR_TOPIC", help="a pose file or a bag's topic, which puts the map in metres")
    add("--imu", metavar="FOLDER_FILE_OR_TOPIC", help="an IMU, which gives the map metres and gravity")
    add("--stereo", metavar="FOLDER_FILE_OR_TOPIC", help="the second camera; 'right' for a video's other half")
    add("--depth", metavar="FOLDER_OR_TOPIC", help="depth images, such as depth0 or depth.txt")
    add("--second-calibration", type=Path, metavar="FILE", help="the second camera, if it has a file of its own")
