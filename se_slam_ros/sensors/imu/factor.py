"""What an IMU says of a chain of keyframes, each of which has a velocity and an accelerometer bias beside its pose.

Those two are one block, and the gyroscope's bias and the delay are one for the run, so the solver keeps its blocks of
six.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree, checked_array, require
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.geometry.se3 import adjoint, hat, inverse_right_jacobian, log, product, relative
from se_slam_ros.jit import quick
from se_slam_ros.sensors.imu.log import GRAVITY, OF_RUN, Preintegration
from se_slam_ros.tuning import IMU

_TURN, _GAIN, _BIAS_CHANGE, _BIAS, ROWS = 3, 6, 9, 12, 15  # of a step's residual, which begins with the shift
_RUN_BIASES = OF_RUN.stop
VELOCITY, BIAS = slice(0, 3), slice(3, 6)  # of a state
_STORED = {  # by their names in the map file: the field, and the shape of one step's part
    "steps": ("steps", (4, 4)),
    "seconds": ("seconds", ()),
    "velocities": ("velocities", (3,)),
    "errors": ("biases", (7,)),
    "by_errors": ("by_biases", (9, 7)),
    "whitening": ("whitening", (ROWS, ROWS)),
}


class ImuState(Parameters):
    """At a keyframe: the velocity in the map's axes, and the accelerometer's bias."""

    def rotate(self, R: np.ndarray) -> None:
        self.values = np.append(R @ self.values[VELOCITY], self.values[BIAS])


def state_at(keyframe: Keyframe, velocity: np.ndarray, bias: np.ndarray) -> ImuState:
    return ImuState(id=keyframe.id + 0.5, values=np.append(velocity, bias))


@dataclass(eq=False, kw_only=True)
class InertialFactor:
    keyframes: list[Keyframe]  # oldest first
    states: list[Parameters]  # of each
    calibration: Parameters  # the gyroscope's bias and the delay; the last two numbers are idle
    T_imu_camera: np.ndarray
    steps: np.ndarray  # (K - 1, 4, 4), and the other parts of each `Preintegration`
    seconds: np.ndarray
    velocities: np.ndarray
    biases: np.ndarray
    by_biases: np.ndarray
    whitening: np.ndarray  # (K - 1, ROWS, ROWS)
    weight: float  # beside the priors

    @property
    def variables(self) -> list[Variable]:
        return [*self.keyframes, *self.states, self.calibration]

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """(K - 1, ROWS) in sigmas, and their Jacobian (K - 1, ROWS, variables)."""
        poses = np.array([keyframe.T_map_camera for keyframe in self.keyframes])
        states = np.array([state.values for state in self.states])
        offsets = (
            np.hstack([np.tile(self.calibration.values[OF_RUN], (len(self.steps), 1)), states[:-1, BIAS]]) - self.biases
        )
        arrays = self.T_imu_camera, self.steps, self.seconds, self.velocities, self.by_biases
        errors, jacobian = _residuals(poses, states, offsets, *arrays)
        return (self.whitening @ errors[:, :, None])[:, :, 0], self.whitening @ jacobian

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        errors, jacobian = self.residuals()
        weights = self.weight / np.sqrt(1 + np.sum(errors**2, axis=1) / IMU.robust_width**2)
        jacobian = jacobian.reshape(errors.size, -1)
        weighted = jacobian.T * np.repeat(weights, ROWS)
        return weighted @ jacobian, weighted @ errors.ravel()

    def chi_square(self) -> float:
        return float(np.sum(self.residuals()[0] ** 2))

    def step_errors(self) -> np.ndarray:
        """The RMS in sigmas, of each step that was measured."""
        return np.sqrt(np.mean(self.residuals()[0][self._measured, :_BIAS_CHANGE] ** 2, axis=1))

    def preintegrations(self) -> list[Preintegration | None]:
        parts = zip(self.seconds.tolist(), self.steps, self.velocities, self.biases, self.by_biases, strict=True)
        return [Preintegration(*own) if measured else None for own, measured in zip(parts, self._measured, strict=True)]

    @property
    def _measured(self) -> np.ndarray:
        return np.asarray(self.whitening[:, :_BIAS_CHANGE].any(axis=(1, 2)))

    @property
    def measures_last_step(self) -> bool:
        return bool(self._measured[-1])

    def as_tree(self) -> Tree:
        states = np.array([state.values for state in self.states])
        tree = {"calibration": self.calibration.values, "states": states, "T_imu_camera": self.T_imu_camera}
        return tree | {"weight": self.weight} | {key: getattr(self, name) for key, (name, _) in _STORED.items()}


def read_inertial_factor(node: Tree, keyframes: list[Keyframe], states: dict[Keyframe, Parameters]) -> InertialFactor:
    for keyframe, values in zip(keyframes, checked_array(node["states"], "f8", len(keyframes), 6), strict=True):
        states.setdefault(keyframe, state_at(keyframe, values[VELOCITY], values[BIAS]))
    weight = node.get("weight", IMU.shaken_weight)  # older maps were made with that one
    require(isinstance(weight, float) and 0 < weight < np.inf)
    return InertialFactor(
        weight=weight,
        keyframes=keyframes,
        states=[states[keyframe] for keyframe in keyframes],
        calibration=Parameters(id=-4, values=checked_array(node["calibration"], "f8", 6)),
        T_imu_camera=checked_array(node["T_imu_camera"], "f8", 4, 4),
        **{name: checked_array(node[key], "f8", len(keyframes) - 1, *shape) for key, (name, shape) in _STORED.items()},
    )


def inertial_factor(
    keyframes: list[Keyframe],
    states: list[Parameters],
    calibration: Parameters,
    T_imu_camera: np.ndarray,
    steps: Sequence[Preintegration | None],
    noise: tuple[float, float],
    weight: float = IMU.weight,
) -> InertialFactor:
    """`noise` is the density of the gyroscope's and the accelerometer's. A step that is None ties only the biases."""
    blank = Preintegration(1.0, np.eye(4), np.zeros(3), np.zeros(7), np.zeros((9, 7)))
    whitening = np.array([_whitening((step or blank).seconds, *noise) for step in steps])
    whitening[[step is None for step in steps], :_BIAS_CHANGE] = 0
    seconds, T, velocities, biases, by_biases = map(np.array, zip(*(step or blank for step in steps), strict=True))
    return InertialFactor(
        keyframes=keyframes,
        states=states,
        calibration=calibration,
        T_imu_camera=T_imu_camera,
        steps=T,
        seconds=seconds,
        velocities=velocities,
        biases=biases,
        by_biases=by_biases,
        whitening=whitening,
        weight=weight,
    )


def _whitening(t: float, gyroscope: float, accelerometer: float) -> np.ndarray:
    turn = gyroscope**2 * t + (IMU.gyroscope_drift * t) ** 2
    force = accelerometer**2 + (GRAVITY[2] * gyroscope * t) ** 2 / 3
    covariance = np.diag(
        [force * t**3 / 3 + 1e-8, turn + 1e-8, force * t, IMU.accelerometer_walk**2 * t, IMU.loose_bias_sigma**2]
    )
    covariance[0, 2] = covariance[2, 0] = force * t**2 / 2
    return np.kron(np.linalg.inv(np.linalg.cholesky(covariance)), np.eye(3))


@quick
def _residuals(
    poses: np.ndarray,
    states: np.ndarray,
    offsets: np.ndarray,
    T_imu_camera: np.ndarray,
    steps: np.ndarray,
    seconds: np.ndarray,
    velocities: np.ndarray,
    by_biases: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """`offsets` (K - 1, 7) are the IMU's biases less those that each step was integrated with."""
    count = len(poses)
    T_camera_imu = relative(T_imu_camera, np.eye(4))
    by_camera = adjoint(T_imu_camera)
    errors = np.zeros((count - 1, ROWS))
    jacobian = np.zeros((count - 1, ROWS, 12 * count + 6))
    for k in range(count - 1):
        old = product(poses[k], T_camera_imu)
        new = product(poses[k + 1], T_camera_imu)
        t = seconds[k]
        T = relative(old, new)
        error = errors[k]
        J = jacobian[k]
        state = 6 * (count + k)
        for row in range(3):
            for axis in range(3):
                fall = GRAVITY[axis] * t
                R = old[axis, row]
                error[row] += R * (new[axis, 3] - old[axis, 3] - (states[k, axis] + fall / 2) * t)
                error[_GAIN + row] += R * (states[k + 1, axis] - states[k, axis] - fall)
                J[row, state + axis] = -R * t
                J[_GAIN + row, state + axis] = -R
                J[_GAIN + row, state + 6 + axis] = R
        shift = hat(error[0], error[1], error[2])
        gain = hat(error[_GAIN], error[_GAIN + 1], error[_GAIN + 2])
        turn = log(relative(steps[k], T))
        turn[0] = turn[1] = turn[2] = 0.0
        on_new = inverse_right_jacobian(turn)
        on_old = product(on_new, adjoint(relative(new, old)))
        by_old, by_new = np.zeros((9, 6)), np.zeros((9, 6))  # by twists of the IMU's two poses
        for row in range(3):
            error[row] = error[row] - steps[k, row, 3]
            error[_TURN + row] = turn[3 + row]
            error[_GAIN + row] -= velocities[k, row]
            error[_BIAS_CHANGE + row] = states[k + 1, 3 + row] - states[k, 3 + row]
            error[_BIAS + row] = states[k, 3 + row]
            (
                J[_BIAS_CHANGE + row, state + 3 + row],
                J[_BIAS_CHANGE + row, state + 9 + row],
                J[_BIAS + row, state + 3 + row],
            ) = -1.0, 1.0, 1.0
            by_old[row, row] = -1.0
            for axis in range(3):
                by_old[row, 3 + axis] = shift[row, axis]
                by_old[_GAIN + row, 3 + axis] = gain[row, axis]
                by_old[3 + row, 3 + axis] = -on_old[3 + row, 3 + axis]
                by_new[3 + row, 3 + axis] = on_new[3 + row, 3 + axis]
                by_new[row, axis] = T[row, axis]
        by_old = product(by_old, by_camera)
        by_new = product(by_new, by_camera)
        for row in range(_BIAS_CHANGE):
            for column in range(6):
                J[row, 6 * k + column] = by_old[row, column]
                J[row, 6 * k + 6 + column] = by_new[row, column]
            for term in range(7):
                error[row] -= by_biases[k, row, term] * offsets[k, term]
                of_run = term < _RUN_BIASES
                J[row, 12 * count + term if of_run else state + 3 + term - _RUN_BIASES] = -by_biases[k, row, term]
    return errors, jacobian
