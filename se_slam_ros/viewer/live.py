"""A run as it happens, for Rerun: the image with its edges, the camera, its path and the growing cloud."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import cv2
import numpy as np

from se_slam_ros.backend.backend import Backend
from se_slam_ros.crew import Job
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.inputs.source import Frame
from se_slam_ros.outputs.drawing import depth_colours, shrunk
from se_slam_ros.outputs.scene import PATH_COLOUR, Framing, framing_of
from se_slam_ros.result import Cloud, Result

MAP, CLOUD, PATH, NEWEST, CAMERA = "map", "map/cloud", "map/path", "map/newest_poses", "map/camera"
IMAGE, EDGES, STATE = f"{CAMERA}/image", f"{CAMERA}/edges", "state"
MAX_POINTS, MAX_SIDE, JPEG_QUALITY = 200_000, 800, 70
MIN_INTERVAL = 15  # frames between two clouds
GROWTH = 1.5  # of the cloud, after which up is estimated again
AS_IT_IS = Framing(np.eye(3), np.zeros(3), "")


class Watched(Protocol):
    """What is read of `Slam`."""

    @property
    def camera(self) -> Camera | None: ...
    @property
    def resets(self) -> int: ...
    def edgepoints(self) -> tuple[np.ndarray, np.ndarray]: ...
    def inspect(self, read: Callable[[Backend], Any]) -> Job[Any]: ...


class Snapshot(NamedTuple):
    cloud: Cloud
    poses: np.ndarray  # (N, 4, 4) T_map_camera
    is_level: bool
    places: int


def _snapshot(backend: Backend) -> Snapshot:
    map_ = backend.map
    return Snapshot(backend.cloud(MAX_POINTS), backend.trajectory().poses, map_.world.level, len(map_.places))


class LiveView:
    """It only reads, so the run's result is the same without it."""

    def __init__(self, rerun: Any, stream: Any) -> None:
        self._rerun, self._stream = rerun, stream
        self._framing, self._framed_points = AS_IT_IS, 0
        self._asked: Job[Snapshot] | None = None
        self._asked_at, self._interval = 0, MIN_INTERVAL
        self._newest: dict[int, np.ndarray] = {}  # T_map_camera by frame, from the last snapshot's on
        self._resets, self._state, self._start_ns = 0, "", 0

    def add(self, number: int, frame: Frame, T_map_camera: np.ndarray | None, state: str, slam: Watched) -> None:
        """After each frame has been located."""
        self._start_ns = self._start_ns if number else frame.stamp_ns
        self._stream.set_time("frame", sequence=number)
        self._stream.set_time("time", duration=np.timedelta64(frame.stamp_ns - self._start_ns, "ns"))
        if not number:
            self._show_camera(se3.T_BODY_OPTICAL)  # or it would face the sky until it has a pose
        if state != self._state:
            self._state = state
            self._stream.log(STATE, self._rerun.TextLog(state, level="WARN" if state == "lost" else "INFO"))
        if slam.resets != self._resets:
            self._resets = slam.resets
            self._begin_again(number)
        if self._asked and self._asked.is_done:
            self._show_map(self._asked.result())
            self._newest = {at: pose for at, pose in self._newest.items() if at >= self._asked_at}
            self._asked = None
        if T_map_camera is not None:
            self._newest[number] = T_map_camera
            self._show_path(NEWEST, np.array(list(self._newest.values())))
            self._show_camera(T_map_camera)
            if not self._asked and number >= self._asked_at + self._interval:
                self._asked, self._asked_at = slam.inspect(_snapshot), number
        self._show_image(frame.image, slam, is_first=not number)

    def finish(self, result: Result) -> None:
        """The refined map takes the place of the last one."""
        self._framed_points, poses = 0, result.trajectory.poses
        self._show_map(Snapshot(result.cloud, poses, result.level, result.keyframes))
        self._stream.log(NEWEST, self._rerun.Clear(recursive=False))
        self._stream.log(STATE, self._rerun.TextLog("finished", level="INFO"))
        if len(poses):
            self._show_camera(poses[-1])

    def _begin_again(self, number: int) -> None:
        """All that is shown, or on its way, is in another frame or unit than the poses from now on."""
        self._framing, self._framed_points = AS_IT_IS, 0
        self._asked, self._asked_at, self._newest = None, number - self._interval, {}
        for entity in (CLOUD, PATH, NEWEST):
            self._stream.log(entity, self._rerun.Clear(recursive=False))
        self._stream.log(STATE, self._rerun.TextLog("the map has a new frame or unit", level="INFO"))

    def _show_map(self, snapshot: Snapshot) -> None:
        cloud, poses, is_level, places = snapshot
        self._interval = max(MIN_INTERVAL, places)  # a cloud costs by its places, so each frame pays the same
        if len(poses) and len(cloud.points) > GROWTH * self._framed_points:
            self._framing, self._framed_points = framing_of(cloud.points, poses, is_level), len(cloud.points)
        points = self._rerun.Points3D(self._framing.applied(cloud.points), colors=cloud.colours, radii=self._pixels(1))
        self._stream.log(CLOUD, points)
        self._show_path(PATH, poses)

    def _show_path(self, entity: str, poses: np.ndarray) -> None:
        path = self._framing.applied(poses[:, :3, 3])
        self._stream.log(entity, self._rerun.LineStrips3D([path], colors=[PATH_COLOUR], radii=self._pixels(1.5)))

    def _show_camera(self, T_map_camera: np.ndarray) -> None:
        T = self._framing.T_scene_map @ T_map_camera
        self._stream.log(CAMERA, self._rerun.Transform3D(translation=T[:3, 3], mat3x3=T[:3, :3]))

    def _show_image(self, image: np.ndarray, slam: Watched, is_first: bool) -> None:
        assert slam.camera
        image, (pixels, inverse_depth) = shrunk(image, MAX_SIDE), slam.edgepoints()
        zoom = np.divide(image.shape[::-1], (slam.camera.width, slam.camera.height))
        if is_first:
            focal, centre = zoom * (slam.camera.fx, slam.camera.fy), zoom * (slam.camera.cx + 0.5, slam.camera.cy + 0.5)
            lens = self._rerun.Pinhole(focal_length=focal, principal_point=centre, resolution=image.shape[::-1])
            self._stream.log(CAMERA, lens, static=True)
        jpeg = cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[1].tobytes()
        self._stream.log(IMAGE, self._rerun.EncodedImage(contents=jpeg, media_type="image/jpeg", opacity=0.5))
        colours = np.ascontiguousarray(depth_colours(inverse_depth)[:, ::-1])
        self._stream.log(EDGES, self._rerun.Points2D((pixels + 0.5) * zoom, colors=colours, radii=1.0))

    def _pixels(self, radius: float) -> Any:
        """Of the screen, since the map may have any unit."""
        return self._rerun.Radius.ui_points(radius)
