"""Checks a map's claim to be in metres against the sensors that gave them.

The optimum leaves a disagreement with the weaker of sensor and camera. So the audit asks the sensor's residuals, each
new prior's, and the depths that a new prior shares with the last.
"""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from se_slam_ros.backend import drift
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.factor_source import FactorSource, ScaleAudit
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA
from se_slam_ros.tuning import SCALE


def watch(map_: Map, place: MappedPlace, sources: Sequence[FactorSource]) -> bool:
    """Judge a new place. True if an audit is due: these get rarer as the map grows, so a place always costs the same.

    It is judged only now, since loops later move a prior far from where its quadratic holds.
    """
    if not map_.aligned:
        return False
    place.disagreeing = frozenset(s.name for s in sources if s.name in place.sensor_factors and s.disagrees(place))
    recent = list(islice(reversed(map_.places.items()), SCALE.recent_places))[::-1]
    if place.sensor_factors and len(recent) > 1:
        place.growth = _growth(recent[-2][1], place)
    # In a large map, a fault that has just begun is a small share.
    if not map_.disagreements and (place.disagreeing or abs(place.growth) > SCALE.max_growth / SCALE.growth_places):
        _audits(map_, Map(id=0, places=dict(recent)), sources)
        if map_.disagreements:
            return True
    return len(map_.places) > map_.audited_places * SCALE.audit_growth


def audit_scale(map_: Map, sources: Sequence[FactorSource], by_marker: ScaleAudit | None = None) -> None:
    """The claim falls if a sensor disagrees with the camera, and neither another one nor measured depths uphold it."""
    sigmas = [audit.sigma for name, audit in _audits(map_, map_, sources).items() if name not in map_.disagreements]
    is_upheld = min(sigmas, default=1.0) < SCALE.max_metric_sigma
    has_other_metres = map_.fixed or any(place.prior.is_rigid for place in map_.places.values())
    map_.contradicted = bool(map_.disagreements) and not (is_upheld or has_other_metres)
    map_.scale_sigma = min(sigmas) if is_upheld or (sigmas and not (has_other_metres or map_.contradicted)) else None
    if map_.length_sigma:
        map_.scale_sigma = math.hypot(map_.length_sigma, drift.overall_sigma(map_))
    map_.doubt = by_marker.disagreement if by_marker and not map_.contradicted else ""
    if by_marker and map_.doubt:
        map_.scale_sigma = max(map_.scale_sigma or 0.0, by_marker.sigma)
    map_.audited_places = len(map_.places)


def _growth(last: MappedPlace, place: MappedPlace) -> float:
    """The log of how much larger it has the edges that both have measured. It is 0 if those are few."""
    prior = place.prior
    if last.keyframe not in prior.views:
        return 0.0
    matches = prior.matches[prior.views.index(last.keyframe)]
    rows = np.flatnonzero(matches != NO_MATCH)
    ours, theirs = prior.depth[:, rows], last.depth[:, matches[rows]]
    are_known = (ours[SIGMA] < SCALE.growth_sigma * ours[RHO]) & (theirs[SIGMA] < SCALE.growth_sigma * theirs[RHO])
    rows, rho = rows[are_known], theirs[RHO, are_known]
    if len(rows) < SCALE.min_growth_points:
        return 0.0
    points = prior.host.edgemap.bearings[prior.chosen[rows]] * (prior.present_unit() / prior.depth[RHO, rows, None])
    seen = se3.transform(se3.relative(last.keyframe.T_map_camera, prior.host.T_map_camera), points)
    return float(np.log(np.median(np.linalg.norm(seen, axis=1) * rho) / last.prior.present_unit()))


def _audits(map_: Map, part: Map, sources: Sequence[FactorSource]) -> dict[str, ScaleAudit]:
    """By sensor. A disagreement stays with the map: later on, the optimiser may hide it by bending the path."""
    audits = {source.name: audit for source in sources if (audit := source.audit(part))}
    map_.disagreements |= {name: audit.disagreement for name, audit in audits.items() if audit.disagreement}
    return audits
