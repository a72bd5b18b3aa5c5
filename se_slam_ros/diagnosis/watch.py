"""Looks at a few of a run's images for what makes a map wrong though every frame gets a pose."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.diagnosis import light
from se_slam_ros.diagnosis.background import Background
from se_slam_ros.diagnosis.dissolves import Dissolves
from se_slam_ros.diagnosis.pictures import levels_of, shrunk
from se_slam_ros.inputs.source import Frame
from se_slam_ros.tuning import LIGHT

HALF_PIXELS = 80_000  # of half the usual working size

_FAULTS = {
    "dark": ("the images are dark and have little contrast", "add light, or expose for longer"),
    "noisy": ("the images' noise drowns their contrast", "add light, and lower the gain"),
    "banded": (
        "bands cross the images, as from a lamp that flickers",
        "undim the lamp, or expose for a multiple of its period, such as 1/50 or 1/60 s",
    ),
}


class Finding(NamedTuple):
    seen: str
    cure: str

    def __str__(self) -> str:
        return f"{self.seen}: {self.cure}"


class Watch:
    def __init__(self, visible: np.ndarray, frames: int, turns: int = 0, may_be_edited: bool = True) -> None:
        """`visible` is the mask, as a thumbnail. `turns` have put the images upright, and so turned any bands."""
        self._visible, self._turns = visible, turns
        self._period = min(max(frames // LIGHT.min_looks, 1), LIGHT.max_period)
        self._background = Background(visible)
        self._dissolves = Dissolves() if may_be_edited else None
        self._faults: dict[str, list[bool]] = {fault: [] for fault in _FAULTS}
        self._stamps: list[int] = []  # of the frames that were looked at
        self._frames = 0

    def add(self, frame: Frame) -> None:
        if self._dissolves:
            self._dissolves.add(frame.image, frame.stamp_ns)
        self._frames += 1
        if (self._frames - 1) % self._period or not self._visible.any():
            return
        half = frame.image
        while half.size > 2 * HALF_PIXELS or half is frame.image:
            half = cv2.resize(half, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        thumbnail = shrunk(half)
        levels = levels_of(thumbnail[self._visible])
        self._stamps.append(frame.stamp_ns)
        self._faults["noisy"].append(is_noisy := light.is_noisy(half, levels))
        self._faults["dark"].append(not is_noisy and light.is_dark(levels))
        self._faults["banded"].append(light.has_bands(cv2.transpose(thumbnail) if self._turns % 2 else thumbnail))
        self._background.add(thumbnail)

    def findings(self, own_stamp: Callable[[int], int]) -> Iterator[Finding]:
        """`own_stamp` turns a frame's stamp into that of the trajectory."""

        def during(first_ns: int, last_ns: int) -> str:
            return f"from {own_stamp(first_ns) / 1e9:.2f} to {own_stamp(last_ns) / 1e9:.2f} s"

        for fault, (seen, cure) in _FAULTS.items():
            if _lasts(self._faults[fault]):
                first, last = np.flatnonzero(self._faults[fault])[[0, -1]]
                yield Finding(f"{during(self._stamps[first], self._stamps[last])} {seen}", cure)
        if share := self._background.still_share:
            yield Finding(
                f"{share:.0%} of the scene stands still while the rest moves, like the background of a turntable",
                "hide one of the two with the setting 'mask', or walk the camera around the object",
            )
        if spans := self._dissolves and self._dissolves.found():
            others = f", and {len(spans) - 1} more later" if len(spans) > 1 else ""
            yield Finding(
                f"one shot dissolves into another {during(*spans[0])}{others}",
                "run each shot by itself, or join them with hard cuts",
            )


def _lasts(flags: list[bool]) -> bool:
    return sum(flags) >= max(LIGHT.min_share * len(flags), 2) or b"\1" * LIGHT.min_streak in bytes(flags)
