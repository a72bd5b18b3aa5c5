"""Points of one host with their matches in several views, as the variables of an optimisation."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges import schur
from se_slam_ros.edges.observations import pack, unpack
from se_slam_ros.geometry import se3
from se_slam_ros.jit import quick

MIN_NOISE = 0.1  # sigmas
NOISE_SAMPLE = 3000  # matches
WIDTH = 3.0  # of the robust weight, in units of the noise measured
DAMPING = 5.0  # of the inverse depths, at a noise of one sigma
STIFFNESS = 1e4  # worth a small part of one edgepoint, it holds a view where no edge does


class Residuals:
    """The `chosen` of some `points`, whose `state` (2, n) is rho and alpha, and their `matches` in some views.

    `poses` are T_view_host (V, 4, 4). With 2 V views, each pose measures a point twice, in two directions.
    """

    def __init__(
        self,
        points: np.ndarray,
        chosen: np.ndarray,
        views: Sequence[np.ndarray],
        matches: np.ndarray,
        state: np.ndarray,
        rho_typical: float,
    ) -> None:
        self.seen = pack(points, chosen, views, matches, state, float(rho_typical))
        self.weights, self.noise = schur.Weights(WIDTH, float(rho_typical), DAMPING), 1.0
        self._stride = 1 + matches.size // NOISE_SAMPLE

    @property
    def state(self) -> tuple[np.ndarray, np.ndarray]:
        """The depths (2, n) and alpha (n,)."""
        return unpack(self.seen, max(1.0, 2 * self.noise))

    @property
    def depth(self) -> np.ndarray:
        return self.state[0]

    def errors(self, poses: np.ndarray, stride: int = 1) -> np.ndarray:
        """The size of the residuals in sigmas, in no order."""
        return schur.errors(self.seen, poses, stride)

    def measure_noise(self, poses: np.ndarray) -> None:
        """Fit the robust weight to the residuals: a blurred camera's inliers are a sharp one's outliers."""
        errors = self.errors(poses, self._stride)
        if len(errors):
            errors.partition(len(errors) // 2)
            self.noise = max(MIN_NOISE, 1.48 * float(errors[len(errors) // 2]))
            self.weights = schur.Weights(WIDTH * self.noise, self.weights.rho, DAMPING * self.noise**2)

    def marginalise(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y and y on the twists of `poses`."""
        return schur.marginalise(self.seen, poses, self.weights)

    def back_substitute(self, poses: np.ndarray, twists: np.ndarray) -> None:
        """Update the edgepoints for poses that have moved by `twists` (V, 6)."""
        schur.back_substitute(self.seen, poses, self.weights, twists)

    def linearise(self, poses: np.ndarray, rounds: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Fit the edgepoints, and then the robust weight, to these poses, and marginalise."""
        for _ in range(rounds):
            self.back_substitute(poses, np.zeros((len(poses), 6)))
            self.measure_noise(poses)
        return self.marginalise(poses)


@quick
def stiffened(Y: np.ndarray, rho_typical: float) -> np.ndarray:
    result = Y.copy()
    for at in range(len(Y)):
        result[at, at] += STIFFNESS * (rho_typical**2 if at % 6 < 3 else 1.0)
    return result


def descend(poses: np.ndarray, Y: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Newton step: the new poses, and the twists (V, 6) that lead to them."""
    twists = -np.linalg.solve(Y, y).reshape(-1, 6)
    return np.array([se3.exp(twist) for twist in twists]) @ poses, twists
