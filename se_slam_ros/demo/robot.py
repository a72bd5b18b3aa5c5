"""A round differential-drive robot in the demo's room, with a forward camera and wheels that drift."""

import numpy as np

from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import Room, make_room, outline_distance, with_boxes
from se_slam_ros.demo.sequence import CAMERA
from se_slam_ros.geometry import se3
from se_slam_ros.sensors.mounting import mounting_of

LENS = CAMERA.resized(470, 300)
MOUNTING = (0.15, 0.0, 0.5, 0.0, 0.2, 0.0)
T_BASE_CAMERA = np.asarray(mounting_of(MOUNTING))
RADIUS, HEIGHT = 0.2, 0.6
RATE = 15  # steps a second
CRATE = np.array([[-0.3, -0.35, 0.0], [0.3, 0.35, 0.6]])  # in the middle, to drive around
START = (-2.0, 0.0, 0.0)  # x, y and heading in the room
_ACCELERATION = np.array([1.5, 3.0])  # forwards and turning
_WHEEL_GAIN = np.array([1.005, 1.02])


class Robot:
    def __init__(self, room: Room | None = None, start: tuple[float, float, float] = START) -> None:
        self.room = room or with_boxes(make_room(), [CRATE])
        self.T_room_base = se3.exp(np.array([*start[:2], 0, 0, 0, 0])) @ _rolled(0, start[2])
        self.T_odom_base, self.measured = np.eye(4), np.zeros(2)  # the speed and the turn, by the wheels
        self.touching = False
        self._speed, self._rng = np.zeros(2), np.random.default_rng(0)

    def drive(self, forwards: float, turn: float) -> None:
        """One step towards these metres and radians a second. Against an obstacle, the wheels stall."""
        wanted = np.nan_to_num([forwards, turn])
        self._speed += np.clip(wanted - self._speed, -_ACCELERATION / RATE, _ACCELERATION / RATE)
        ahead = self.T_room_base @ _rolled(*self._speed / RATE)
        now, then = outline_distance(self.room, np.array([self.T_room_base[:2, 3], ahead[:2, 3]]), HEIGHT)
        self.touching = bool(then < min(now, RADIUS))
        self._speed[0] *= not self.touching
        self.measured = self._speed * (_WHEEL_GAIN + 0.02 * self._rng.normal(size=2))
        self.T_room_base = self.T_room_base @ _rolled(*self._speed / RATE)
        self.T_odom_base = self.T_odom_base @ _rolled(*self.measured / RATE)

    def photograph(self) -> np.ndarray:
        return render(self.room, LENS, self.T_room_base @ T_BASE_CAMERA)


def _rolled(metres: float, radians: float) -> np.ndarray:
    return se3.exp(np.array([metres, 0.0, 0.0, 0.0, 0.0, radians]))
