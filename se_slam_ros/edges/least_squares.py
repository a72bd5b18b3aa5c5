"""Small dense systems inside kernels, as one augmented matrix: H, with g as the last row and column."""

import numpy as np

from se_slam_ros.jit import f32, kernel


@kernel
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


@kernel
def newton_step(system: np.ndarray) -> np.ndarray:
    """-H⁻¹g, by elimination."""
    rows = system.copy()
    size = len(system) - 1
    for pivot in range(size):
        for row in range(size):
            factor = (row != pivot) * rows[row, pivot] / rows[pivot, pivot]
            for column in range(size + 1):
                rows[row, column] -= factor * rows[pivot, column]
    step = np.empty(size)
    for row in range(size):
        step[row] = -rows[row, size] / rows[row, row]
    return step
