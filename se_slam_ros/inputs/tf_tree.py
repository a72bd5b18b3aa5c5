"""A bag's TF tree: where the camera is in another frame, and which link is the odometry."""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.recording import Recording
from se_slam_ros.inputs.source import Transform
from se_slam_ros.inputs.stretches import stretches
from se_slam_ros.result import Trajectory

_STILL = 1e-6  # m or rad: a link on `/tf` that moves by less is fixed
_ABSURD = 1e8  # m: a longer link is of memory that was never set
Parents = dict[str, str]  # of each frame


class Mounting:
    """`T_frame_camera`, along the links between the two."""

    def __init__(self, recording: Recording, to_frame: list[str], to_camera: list[str]) -> None:
        """The lists have the child of each link, from where the two branches part."""
        self._timeline, self._branches = recording.timeline, (to_frame, to_camera)
        self._fixed = {link.child: link.T_parent_child for link in recording.static_transforms}
        self._moving: dict[str, list[Trajectory]] = {}
        for child, poses in poses_on_tf(recording, {*to_frame, *to_camera} - self._fixed.keys()).items():
            sound = np.abs(poses.poses).max(axis=(1, 2)) < _ABSURD
            poses = Trajectory(poses.stamps_ns[sound], poses.poses[sound])
            if np.ptp(poses.poses, axis=0).max() < _STILL:
                self._fixed[child] = poses.poses[0]
            else:
                self._moving[child] = stretches(poses, recording.start_ns)
        self.first = self.at(recording.start_ns)

    @property
    def moves(self) -> bool:
        return bool(self._moving)

    def at(self, stamp_ns: int) -> np.ndarray:
        """At the stamp of a frame, as the recording gives it out."""
        steps, shift_ns = self._timeline.shift_at(stamp_ns)
        T_root_frame, T_root_camera = (self._along(branch, steps, stamp_ns - shift_ns) for branch in self._branches)
        return np.linalg.solve(T_root_frame, T_root_camera)

    def _along(self, branch: list[str], steps: int, own_ns: int) -> np.ndarray:
        T = np.eye(4)
        for child in branch:
            parts = self._moving.get(child)
            T = T @ (_between(parts[min(steps, len(parts) - 1)], own_ns) if parts else self._fixed[child])
        return T


def mounting_on(recording: Recording, frame: str) -> Mounting | None:
    """Of the camera, from `/tf_static`, and from `/tf` if that does not lead there."""

    def are_joined(parents: Parents) -> bool:
        return _lineage(parents, frame)[0] == _lineage(parents, recording.frame_id)[0]

    if frame == recording.frame_id or not are_joined(parents := _parents(recording, are_joined)):
        return None
    to_frame, to_camera = _lineage(parents, frame), _lineage(parents, recording.frame_id)
    shared = len({*to_frame} & {*to_camera})
    return Mounting(recording, to_frame[shared:], to_camera[shared:])


def base_on_tf(recording: Recording) -> str:
    """The child of `odom` (REP 105). Of several such, the one that carries the camera."""
    fixed = {link.child for link in recording.static_transforms}

    def bases(parents: Parents, frames: Iterable[str]) -> list[str]:
        return [frame for frame in frames if frame not in fixed and "odom" in parents.get(frame, "").lower()]

    parents = _parents(recording, lambda parents: bool(bases(parents, _lineage(parents, recording.frame_id))))
    above = _lineage(parents, recording.frame_id)
    # A simulator may call its frame `world`. What hangs on `map` has been localised, and jumps.
    by_name = [frame for frame in above[1:] if frame not in fixed and "base" in frame and parents[frame] == "world"]
    if found := bases(parents, above)[-1:] or by_name[:1]:
        return found[0]
    if len(found := bases(parents, parents)) == 1:
        return found[0]
    links = ", ".join([f"{parents[child]} -> {child}" for child in found or parents if child not in fixed][:8])
    cause = "several odometries, and none leads to the camera" if found else "no link from a frame such as 'odom'"
    raise InputError(f"/tf has {cause} (it has {links or 'nothing'}): give an odometry topic or a file")


def poses_on_tf(recording: Recording, children: Collection[str]) -> dict[str, Trajectory]:
    """`T_parent_child` of these links, in recorded order."""
    found: dict[str, list[Transform]] = {child: [] for child in children}
    for link in recording.source.transforms() if children else ():
        if link.child in found:
            found[link.child].append(link)
    return {
        child: Trajectory(np.array([x.stamp_ns for x in links], np.int64), np.array([x.T_parent_child for x in links]))
        for child, links in found.items()
    }


def _parents(recording: Recording, suffice: Callable[[Parents], bool]) -> Parents:
    """Of `/tf`, no more is read than it takes."""
    parents = {link.child: link.parent for link in recording.static_transforms}
    for link in () if suffice(parents) else recording.source.transforms():
        if link.child not in parents and np.abs(link.T_parent_child).max() < _ABSURD:
            parents[link.child] = link.parent
            if suffice(parents):
                break
    return parents


def _lineage(parents: Parents, frame: str) -> list[str]:
    """From the root of its tree down to a frame."""
    frames = [frame]
    while (parent := parents.get(frames[-1])) and parent not in frames:  # a broken tree may have a cycle
        frames.append(parent)
    return frames[::-1]


def _between(poses: Trajectory, stamp_ns: int) -> np.ndarray:
    """As tf2 interpolates. Beyond either end, the link stays as it is there."""
    from scipy.spatial.transform import Rotation, Slerp

    after = int(np.searchsorted(poses.stamps_ns, stamp_ns))
    if not 0 < after < len(poses.poses):
        return np.asarray(poses.poses[-1 if after else 0])
    (start_ns, end_ns), ends = poses.stamps_ns[after - 1 : after + 1].tolist(), poses.poses[after - 1 : after + 1]
    share = (stamp_ns - start_ns) / (end_ns - start_ns)
    T = (1 - share) * ends[0] + share * ends[1]
    T[:3, :3] = Slerp([0, 1], Rotation.from_matrix(ends[:, :3, :3]))(share).as_matrix()
    return np.asarray(T)
