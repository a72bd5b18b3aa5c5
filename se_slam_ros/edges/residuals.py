"""Points of one host with their matches in several views, as the variables of an optimisation."""

from collections.abc import Sequence

import numpy as np

from se_slam_ros.edges.observations import Observations, pack, unpack
from se_slam_ros.edges.schur import Weights, back_substitute, errors, marginalise
from se_slam_ros.geometry import se3
from se_slam_ros.jit import f32, inline, kernel, quick
from se_slam_ros.tuning import BUNDLE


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
        measured: np.ndarray | None = None,
    ) -> None:
        self.seen = pack(points, chosen, views, matches, state, float(rho_typical), measured)
        self.weights = Weights(BUNDLE.robust_width, float(rho_typical), BUNDLE.depth_damping)
        self.noise = 1.0
        self._stride = 1 + matches.size // BUNDLE.noise_sample

    @property
    def state(self) -> tuple[np.ndarray, np.ndarray]:
        """The depths (2, n) and alpha (n,)."""
        return unpack(self.seen, max(1.0, 2 * self.noise))

    @property
    def depth(self) -> np.ndarray:
        return self.state[0]

    def errors(self, poses: np.ndarray) -> np.ndarray:
        """The size of the residuals in sigmas, in no order."""
        return errors(self.seen, poses, 1)

    def back_substitute(self, poses: np.ndarray, twists: np.ndarray) -> None:
        """Update the edgepoints for poses that have moved by `twists` (V, 6)."""
        back_substitute(self.seen, poses, self.weights, twists)

    def linearise(self, poses: np.ndarray, rounds: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Fit the edgepoints, and then the robust weight, to these poses, and marginalise."""
        Y, y, self.noise = _linearise(self.seen, poses, self.weights, self.noise, rounds, self._stride)
        self.weights = Weights(
            BUNDLE.robust_width * max(self.noise, BUNDLE.min_kernel_noise),
            self.weights.rho,
            BUNDLE.depth_damping * max(self.noise, BUNDLE.min_kernel_noise) ** 2,
        )
        return Y, y


@kernel
def _linearise(
    seen: Observations, poses: np.ndarray, weights: Weights, noise: float, rounds: int, stride: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """The weights follow the noise: a blurred camera's inliers are a sharp one's outliers."""
    for _ in range(rounds):
        back_substitute(seen, poses, weights, np.zeros((len(poses), 6)))
        sizes = errors(seen, poses, stride)
        noise = max(BUNDLE.min_noise, 1.48 * _median(sizes)) if len(sizes) else noise
        weights = Weights(
            BUNDLE.robust_width * max(noise, BUNDLE.min_kernel_noise),
            weights.rho,
            BUNDLE.depth_damping * max(noise, BUNDLE.min_kernel_noise) ** 2,
        )
    Y, y = marginalise(seen, poses, weights)
    return Y, y, noise


@inline
def _median(sizes: np.ndarray) -> float:
    """Of positive numbers, to 0.1%, by bisection between 2⁻⁸ and 2⁸. Each count vectorises, which no sort does."""
    low = f32(2**-8)
    high = f32(2**8)
    for _ in range(14):
        middle = np.sqrt(low * high)
        below = np.int32(0)
        for k in range(len(sizes)):
            below = np.int32(below + (sizes[k] < middle))
        low, high = (middle, high) if 2 * below <= len(sizes) else (low, middle)
    return float(high)


@quick
def damped(Y: np.ndarray, rho_typical: float) -> np.ndarray:
    result = Y.copy()
    for at in range(len(Y)):
        result[at, at] += BUNDLE.pose_damping * (rho_typical**2 if at % 6 < 3 else 1.0)
    return result


def gauss_newton_step(poses: np.ndarray, Y: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Gauss-Newton step: the new poses, and the twists (V, 6) that lead to them."""
    twists = -np.linalg.solve(Y, y).reshape(-1, 6)
    return np.array([se3.exp(twist) for twist in twists]) @ poses, twists
