"""The one check of every Jacobian."""

import numpy as np


def numerical_jacobian(function, size, step=1e-6):
    """Central differences, at zero, of a function of `size` numbers. They make the last axis of the result."""
    columns = [np.subtract(function(nudge), function(-nudge), dtype=float) for nudge in step * np.eye(size)]
    return np.stack(columns, axis=-1) / (2 * step)


def assert_jacobian(analytic, function, step=1e-6, tolerance=1e-6):
    """`analytic` is the derivative of `function` at zero, to a share of each column's largest entry."""
    numerical = numerical_jacobian(function, analytic.shape[-1], step)
    sizes = np.abs(numerical).reshape(-1, numerical.shape[-1]).max(axis=0)
    assert sizes.min() > 0, "a variable has no effect, so its column checks nothing"
    np.testing.assert_allclose(analytic / sizes, numerical / sizes, rtol=0, atol=tolerance)
