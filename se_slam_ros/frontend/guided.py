"""One step of edge tracking that another sensor guides: its motion is the first guess, and a term of the alignment."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from se_slam_ros.edges.alignment import Alignment, Expected
from se_slam_ros.frontend.frame import Frame
from se_slam_ros.frontend.frame_to_frame import Search, adopt
from se_slam_ros.geometry import se3
from se_slam_ros.motion.motion import Motion
from se_slam_ros.tuning import FUSION, TRACKING


class Verdict(Enum):
    AGREED = auto()
    OVERRULED = auto()  # the edges show another motion
    BLIND = auto()  # the edges show none


class Guided(NamedTuple):
    verdict: Verdict
    motion: Motion


def judge(
    old: Frame, new: Frame, motion: Motion, otherwise: Motion | None, slipping: bool = False
) -> tuple[Verdict, Alignment, Search]:
    """Align `new` to `old` near `motion`, unless the whole view shows it to be wrong. Then it is like `otherwise`."""
    search = Search(old, new, _expected(motion))
    near = search.or_relit(search.from_guess(motion.T), motion.T)
    if (
        otherwise
        and near.visible >= TRACKING.min_inliers
        and (near.share < FUSION.sure_inlier_ratio or motion.surprise(otherwise.T) > FUSION.max_mahalanobis)
    ):
        alone = Search(old, new, _expected(otherwise))
        free = alone.from_guess(otherwise.T)
        convincing = free.share > TRACKING.good_inlier_ratio and free.inliers >= TRACKING.min_inliers
        if convincing and motion.surprise(free.T) > FUSION.max_mahalanobis:
            won, lost = search.votes(free.T, near.T)
            if won > lost if slipping else won >= FUSION.overruling_majority * max(lost, 1):
                return Verdict.OVERRULED, free, alone
    seen = near.share >= TRACKING.min_inlier_ratio and near.inliers >= TRACKING.min_inliers
    return Verdict.AGREED if seen else Verdict.BLIND, near, search


def follow_guided(
    old: Frame, new: Frame, motion: Motion, otherwise: Motion | None, slipped_s: float, scene_depth: float
) -> Guided:
    """Give `new` its pose, and whatever matches and depths are to be had. It never fails.

    The sensor has been overruled for the last `slipped_s` seconds. New edges are taken to be within `scene_depth`,
    however far the others seem, as those of a person who walks ahead do.
    """
    if not (len(old.edgemap) and len(new.edgemap)):
        new.T_segment_camera = se3.orthonormal(old.T_segment_camera @ se3.inverse(motion.T))
        return Guided(Verdict.BLIND, motion)
    verdict, found, search = judge(old, new, motion, otherwise, slipped_s > 0)
    if verdict is Verdict.OVERRULED and (ratio := _scale_at_fault(found.T, motion, slipped_s)):
        old.depth = old.depth * np.float32(ratio)
        verdict, found, search = judge(old, new, motion, None)
    if verdict is Verdict.BLIND:
        adopt(old, new, search, motion.T, False, 1 / scene_depth)
        return Guided(verdict, motion)
    return Guided(
        verdict,
        Motion(
            adopt(old, new, search, found.T, True, 1 / scene_depth),
            FUSION.edge_overconfidence * np.linalg.inv(found.information),
        ),
    )


def _expected(motion: Motion) -> Expected:
    return Expected(motion.T, FUSION.edge_overconfidence * np.linalg.inv(motion.covariance))


def _scale_at_fault(T_seen: np.ndarray, motion: Motion, slipped_s: float) -> float | None:
    """How many times too long the camera sees a step, if its depths are more likely wrong than the sensor.

    The two then differ in length alone. Slip makes the true step shorter, and does not last.
    """
    seen, given = T_seen[:3, 3], motion.T[:3, 3]
    ratio = float(seen @ given / (given @ given + 1e-18))
    in_doubt = 1 < ratio < FUSION.max_depth_ratio or (
        FUSION.min_depth_ratio < ratio < 1 and slipped_s > FUSION.max_slip_s
    )
    return ratio if in_doubt and seen @ given > 0.95 * np.linalg.norm(seen) * np.linalg.norm(given) else None
