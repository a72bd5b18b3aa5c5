"""Where the second camera is, by a calibration file or by `CameraInfo` and TF."""

import re
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from se_slam_ros.errors import InputError, Warn
from se_slam_ros.files.text import about
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.calibration.entries import Entries, cameras_in, chosen_camera, numbers
from se_slam_ros.inputs.calibration.fitting import Images, fit, is_rectified
from se_slam_ros.inputs.calibration.intrinsics import Calibration, intrinsics_of, plain
from se_slam_ros.inputs.calibration.named_formats import named_calibration
from se_slam_ros.inputs.calibration.reader import array_of, content_of, read_camera, rigid_matrix
from se_slam_ros.sensors.depth.measurement import SecondCamera

_NO_POSE = (
    "it does not say where the second camera is: give a stereo calibration, such as Kalibr's or OpenCV's, "
    "or the second camera's own file as its calibration"
)
_SAME = 1e-3  # metres, radians, or a share of the image's width


def read_second_camera(
    path: Path, second_path: Path | None, first_topic: str, second: Images, warn: Warn
) -> SecondCamera:
    """From the first camera's file alone, unless the second has its own."""
    if second_path and second_path != path:
        camera = read_camera(second_path, second, warn)
        poses = _pose_in_file(path, first_topic), _pose_in_file(second_path, second.topic)
    elif isinstance(content := content_of(path, second.topic, warn), Calibration):
        camera = read_camera(path, second, warn)
        poses = _pose_in_file(path, first_topic), _pose_in_file(path, second.topic)
    else:
        with about(path):
            camera, poses = _of_one_document(cameras_in(content, first_topic, warn), first_topic, second, warn)
    if poses[0] is None or poses[1] is None:
        raise InputError(f"{path if poses[0] is None else second_path or path}: {_NO_POSE}")
    if second.turns or second.mirrored:
        raise InputError(
            "the second video's tag turns or mirrors it: remove the tags, so that both are as they were calibrated"
        )
    return SecondCamera(camera, se3.orthonormal(np.linalg.solve(poses[0], poses[1])))


def read_depth_unit(path: Path) -> float:
    """Metres a step, if the file has ORB-SLAM's or stella_vslam's steps a metre, and otherwise 0."""
    content = content_of(path, "", lambda _: None)
    if isinstance(content, Calibration):
        return 0.0
    groups = [content, *(group for group in content.values() if isinstance(group, dict))]
    for name, value in (item for group in groups for item in group.items()):
        if plain(name).endswith("depthmapfactor"):
            with about(path):
                (steps,) = numbers(value, name, 1)
            return 1 / steps if steps > 1 else 0.0  # 1 is for floats
    return 0.0


def pose_by_info(info: Any, topic: str) -> np.ndarray:
    """`T_rig_camera` of a `sensor_msgs/CameraInfo`. The rig has the axes of the rectified cameras."""
    return _by_projection(array_of(info, "p"), None if is_rectified(topic) else array_of(info, "r"))


def stereo_pose(by_infos: np.ndarray, by_tf: np.ndarray | None, topics: tuple[str, str]) -> np.ndarray:
    """`T_camera_second`. `P` has the calibrated baseline, but drivers differ in its sign, and some leave it out."""
    if by_tf is not None and not by_tf[:3, 3].any():  # RealSense gives both images the left one's frame
        by_tf = None
    if not by_infos[:3, 3].any():
        if by_tf is None:
            raise InputError(
                "the stereo baseline is zero: put it in P of the right CameraInfo, publish TF between the two "
                "cameras' frames, or give a stereo calibration"
            )
        return by_tf
    sides = [re.findall("left|right", topic)[-1:] for topic in topics]
    rightwards = (sides == [["left"], ["right"]]) - (sides == [["right"], ["left"]])
    towards = np.array([rightwards, 0, 0]) if by_tf is None else by_tf[:3, 3]
    return se3.scaled(by_infos, -1.0) if towards @ by_infos[:3, 3] < 0 else by_infos


def depth_camera(
    camera: Camera | None, own: Camera | None, by_tf: np.ndarray | None, frames: tuple[str, str]
) -> SecondCamera | None:
    """None if the depth images are registered to `camera`. `frames` are that one's and theirs."""
    in_one_frame = not all(frames) or frames[0] == frames[1]
    is_alike = bool(camera and own and _is_alike(camera, own))
    T = np.eye(4) if in_one_frame or (is_alike and by_tf is None) else by_tf
    if T is not None and np.abs(T - np.eye(4)).max() < _SAME and (is_alike or not (camera and own)):
        return None
    if T is None or not (camera and own):
        lack = "TF between the two" if T is None else "a CameraInfo of each"
        raise InputError(
            f"the depth is in the frame '{frames[1]}' and the images in '{frames[0]}': "
            f"have the driver align the depth to the images, or give {lack}"
        )
    return SecondCamera(own, T)


