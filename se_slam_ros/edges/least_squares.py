"""Small dense systems inside kernels, as one augmented matrix: H, with g as the last row and column."""

import numpy as np

from se_slam_ros.jit import f32, part, quick


@part
def outer_sums(rows: np.ndarray) -> np.ndarray:
    """The system of weighted `rows`: a Jacobian with a column for each residual, and last the residuals."""
    system = np.empty((len(rows), len(rows)))
    for a in range(len(rows)):
        for b in range(a + 1):
            total = f32(0)
            for k in range(rows.shape[1]):
                total += rows[a, k] * rows[b, k]
            system[a, b] = system[b, a] = total
    return system


@part
def _eliminate(rows: np.ndarray, size: int) -> None:
    """Turn the first `size` rows and columns into the identity. They must be positive definite."""
    for pivot in range(size):
        gain = 1 / rows[pivot, pivot]
        for column in range(rows.shape[1]):
            rows[pivot, column] *= gain
        for row in range(size):
            factor = rows[row, pivot] if row != pivot else 0.0
            for column in range(rows.shape[1]):
                rows[row, column] -= factor * rows[pivot, column]


@part
def newton_step(system: np.ndarray) -> np.ndarray:
    """-H⁻¹g."""
    rows = system.copy()
    step = np.empty(len(system) - 1)
    _eliminate(rows, len(step))
    for row in range(len(step)):
        step[row] = -rows[row, -1]
    return step


@quick
def covariance_of(information: np.ndarray) -> np.ndarray:
    size = len(information)
    rows = np.zeros((size, 2 * size))
    for row in range(size):
        rows[row, size + row] = 1.0
        for column in range(size):
            rows[row, column] = information[row, column]
    _eliminate(rows, size)
    return rows[:, size:].copy()
