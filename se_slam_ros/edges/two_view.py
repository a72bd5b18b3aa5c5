"""The motion between two views of matched corners, which are unit bearings (N, 3). It only seeds the edges."""

import cv2
import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.messages import RHO
from se_slam_ros.tuning import START

TRIALS = 150  # of RANSAC: enough while half of the matches are right


def two_view_motions(a: np.ndarray, b: np.ndarray, noise: float) -> list[np.ndarray]:
    """Candidates for T_b_a from the essential matrix and the homography, at a median depth of 1. `noise` is in rad."""
    ahead = (a[:, 2] > 0.3) & (b[:, 2] > 0.3)
    a, b = a[ahead], b[ahead]
    if len(a) < START.min_corners:
        return []
    flat_a = a[:, :2] / a[:, 2:]
    flat_b = b[:, :2] / b[:, 2:]
    motions: list[tuple[np.ndarray, np.ndarray]] = []
    essential, _ = cv2.findEssentialMat(flat_a, flat_b, np.eye(3), cv2.USAC_ACCURATE, 0.99, noise, TRIALS)
    if essential is not None:
        first, second, t = cv2.decomposeEssentialMat(essential[:3])
        R = max(first, second, key=np.trace)  # the other is turned half round
        motions += [(R, t), (R, -t)]
    homography, _ = cv2.findHomography(flat_a, flat_b, cv2.USAC_FAST, 3 * noise, maxIters=TRIALS)
    if homography is not None:
        _, rotations, translations, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
        motions += zip(rotations, translations, strict=True)
    poses = []
    for R, t in motions:
        T = np.block([[R, t], [0, 0, 0, 1]])
        rho = triangulate(a, b, T, noise)[RHO, epipolar_errors(a, b, T) < 2 * noise]
        if len(rho) and np.mean(rho > 0) > 0.75:
            poses.append(se3.scaled(T, float(np.median(rho))))
    return poses


def triangulate(a: np.ndarray, b: np.ndarray, T_b_a: np.ndarray, noise: float) -> np.ndarray:
    """Inverse depths (2, N) along `a`, with their sigmas. One that is behind the camera is negative."""
    across = np.cross(b, T_b_a[:3, 3])
    parallax = np.linalg.norm(across, axis=1) + 1e-9
    return np.stack([-np.sum(across * np.cross(b, a @ T_b_a[:3, :3].T), axis=1) / parallax**2, noise / parallax])


def epipolar_errors(a: np.ndarray, b: np.ndarray, T_b_a: np.ndarray) -> np.ndarray:
    """The angle between each bearing of `b` and the epipolar plane of its match."""
    normals = np.cross(T_b_a[:3, 3], a @ T_b_a[:3, :3].T)
    return np.asarray(np.abs(np.sum(normals * b, axis=1)) / (np.linalg.norm(normals, axis=1) + 1e-18))


def bent(poses: np.ndarray, T_last: np.ndarray) -> np.ndarray:
    """The poses (V, 4, 4), changed in proportion to their baselines so that the last becomes `T_last`."""
    change = se3.log(T_last @ se3.inverse(poses[-1]))
    shifts = poses[:, :3, 3]
    shares = shifts @ shifts[-1] / (shifts[-1] @ shifts[-1] + 1e-12)
    return np.array([se3.exp(share * change) @ T for share, T in zip(shares, poses, strict=True)])
