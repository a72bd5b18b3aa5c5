"""Which loops to believe, and what each does: tie two places, mend a broken scale, join two maps, or undo a join.

Two loops that agree on a large error of scale are accepted at any chi-square, since a place that only looks alike has
the same size. The older loops that then do not fit are dropped.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from se_slam_ros.backend import closure, drift
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.graph.keyframe import count_users
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import ScaleStep
from se_slam_ros.backend.segment_mapper import SegmentMapper, moving_with
from se_slam_ros.geometry import se3
from se_slam_ros.messages import Loop
from se_slam_ros.states import Event, Localisation, Scale, after
from se_slam_ros.tuning import CLOSURE, SCALE


class LoopConstraint(NamedTuple):
    """What a loop says."""

    loop: Loop
    prior: RelativePrior
    place: MappedPlace
    old: MappedPlace
    S_true_map: np.ndarray  # the correction of `place`

    @property
    def growth(self) -> float:
        return math.log(se3.scale_of(self.S_true_map))

    def similarity(self, rigid: bool) -> np.ndarray:
        """The correction. Between two frames in metres it has no scale."""
        return closure.similarity(self.loop, self.place, self.old, rigid=True) if rigid else self.S_true_map

    def tie_scales(self, growth: float) -> None:
        """If depths have measured the scale, and no other sensor does."""
        if self.loop.scale_measured and not (self.place.sensor_factors or self.old.sensor_factors):
            step = ScaleStep(self.old.prior.scale, self.place.prior.scale, SCALE.min_sigma, growth)
            self.place.loop_steps[self.prior] = step

    def agrees(self, other: "LoopConstraint") -> bool:
        return same_correction(self.place, self.old, self.S_true_map, other.S_true_map)


def same_correction(place: MappedPlace, old: MappedPlace, S: np.ndarray, S_other: np.ndarray) -> bool:
    """Whether two similarities take `place` to much the same pose and size, beside `old`."""
    T = place.keyframe.T_map_camera
    depth = old.prior.present_unit() / old.prior.rho_typical
    offset = se3.relative(se3.moved(S, T), se3.moved(S_other, T))
    apart = np.linalg.norm(offset[:3, 3]) / depth, np.arccos(np.clip(np.trace(offset) / 2 - 1, -1, 1))
    return bool(max(abs(math.log(se3.scale_of(S) / se3.scale_of(S_other))), *apart) < CLOSURE.same_correction)


class Linker:
    def __init__(self, atlas: Atlas, finished: bool = False) -> None:
        """Unless the atlas is `finished`, it closes loops only in the map that the camera is in."""
        self._atlas = atlas
        self._finished = finished
        self._refused: list[LoopConstraint] = []  # the last few
        self._seam: int | None = None  # the first keyframe of the part that was last joined on

    def link(self, loop: Loop, mapper: SegmentMapper | None, localize_only: bool) -> Map | list[MappedPlace] | None:
        """Returns what has moved: a whole map, or some places. None if the loop is refused."""
        current = self._atlas.find(loop.current)
        candidate = self._atlas.find(loop.candidate)
        if not (current and candidate):
            return None
        map_, place = current
        old_map, old = candidate
        mapper = mapper if mapper and mapper.place and mapper.map in (map_, old_map) else None
        movable = not localize_only or (old_map.metric and all(each.temporary for each in map_.places.values()))
        is_allowed = bool(mapper or self._finished) if map_ is old_map else movable
        if not is_allowed or (prior := closure.joint_prior(loop, place, old)) is None:
            return None
        rigid = map_ is old_map and place.prior.is_rigid and old.prior.is_rigid
        constraint = LoopConstraint(loop, prior, place, old, closure.similarity(loop, place, old, rigid))
        if map_ is not old_map:
            moved: Map | list[MappedPlace] | None = self._join(constraint, map_, old_map, mapper, localize_only)
        else:
            moved = self._close(constraint, map_, mapper, localize_only)
        if moved is not None:
            count_users(prior.keyframes, +1)
            place.loops.append(prior)
            place.redundant |= loop.redundant
            old.redundant = False  # it carries a loop now
            if map_ is old_map and old.scale is Scale.TIED and loop.scale_measured:
                for mended in filter(None, (place, mapper.place if mapper else None)):
                    mended.scale = after(mended.scale, Event.SCALE_MEASURED)
        return moved

    def _close(
        self, constraint: LoopConstraint, map_: Map, mapper: SegmentMapper | None, localize_only: bool
    ) -> Map | list[MappedPlace] | None:
        prior = constraint.prior
        if mapper and constraint.place.prior in mapper.graph.priors and prior.displacement() < CLOSURE.small_drift:
            with moving_with(mapper):
                constraint.tie_scales(constraint.growth)
                mapper.graph.loops.append(prior)
                mapper.graph.solve()
            return mapper.active_places()
        votes = 1 + sum(constraint.agrees(other) for other in self._refused if other.place is not constraint.place)
        if mapper and not localize_only and self._contradicts_join(constraint, map_, votes):
            return self._join_again(constraint, mapper)
        free = not (
            localize_only
            or any(place.sensor_factors for place in drift.between(map_, constraint.old, constraint.place))
        )
        confirmed = free and votes > 1 and abs(constraint.growth) > CLOSURE.broken_scale
        if confirmed or closure.plausible(prior, map_, constraint.old, constraint.place):
            heavy = free and max(prior.displacement(), abs(constraint.growth)) > CLOSURE.large_drift
            guess = (
                partial(drift.spread, map_, constraint.old, constraint.place, constraint.S_true_map) if heavy else None
            )
            with moving_with(mapper):
                constraint.tie_scales(constraint.growth)
                whole = closure.WholeGraph(map_, localize_only)
                closed = whole.close(prior, not confirmed, guess)
                if confirmed:
                    whole.drop_inconsistent_loops()
                if closed and heavy:
                    whole.relinearise_displaced()
            if closed:
                if mapper:
                    mapper.remarginalise(whole)
                self._refused = []
                return map_
        constraint.place.loop_steps.pop(prior, None)
        self._refused = [*self._refused[-9:], constraint]
        return None

    def _join(
        self, constraint: LoopConstraint, new: Map, old: Map, mapper: SegmentMapper | None, localize_only: bool
    ) -> Map:
        """The map that began first keeps its frame, since that is the one that users have; but metres beat age."""
        unit = constraint.old.prior.unit
        with moving_with(mapper):
            if old.world.level and not old.aligned and new.aligned:
                old = self._atlas.align(old, old.S_world_map, Event.FLOOR_FOUND)
            S_old_new = constraint.similarity(rigid=old.in_metres and new.in_metres)
            if _precedence(new) < _precedence(old):
                old, new, S_old_new = new, old, np.linalg.inv(S_old_new)
            first = min(keyframe.id for keyframe in new.keyframes)
            self._seam = first if first > max(old.places) else None
            self._refused = []
            self._atlas.merge(old, new, S_old_new)
            if mapper:
                mapper.segment.map = old
                mapper.backfill_sensors()
            constraint.tie_scales(0.0)
            constraint.prior.unit *= constraint.old.prior.unit / unit
            whole = closure.WholeGraph(old, localize_only)
            whole.close(constraint.prior, checked=False)  # the only tie of two maps contradicts nothing
        if mapper:
            mapper.remarginalise(whole)
        return old

    def _ties(self, map_: Map) -> list[tuple[MappedPlace, RelativePrior]]:
        seam = self._seam or 0
        return [(p, loop) for id_, p in map_.places.items() for loop in p.loops if loop.host.id < seam <= id_]

    def _contradicts_join(self, constraint: LoopConstraint, map_: Map, votes: int) -> bool:
        """Whether more loops put the part that was joined on elsewhere than hold it where it is."""
        if self._seam is None or not constraint.old.keyframe.id < self._seam <= constraint.place.keyframe.id:
            return False
        joined = [place for id_, place in map_.places.items() if id_ >= self._seam]
        separable = all(keyframe.id >= self._seam for place in joined for keyframe in place.prior.keyframes)
        return separable and constraint.prior.displacement() > CLOSURE.max_drift and votes > len(self._ties(map_))

    def _join_again(self, constraint: LoopConstraint, mapper: SegmentMapper) -> Map:
        map_ = mapper.map
        seam = self._seam or 0
        for place, tie in self._ties(map_):
            place.drop_loop(tie)
        part = Map(id=0, places={id_: place for id_, place in map_.places.items() if id_ >= seam})
        with moving_with(mapper):
            part.move(constraint.similarity(rigid=map_.in_metres))
            constraint.tie_scales(0.0)
            whole = closure.WholeGraph(map_, localize_only=False)
            whole.close(constraint.prior, checked=False)
        mapper.remarginalise(whole)
        self._refused = []
        return map_


def _precedence(map_: Map) -> tuple[bool, bool, bool, int]:
    """The lowest keeps its frame in a merge. While a robot looks for itself, the user's latest word counts."""
    age = -min(map_.places) if map_.localisation is Localisation.HINTED else min(map_.places)
    return not map_.aligned, not map_.metric, map_.localisation is not Localisation.LOCALISED, age
