"""What the wheels say of a chain of keyframes: the steps between them, in metres, and that each stands on the floor.

Priors are free in scale, so this factor fixes it at every place. A place's prior may have no views, which makes a blind
stretch no special case.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree, checked_array, require
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.variables import Parameters, Variable
from se_slam_ros.geometry.se3 import adjoint, exp, inverse, inverse_right_jacobian, log, product, relative
from se_slam_ros.jit import part, quick
from se_slam_ros.sensors.wheels.reading import WheelReading, wheel_step
from se_slam_ros.tuning import GRAPH, WHEELS

_FLOOR, _ROWS = 6, 9  # of a residual: the step, and then two tilts and the height


@dataclass(eq=False, kw_only=True)
class WheelFactor:
    keyframes: list[Keyframe]  # oldest first
    calibration: Parameters
    mountings: np.ndarray  # (K, 4, 4) T_base_camera
    base_height: float
    steps: np.ndarray  # (K - 1, 4, 4) T_old_new of the base
    whitening: np.ndarray  # (K - 1, 6, 6): takes a step's error to sigmas
    by_calibration: np.ndarray  # (K - 1, 6, 3)

    states = ()

    @property
    def variables(self) -> list[Variable]:
        return [*self.keyframes, self.calibration]

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """In sigmas, nine for each keyframe but the first: its step and its place on the floor. Also their Jacobian."""
        poses = np.array([keyframe.T_map_camera for keyframe in self.keyframes])
        arrays = self.steps, self.whitening, self.by_calibration, self.mountings
        return _residuals(poses, self.calibration.values, *arrays, self.base_height)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        errors, jacobian = self.residuals()
        weighted = jacobian.T * _robust_weights(errors)
        return weighted @ jacobian, weighted @ errors

    def chi_square(self) -> float:
        """Of its steps."""
        return float(np.sum(self.residuals()[0].reshape(-1, _ROWS)[:, :6] ** 2))

    def as_tree(self) -> Tree:
        names = "mountings", "base_height", "steps", "whitening", "by_calibration"
        return {"calibration": self.calibration.values} | {name: getattr(self, name) for name in names}


def read_wheel_factor(node: Tree, keyframes: list[Keyframe]) -> WheelFactor:
    steps = len(keyframes) - 1
    require(np.isfinite(node["base_height"]))
    if "mountings" not in node:  # up to version 3, one stood for all
        node = node | {"mountings": np.array([checked_array(node["T_base_camera"], "f8", 4, 4)] * len(keyframes))}
    return WheelFactor(
        keyframes=keyframes,
        calibration=Parameters(id=-2, values=checked_array(node["calibration"], "f8", 6)),  # another day's: it is held
        mountings=checked_array(node["mountings"], "f8", len(keyframes), 4, 4),
        base_height=float(node["base_height"]),
        steps=checked_array(node["steps"], "f8", steps, 4, 4),
        whitening=checked_array(node["whitening"], "f8", steps, 6, 6),
        by_calibration=checked_array(node["by_calibration"], "f8", steps, 6, 3),
    )


def wheel_factor(readings: dict[Keyframe, WheelReading], calibration: Parameters) -> WheelFactor:
    """Of two or more keyframes, oldest first."""
    steps = [wheel_step(old, new) for old, new in pairwise(readings.values())]
    newest = next(reversed(readings.values()))
    variances, axes = np.linalg.eigh(np.array([step.covariance for step in steps]))
    return WheelFactor(
        keyframes=list(readings),
        calibration=calibration,
        mountings=np.array([reading.T_base_camera for reading in readings.values()]),
        base_height=newest.base_height,
        steps=np.array([step.T_old_new for step in steps]),
        # Far from the start, rounding in the readings' sums can leave a variance below zero.
        whitening=np.ascontiguousarray(axes.swapaxes(1, 2) / np.sqrt(np.abs(variances) + 1e-9)[:, :, None]),
        by_calibration=np.array([step.by_calibration for step in steps]),
    )


@quick
def _residuals(
    poses: np.ndarray,
    calibration: np.ndarray,
    steps: np.ndarray,
    whitening: np.ndarray,
    by_calibration: np.ndarray,
    mountings: np.ndarray,
    base_height: float,
) -> tuple[np.ndarray, np.ndarray]:
    turn = np.zeros(6)
    last = 6 * len(poses)
    for axis in range(3, 6):
        turn[axis] = calibration[axis]
    correction = exp(turn)
    by_correction = _right_jacobian(turn)
    errors = np.zeros(_ROWS * len(steps))
    jacobian = np.zeros((_ROWS * len(steps), last + 6))
    for k in range(len(steps)):
        old_mounting = product(mountings[k], correction)
        new_mounting = product(mountings[k + 1], correction)
        old = product(poses[k], inverse(old_mounting))
        new = product(poses[k + 1], inverse(new_mounting))
        offset = log(relative(steps[k], relative(old, new)))
        by_new, by_old = np.zeros((_ROWS, 6)), np.zeros((_ROWS, 6))  # by twists of the two bases
        on_step = product(whitening[k], inverse_right_jacobian(offset))
        on_old = product(on_step, adjoint(relative(new, old)))
        for row in range(6):
            for column in range(6):
                by_new[row, column] = on_step[row, column]
                by_old[row, column] = -on_old[row, column]
                errors[_ROWS * k + row] += whitening[k, row, column] * offset[column]
                for term in range(3):
                    slope = -whitening[k, row, column] * by_calibration[k, column, term]
                    errors[_ROWS * k + row] += slope * calibration[term]
                    jacobian[_ROWS * k + row, last + term] += slope
        x, y, z = new[2, 0], new[2, 1], new[2, 2]  # "up", in the base's axes
        errors[_ROWS * k + _FLOOR] = x
        errors[_ROWS * k + _FLOOR + 1] = y
        errors[_ROWS * k + _FLOOR + 2] = new[2, 3] - base_height
        by_new[_FLOOR, 4], by_new[_FLOOR, 5], by_new[_FLOOR + 1, 3], by_new[_FLOOR + 1, 5] = -z, y, z, -x
        by_new[_FLOOR + 2, 0], by_new[_FLOOR + 2, 1], by_new[_FLOOR + 2, 2] = x, y, z
        for row in range(3):
            errors[_ROWS * k + _FLOOR + row] /= WHEELS.floor_sigma
            for column in range(6):
                by_new[_FLOOR + row, column] /= WHEELS.floor_sigma
        for at, by_base, mounting in ((6 * k, by_old, old_mounting), (6 * k + 6, by_new, new_mounting)):
            by_pose = product(by_base, adjoint(mounting))
            by_turn = product(by_pose, by_correction)
            for row in range(_ROWS):
                for column in range(6):
                    jacobian[_ROWS * k + row, at + column] = by_pose[row, column]
                for column in range(3, 6):
                    jacobian[_ROWS * k + row, last + column] -= by_turn[row, column]
    return errors, jacobian


@part
def _right_jacobian(twist: np.ndarray) -> np.ndarray:
    """To first order, which serves a mounting that is a few degrees off."""
    result = inverse_right_jacobian(twist)
    for row in range(6):
        for column in range(6):
            result[row, column] = 2 * (row == column) - result[row, column]
    return result


@quick
def _robust_weights(errors: np.ndarray) -> np.ndarray:
    weights = np.empty(len(errors))
    for at in range(0, len(errors), _ROWS):
        step = 0.0
        for row in range(6):
            step += errors[at + row] ** 2
        tilt = errors[at + _FLOOR] ** 2 + errors[at + _FLOOR + 1] ** 2
        height = errors[at + _FLOOR + 2] ** 2
        for row in range(6):
            weights[at + row] = GRAPH.edge_overconfidence / np.sqrt(1 + step / WHEELS.robust_width**2)
        # No heavy tail here: along a hill, the pulls of all keyframes add up, and bend the map flat.
        weights[at + _FLOOR] = weights[at + _FLOOR + 1] = GRAPH.edge_overconfidence * np.exp(
            -tilt / WHEELS.floor_width**2
        )
        weights[at + _FLOOR + 2] = GRAPH.edge_overconfidence / (1 + height / WHEELS.floor_width**2) ** 2
    return weights
