"""Why frames have no pose, from what they showed."""

from collections import Counter, deque
from collections.abc import Container
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from se_slam_ros.diagnosis.pictures import THUMBNAIL, levels_of, shrunk
from se_slam_ros.diagnosis.watch import Finding
from se_slam_ros.inputs.source import Frame
from se_slam_ros.tuning import NO_POSE

SIZE = 2 * THUMBNAIL[0], 2 * THUMBNAIL[1]  # at which images are kept: enough to match corners

BLANK = Finding("the images have no contrast", "check the lens cap, the exposure and the light")
SMOOTH = Finding("the images are blurred or bare", "check the focus, shorten the exposure, and film outlines")
FAR_APART = Finding("the view moves too far between frames", "raise the frame rate, or move and turn more slowly")
UNRELATED = Finding(
    "successive images hardly overlap, so they are too far apart, out of order or cut together",
    "take more frames a second, and check their order",
)
STILL = Finding("the images show no motion", "move the camera sideways")
FLAT = Finding("the view changes, but shows no depth", "it needs a camera that moves sideways, and not only turns")
ELSEWHERE = Finding(
    "their views are not recognised in the loaded map",
    "check that it is not of another place, and look the way that the camera did when it was made",
)


class _Step(NamedTuple):
    stamp_ns: int
    before: np.ndarray
    image: np.ndarray


class Sightings:
    """Show it every frame. It keeps some of those that had no pose when they were tracked."""

    def __init__(self, visible: np.ndarray, in_fixed_map: bool = False) -> None:
        """`visible` is the mask, as a thumbnail."""
        self._visible, self._in_fixed_map = visible, in_fixed_map
        self._steps: list[_Step] = []
        self._losses: deque[_Step] = deque(maxlen=NO_POSE.kept)  # those from a frame that had a pose
        self._last: np.ndarray | None = None
        self._frames = self._without_pose = 0
        self._period = 1

    def add(self, frame: Frame, has_pose: bool) -> None:
        before, self._last = self._last, frame.image
        self._frames += 1
        self._without_pose = 0 if has_pose else self._without_pose + 1
        if not has_pose and (self._without_pose - 1) % self._period == 0:
            image = shrunk(frame.image, SIZE)
            self._steps.append(_Step(frame.stamp_ns, image if before is None else shrunk(before, SIZE), image))
            if before is not None and self._without_pose == 1:
                self._losses.append(self._steps[-1])
        if len(self._steps) > NO_POSE.kept:
            self._steps, self._period = self._steps[::2], 2 * self._period

    @property
    def saw_motion(self) -> bool:
        return self._changes(self._steps)

    def cause(self, edgepoints_per_frame: float, placed: Container[int] = ()) -> Finding | None:
        """Of the frames whose stamps are not `placed` in the end. None if they show none."""
        if (visible := self._visible.mean()) < NO_POSE.min_visible:
            hidden = f"{1 - visible:.0%} of the image is" if visible else "the image is all"
            return Finding(f"{hidden} masked", "make the mask white where the camera sees, and black only elsewhere")
        if not (steps := [step for step in self._steps if step.stamp_ns not in placed]):
            return None
        # After a loss, sound images may find no way back. Then only the step that caused it shows a fault.
        losses = [step for step in self._losses if step.stamp_ns not in placed]
        fault = self._usual_fault(steps) or self._usual_fault(losses)
        if fault is BLANK:
            return fault
        if edgepoints_per_frame < NO_POSE.min_edgepoints:
            seen = f"the images have almost no edges ({edgepoints_per_frame:.0f} edgepoints a frame)"
            return Finding(seen, "check the focus, and film a scene with outlines")
        if self._in_fixed_map:
            return SMOOTH if fault is SMOOTH else ELSEWHERE
        if self._frames < NO_POSE.min_frames:
            return Finding(f"there are only {self._frames} frames", "give at least a second of motion")
        if len(steps) > 1 and not self._changes(steps):
            return STILL
        return fault or (FLAT if _is_flat(steps) else None)

    def _usual_fault(self, steps: list[_Step]) -> Finding | None:
        faults = [fault for step in steps if (fault := self._fault_of(step))]
        return Counter(faults).most_common(1)[0][0] if len(faults) >= max(NO_POSE.min_faulty * len(steps), 1) else None

    def _fault_of(self, step: _Step) -> Finding | None:
        if levels_of(shrunk(step.image)[self._visible]).contrast < NO_POSE.min_contrast:
            return BLANK
        if (matches := _matches(step.before, step.image)) is None:
            return SMOOTH
        if len(matches[0]) < NO_POSE.min_matches:
            return UNRELATED
        return (
            FAR_APART
            if np.median(np.linalg.norm(matches[1] - matches[0], axis=1)) > NO_POSE.max_shift * SIZE[0]
            else None
        )

    def _changes(self, steps: list[_Step]) -> bool:
        views = []
        for pixels in (shrunk(step.image)[self._visible] for step in steps if self._visible.any()):
            if (contrast := levels_of(pixels).contrast) >= NO_POSE.min_contrast:
                views.append((pixels - pixels.mean()) / contrast)  # a change of exposure is no motion
        return any(np.mean(np.abs(view - views[0]) > 0.1) >= NO_POSE.min_change for view in views)


def _is_flat(steps: list[_Step]) -> bool:
    """Whether views that are some way apart show no parallax."""
    planar = []
    for one, other in pairwise(steps[:: max(len(steps) // 4, 1)]):
        if (matches := _matches(one.image, other.image)) is not None and len(matches[0]) >= NO_POSE.min_matches:
            planar.append(cv2.findHomography(*matches, cv2.RANSAC, 2.0)[1].mean())
    return bool(planar) and bool(np.median(planar) >= NO_POSE.min_planar)


def _matches(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The pixels in each of the corners that they share. None if one has too few."""
    orb = cv2.ORB.create(400, nlevels=3, edgeThreshold=16, fastThreshold=10)
    (ours, our_looks), (theirs, their_looks) = (orb.detectAndCompute(image, None) for image in (one, other))
    if min(len(ours), len(theirs)) < NO_POSE.min_corners:
        return None
    nearest = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(our_looks, their_looks, 2)
    clear = [best for best, rival in nearest if best.distance < 0.7 * rival.distance]
    return np.array([ours[each.queryIdx].pt for each in clear]), np.array([theirs[each.trainIdx].pt for each in clear])
