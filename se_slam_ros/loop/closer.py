"""The loop closer: revisits that the pose predicts, loops that features suggest, and relocalisation.

While revisits succeed, features are searched for only now and then, since they can then only add a place that the pose
contradicts. After a turn, a keyframe's own depths are guesses and the map's are measured, so a loop of a map that is
not in metres may tie the pose alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from se_slam_ros.config import Config
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import ANY_LIGHT
from se_slam_ros.edges.association import associate
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.edges.seeding import pose_from_features
from se_slam_ros.geometry import se3
from se_slam_ros.loop.floor_plan import match_plans
from se_slam_ros.loop.memory import KnownKeyframe, Memory
from se_slam_ros.loop.seed import seeded_guesses
from se_slam_ros.loop.verification import View, background, pose_from_edges, relative_scale
from se_slam_ros.messages import SIGMA, Loop, MapUpdate, Placement, Query, Relocalisation
from se_slam_ros.states import Localisation, Scale
from se_slam_ros.tuning import CLOSURE, FLOOR_PLAN, LOOPS, TRACKING


class LoopCloser:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._memory = Memory()
        self._maps: dict[int, Placement] = {}  # by id
        self._searches = self._revisits = 0
        self._fresh: list[int] = []  # the newest keyframes, without those of a loaded map

    def update(self, update: MapUpdate) -> list[Loop]:
        """Take in the back end's changes, and look for the newest keyframe among the old."""
        self._memory.apply(update)
        self._maps[update.placement.map_id] = update.placement
        if update.whole or not update.keyframes:
            return []
        self._fresh = [*self._fresh, *(keyframe.id for keyframe in update.keyframes)][-LOOPS.recent :]
        current = self._memory.known.get(self._fresh[-1])
        if current is None:
            return []
        view = current.view()
        excluded = {current.keyframe.id, *current.keyframe.window.tolist()}
        for id_, known in self._memory.known.items():
            is_recent = id_ in self._fresh and not _can_repair(known, current)
            if known.map_id == current.map_id and (is_recent or _can_repair(current, known)):
                excluded.add(id_)
        near, seen = self._memory.in_sight(current, view, excluded)
        revisit = self._revisit(current, view, near, seen) if self.config.revisits else None
        if revisit:  # then a keyframe is news only if it looks alike though the pose does not put it in sight
            excluded |= {known.keyframe.id for known, row in zip(near, seen, strict=True) if row.any()}
        self._revisits = self._revisits + 1 if revisit else 0
        searching = (
            self.config.loops
            and not self._revisits % LOOPS.search_period
            and not excluded.issuperset(self._memory.known)
        )
        min_score = LOOPS.contradicting_score if revisit else 0.0
        recognised = self._recognise(current, view, excluded, min_score) if searching else None
        if recognised and not revisit:
            recognised = _with_redundancy(recognised, near, seen)
        if revisit:
            for known in compress(near, seen.mean(axis=1) >= LOOPS.min_overlap):
                known.revisits += 1
        localisation = update.placement.localisation
        if not recognised and localisation is not Localisation.LOCALISED:
            recognised = self._find_robot(current, view, localisation is Localisation.HINTED)
        return [loop for loop in (revisit, recognised) if loop]

    def repairs(self) -> Iterator[Loop]:
        """Revisits from each keyframe whose scale is degenerate, also to those that came after it."""
        known = self._memory.known
        for current in list(known.values()):
            if current.scale is Scale.DEGENERATE:
                view = current.view()
                excluded = {id_ for id_, other in known.items() if other.scale is Scale.DEGENERATE}
                excluded.update(current.keyframe.window.tolist())
                if loop := self._revisit(current, view, *self._memory.in_sight(current, view, excluded)):
                    yield replace(loop, redundant=False)

    def joins(self) -> Iterator[Loop]:
        """Loops between two maps, looked for from every keyframe and more patiently than while tracking."""
        yield from self._joins_past_movers()
        known = self._memory.known
        for current in list(known.values()):
            own = {id_ for id_, other in known.items() if other.map_id == current.map_id}
            if len(own) < len(known) and (
                loop := self._recognise(current, current.view(), own, 0.0, 2 * LOOPS.candidates)
            ):
                yield loop

    def _joins_past_movers(self) -> Iterator[Loop]:
        """Where a person has parted two maps, only what is behind that person agrees. The best fit comes first."""
        fits = []
        for current, known in self._parted_pairs():
            view, old = background(current.view()), known.view()
            T = pose_from_features(old, view.edgemap, view.features) if _has_depths(view) else None
            old = background(old)
            if T is not None and (found := pose_from_edges(old, view.edgemap, T, LOOPS.metric_inlier_ratio)):
                fits.append((found, current, view, known, old))
        for found, current, view, known, old in sorted(fits, key=lambda fit: -fit[0].inlier_ratio):
            if current.map_id != known.map_id and (
                loop := self._verified(current, view, known, old, found.T, LOOPS.metric_inlier_ratio)
            ):
                yield loop

    def _parted_pairs(self) -> Iterator[tuple[KnownKeyframe, KnownKeyframe]]:
        """Keyframes that look alike, to either side of a loss between two maps in metres."""
        keyframes = [known for known in self._memory.known.values() if self._metres(known)]
        for index, current in enumerate(keyframes):
            around = keyframes[max(index - LOOPS.parted, 0) : index + LOOPS.parted + 1]
            if others := {known.keyframe.id for known in around if known.map_id != current.map_id}:
                scored = self._memory.alike(current.keyframe.features)
                alike = (known for known, _ in scored if known.keyframe.id in others)
                yield from ((current, known) for known in islice(alike, LOOPS.candidates))

    def relocalise(self, query: Query) -> Relocalisation | None:
        edgemap = Edgemap(query.edges, query.camera)
        for known, T in self._guesses(query, edgemap):
            old = known.view()
            found = pose_from_edges(old, edgemap, T)
            if found and (found.inlier_ratio > LOOPS.overruling_inlier_ratio or not query.has_pose):
                matches = associate(old.edgemap, known.keyframe.depth, edgemap, found.T, ANY_LIGHT)
                depth = depths.carry(edgemap.points, matches, old.edgemap.points, old.depth, found.T)
                depths.guess_unknown(edgemap.points, depth, depths.typical(old.depth))
                return Relocalisation(
                    run=query.run,
                    number=query.number,
                    keyframe=known.keyframe.id,
                    T_keyframe_camera=se3.inverse(found.T),
                    depth=depth,
                    placement=self._placement(known),
                )
        return None

    def _guesses(self, query: Query, edgemap: Edgemap) -> Iterator[tuple[KnownKeyframe, np.ndarray]]:
        """Keyframes that the query may see, with guesses of T_query_keyframe: the user's, then by features."""
        if query.T_world_guess is not None:
            yield from seeded_guesses(self._memory.known.values(), self._maps, query.T_world_guess)
        alike = [
            pair for pair in self._memory.alike(query.features) if pair[0].scale is Scale.TIED or not query.has_pose
        ]
        for known, score in alike[: LOOPS.candidates + 1]:
            if (
                score >= LOOPS.min_score
                and (T := pose_from_features(known.view(), edgemap, query.features)) is not None
            ):
                yield known, T

    def _revisit(self, current: KnownKeyframe, view: View, near: list[KnownKeyframe], seen: np.ndarray) -> Loop | None:
        """By edges alone, from the predicted pose. An older keyframe is worth more, since more drift lies between."""
        overlaps = seen.mean(axis=1)
        good = np.flatnonzero(overlaps >= max(LOOPS.min_overlap, 0.75 * overlaps.max(initial=0)))
        if not len(good):
            return None
        for index in dict.fromkeys([min(good, key=lambda index: near[index].keyframe.id), overlaps.argmax()]):
            known = near[index]
            T = se3.scaled(se3.relative(current.T_map_camera, known.T_map_camera), 1 / known.unit)
            if loop := self._verified(current, view, known, known.view(), T, LOOPS.min_inlier_ratio):
                return _with_redundancy(loop, near, seen)
        return None

    def _recognise(
        self, current: KnownKeyframe, view: View, excluded: set[int], min_score: float, tries: int = LOOPS.candidates
    ) -> Loop | None:
        alike = self._memory.alike(view.features)
        candidates = (
            known
            for known, score in alike
            if score >= max(min_score, LOOPS.min_score) and known.keyframe.id not in excluded
        )
        for known in islice(candidates, tries):
            old = known.view()
            share = self._least_share(current, view, known)
            T = pose_from_features(old, view.edgemap, view.features)
            if T is not None and (loop := self._verified(current, view, known, old, T, share)):
                return loop
        return None

    def _least_share(self, current: KnownKeyframe, view: View, known: KnownKeyframe) -> float:
        """Of inliers. Two maps often overlap only in the blur that parted them, or around the person who did."""
        if known.map_id == current.map_id:
            return LOOPS.min_inlier_ratio
        has_lengths = self._metres(current) and self._metres(known) and _has_depths(view)
        return LOOPS.metric_inlier_ratio if has_lengths else TRACKING.min_inlier_ratio

    def _find_robot(self, current: KnownKeyframe, view: View, hinted: bool) -> Loop | None:
        """In an older map, without features: where a user has said that it is, or where the plan of its edges fits."""
        others = [known for known in self._memory.known.values() if known.map_id != current.map_id]
        others = [known for known in others if self._placement(known).world.level]
        for T_world_camera in self._robot_poses(current, others, hinted) if others else ():
            for known, T in seeded_guesses(others, self._maps, T_world_camera):
                if loop := self._verified(current, view, known, known.view(), T, LOOPS.min_inlier_ratio):
                    return loop
        return None

    def _robot_poses(self, current: KnownKeyframe, others: list[KnownKeyframe], hinted: bool) -> Iterator[np.ndarray]:
        if hinted:
            yield current.T_map_camera
        self._searches += 1
        if self.config.loops and self._searches % FLOOR_PLAN.period == 0:
            middle = others[self._searches * 37 % len(others)]  # a large map is searched part by part
            S_world_map = self._maps[middle.map_id].S_world_map
            origin = current.T_map_camera[:3, 3] * (1, 1, 0)
            mapped = se3.transform(S_world_map, np.vstack([k.points() for k in others if k.map_id == middle.map_id]))
            own = [known for known in self._memory.known.values() if known.map_id == current.map_id][
                -FLOOR_PLAN.keyframes :
            ]
            seen = np.vstack([known.points() for known in own]) - origin
            if (T := match_plans(mapped, (S_world_map @ middle.T_map_camera)[:2, 3], seen)) is not None:
                yield T @ se3.exp(np.append(-origin, np.zeros(3))) @ current.T_map_camera

    def _metres(self, known: KnownKeyframe) -> float | None:
        """The length of the unit of its depths, if its map is metric."""
        map_ = self._maps.get(known.map_id)
        return known.unit * se3.scale_of(map_.S_world_map) if map_ and map_.metric else None

    def _verified(
        self,
        current: KnownKeyframe,
        view: View,
        known: KnownKeyframe,
        old: View,
        T_guess: np.ndarray,
        min_ratio: float,
    ) -> Loop | None:
        found = pose_from_edges(old, view.edgemap, T_guess, min_ratio)
        ours = self._metres(current)
        theirs = self._metres(known)
        if not found:
            return None
        scale = relative_scale(old, view, found.T, min_ratio)
        if ours and theirs and current.map_id != known.map_id:
            if not _has_depths(view):
                scale = ours / theirs
            elif scale and abs(scale * theirs / ours - 1) > CLOSURE.broken_scale:
                return None
        measured = scale is not None
        # In metres, drift is less than a pose may slide along a few lines, so depths must always confirm it.
        is_clear = found.inlier_ratio > LOOPS.overruling_inlier_ratio and known.map_id == current.map_id and not ours
        if not measured and (is_clear or _can_repair(known, current)):
            scale = current.unit / known.unit  # after a turn, its own depths say nothing against the pose
        ids = {"current": current.keyframe.id, "candidate": known.keyframe.id}
        return (
            Loop(**ids, T_current_candidate=found.T, scale=scale, scale_measured=measured, redundant=False)
            if scale
            else None
        )

    def _placement(self, known: KnownKeyframe) -> Placement:
        unknown = Placement(map_id=known.map_id, S_map_segment=np.eye(4), S_world_map=se3.T_BODY_OPTICAL)
        S_map_segment = se3.similarity(known.T_map_camera, np.eye(4), known.unit)
        return replace(self._maps.get(known.map_id, unknown), S_map_segment=S_map_segment, scale=known.scale)


def _with_redundancy(loop: Loop, near: list[KnownKeyframe], seen: np.ndarray) -> Loop:
    """By the keyframes `near` the current one, and what they have `seen` of it, if the loop leads to one of them.

    Less will do in a familiar view. Or else a map would gain each view that just falls short, for hours.
    """
    is_overlapping = seen.mean(axis=1) >= LOOPS.min_overlap
    overlapping = list(compress(near, is_overlapping))
    if loop.candidate not in (known.keyframe.id for known in overlapping):
        return loop
    is_familiar = max(known.revisits for known in overlapping) >= LOOPS.familiar_revisits
    needed = LOOPS.familiar_overlap if is_familiar else LOOPS.redundant_overlap
    return replace(loop, redundant=bool(seen[is_overlapping].any(axis=0).mean() >= needed))


def _has_depths(view: View) -> bool:
    """A robot that has not moved yet has none."""
    return bool(np.count_nonzero(np.isfinite(view.depth[SIGMA])) >= LOOPS.min_inliers)


def _can_repair(known: KnownKeyframe, other: KnownKeyframe) -> bool:
    """Then the other has nothing to teach it."""
    return known.map_id == other.map_id and known.scale is Scale.TIED and other.scale is Scale.DEGENERATE