def _is_alike(camera: Camera, other: Camera) -> bool:
    """At any size."""
    other = other.resized(camera.width, camera.height)
    pixels = np.array([[0.1, 0.1], [0.5, 0.5], [0.9, 0.9]]) * (camera.width, camera.height)
    return bool(np.abs(other.project(camera.unproject(pixels)) - pixels).max() < _SAME * camera.width)


def _of_one_document(
    cameras: list[Entries], first_topic: str, second: Images, warn: Warn
) -> tuple[Camera, tuple[np.ndarray | None, np.ndarray | None]]:
    first = chosen_camera(cameras, first_topic, lambda _: None)
    others = [camera for camera in cameras if camera is not first]
    other = chosen_camera(cameras, second.topic, lambda _: None) if len(others) > 1 else (others or [first])[0]
    other = others[0] if other is first and others else other
    camera = fit(named_calibration(other, is_rectified(second.topic), warn), second, warn)
    if other is first:  # ORB-SLAM's and stella_vslam's rectified pair
        baseline = first.number("bf|focalxbaseline", 0) / named_calibration(first, True, warn).intrinsics[0]
        baseline = baseline or first.number("b|baseline", 0)
        side = -1 if "right" in first_topic else 1
        return camera, (np.eye(4), se3.exp(np.array([side * baseline, 0, 0, 0, 0, 0])) if baseline else None)
    return camera, (_pose(cameras, first, first_topic), _pose(cameras, other, second.topic))


def _pose_in_file(path: Path, topic: str) -> np.ndarray | None:
    content = content_of(path, topic, lambda _: None)
    with about(path):
        if isinstance(content, Calibration):
            return _by_projection(np.array(content.projection), None) if content.projection else None
        cameras = cameras_in(content, topic, lambda _: None)
        return _pose(cameras, chosen_camera(cameras, topic, lambda _: None), topic)


def _pose(cameras: list[Entries], camera: Entries, topic: str) -> np.ndarray | None:
    """`T_rig_camera`. What the rig's frame is depends on the tool."""
    index = cameras.index(camera)
    if key := camera.find("tbs|timucam"):
        return _matrix(camera, key)
    if key := camera.find("tcamimu"):
        return np.linalg.inv(_matrix(camera, key))
    steps = [step for later in cameras[1:] if (step := _step(later)) is not None]
    if 0 < len(steps) == len(cameras) - 1:
        return np.linalg.multi_dot([np.eye(4), np.eye(4), *steps[:index]])
    if key := camera.find("projectionmatrix|projection|p"):
        turn = "" if is_rectified(topic) else camera.find("rectificationmatrix|rectification|r")
        return _by_projection(np.array(camera.numbers(key, 12)), np.array(camera.numbers(turn, 9)) if turn else None)
    return None


def _step(camera: Entries) -> np.ndarray | None:
    """Its pose in the frame of the camera before it: Kalibr's, ORB-SLAM3's or OpenCV's."""
    if key := camera.find("tcncnm1"):
        return np.linalg.inv(_matrix(camera, key))
    if key := camera.find("tc1c2"):
        return _matrix(camera, key)
    rotation, translation = camera.find("r|rot|rotation(matrix)?"), camera.find("t|trans|translation(vector)?")
    if not (rotation and translation):
        return None
    turn = camera.numbers(rotation, 3, 9)
    R = cv2.Rodrigues(np.array(turn, float))[0] if len(turn) == 3 else np.reshape(turn, (3, 3))
    T = np.vstack([np.c_[R, camera.numbers(translation, 3)], (0, 0, 0, 1)])
    return np.linalg.inv(rigid_matrix(T.tolist(), camera.name(rotation)))


def _matrix(camera: Entries, key: str) -> np.ndarray:
    return rigid_matrix(camera.value(key), camera.name(key))


def _by_projection(projection: np.ndarray, rectification: np.ndarray | None) -> np.ndarray:
    T = np.eye(4)
    if not np.isfinite(projection).all():
        raise InputError("the projection matrix is not finite: calibrate the pair again")
    if all(intrinsics_of(projection)[:2]):
        P = projection.reshape(3, 4)
        T[:3, 3] = -np.linalg.solve(np.vstack([P[:2, :3], (0, 0, 1)]), P[:, 3])
    if rectification is not None and rectification.any():
        T[:3, :3] = rectification.reshape(3, 3)
    return rigid_matrix(T.tolist(), "the rectification matrix")
