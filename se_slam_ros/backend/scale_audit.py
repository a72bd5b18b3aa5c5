"""Checks a map's claim to be in metres against the sensors that gave them."""

import math
from collections.abc import Sequence
from itertools import islice

from se_slam_ros.backend import drift
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import FactorSource, ScaleAudit
from se_slam_ros.tuning import SCALE


def is_due(map_: Map, sources: Sequence[FactorSource]) -> bool:
    """After each new place. Audits get rarer as the map grows, so that a place costs the same in any map."""
    if not map_.aligned:
        return False
    recent = list(islice(reversed(map_.places.values()), SCALE.recent_places))[::-1]
    if not map_.disagreements and recent[-1].sensor_factors and recent[-1].prior.is_contradicted():
        # In a large map, a fault that has just begun is a small share.
        _audits(map_, Map(id=0, places={place.keyframe.id: place for place in recent}), sources)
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


def _audits(map_: Map, part: Map, sources: Sequence[FactorSource]) -> dict[str, ScaleAudit]:
    """By sensor. A disagreement stays with the map: later on, the optimiser may hide it by bending the path."""
    audits = {source.name: audit for source in sources if (audit := source.audit(part))}
    map_.disagreements |= {name: audit.disagreement for name, audit in audits.items() if audit.disagreement}
    return audits
