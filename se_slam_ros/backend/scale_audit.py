"""Checks a map's claim to be in metres against the sensors that gave them."""

import math
from collections.abc import Iterable

from se_slam_ros.backend import drift
from se_slam_ros.backend.atlas.maps import Map
from se_slam_ros.backend.factor_source import FactorSource, ScaleAudit
from se_slam_ros.tuning import SCALE


def audit_scale(map_: Map, sources: Iterable[FactorSource], by_marker: ScaleAudit | None = None) -> None:
    """The claim falls if a sensor disagrees with the camera, and neither another one nor measured depths uphold it."""
    audits = [audit for source in sources if (audit := source.audit(map_))]
    sigmas = [audit.sigma for audit in audits if not audit.disagreement]
    is_upheld = min(sigmas, default=1.0) < SCALE.max_metric_sigma
    has_other_metres = map_.fixed or any(place.prior.is_rigid for place in map_.places.values())
    disagreements = [audit.disagreement for audit in audits if audit.disagreement]
    map_.disagreements = (*disagreements, *(audit.doubt for audit in audits if audit.doubt))
    map_.contradicted = bool(disagreements) and not (is_upheld or has_other_metres)
    map_.scale_sigma = min(sigmas) if is_upheld or (sigmas and not (has_other_metres or map_.contradicted)) else None
    if map_.length_sigma:
        map_.scale_sigma = math.hypot(map_.length_sigma, drift.overall_sigma(map_))
    if by_marker and not map_.contradicted:
        map_.disagreements += (by_marker.doubt,)
        map_.scale_sigma = max(map_.scale_sigma or 0.0, by_marker.sigma)
    map_.audited_places = len(map_.places)


def is_due(map_: Map) -> bool:
    """So that a place costs the same in a map of any size."""
    return map_.aligned and len(map_.places) > map_.audited_places * SCALE.audit_growth
