"""Loops in the graph: the joint prior over both windows, and optimisation of the whole map (paper, section IX-B).

Priors are relinearised in parallel only where the whole map is adjusted. A frame has one or two to do, and the tracker
needs the other core.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.drift import between
from se_slam_ros.backend.graph import pose_graph
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import ScaleStep
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.alignment import align
from se_slam_ros.edges.bundle import Bundle
from se_slam_ros.edges.chaining import chain_back, match_counts
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, RHO, SIGMA, Loop
from se_slam_ros.threads import usable_cores
from se_slam_ros.tuning import CLOSURE, MATCHING, SCALE


def joint_prior(loop: Loop, current: MappedPlace, candidate: MappedPlace) -> RelativePrior | None:
    """The candidate's edgepoints, seen from its own window and from the current one, at their own optimum."""
    old, new = candidate.prior, current.prior
    own = _spread(old)
    across = [index for index in _spread(new) if new.views[index] not in old.keyframes]
    if new.host in old.keyframes:
        return None
    views = [*(old.views[index] for index in own), new.host, *(new.views[index] for index in across)]
    T_view_current = se3.scaled(np.array([np.eye(4), *new.anchors[across]]), loop.scale)
    poses = np.concatenate([old.anchors[own], T_view_current @ loop.T_current_candidate])
    host = old.host.edgemap
    edgemaps = [view.edgemap for view in views]
    unlinked = [None] * len(views)

    if not loop.scale_measured:  # then the current window's own poses are poor too
        for index in range(len(own) + 1, len(views)):
            poses[index] = align(
                host,
                depths.measured(candidate.depth),
                edgemaps[index],
                poses[index],
                (6.0, 3.0, 1.5),
                photometric_gate=2.0,
                stride=4,
            ).T

    chosen = np.flatnonzero(candidate.depth[SIGMA] < 0.3 * old.rho_typical)
    chosen = chosen[:: len(chosen) // (2 * MATCHING.sample) + 1].copy()
    depth = candidate.depth.take(chosen, axis=1)
    measured = None
    for gate in (3.0, 2.0):
        inflated = np.stack([depth[RHO], depth[SIGMA] + 0.01 * depth[RHO]])
        matches, depth = chain_back(host, chosen, inflated, edgemaps, unlinked, poses, gate)
        shared = np.flatnonzero((matches[len(own) :] != NO_MATCH).any(axis=0))
        shared = shared[:: len(shared) // MATCHING.sample + 1]
        chosen = chosen[shared]
        matches = matches.take(shared, axis=1)
        seen = match_counts(matches) >= CLOSURE.min_matches
        if not seen[len(own)] or not (old.is_rigid or seen[: len(own)].any()):
            return None
        if old.is_rigid:  # its own measurements are gone where a later place took the edgepoints over
            measured = candidate.depth.take(chosen, axis=1)
            measured[SIGMA] += 0.01 * measured[RHO]
        bundle = Bundle(host, chosen, edgemaps, matches, depth[RHO, shared], old.rho_typical, measured=measured)
        poses = bundle.adjust(poses, 2)
        depth = bundle.edgepoints.depth
    for edgemap in edgemaps:
        edgemap.forget_lookup()
    prior = RelativePrior(
        host=old.host,
        views=[view for view, kept in zip(views, seen, strict=True) if kept],
        chosen=chosen.astype(np.uint16),
        matches=matches[seen],
        depth=depth,
        alpha=bundle.edgepoints.state[1],
        rho_typical=old.rho_typical,
        unit=old.unit,
        scale=old.scale,
        tracker_depth=None if old.is_rigid else candidate.depth.take(chosen, axis=1),
        measured_depth=measured,
        anchors=poses[seen],
    )
    prior.linearise(prior.anchors)
    prior.tracker_depth = None
    prior.release()
    return prior


def _spread(prior: RelativePrior) -> list[int]:
    """A few of a prior's views, from its nearest to its farthest."""
    if not prior.views:
        return []
    order = np.argsort(np.linalg.norm(prior.anchors[:, :3, 3], axis=1))
    return order[np.unique(np.linspace(0, len(order) - 1, CLOSURE.views_a_side + 2).astype(int)[1:-1])].tolist()


def plausible(loop: RelativePrior, map_: Map, old: MappedPlace, current: MappedPlace) -> bool:
    """Whether drift could have come to this much. If not, the two places only look alike."""
    return loop.displacement() < CLOSURE.max_drift + CLOSURE.drift_a_sigma * sum(
        p.scale_sigma for p in between(map_, old, current)
    )


def similarity(loop: Loop, current: MappedPlace, candidate: MappedPlace, rigid: bool) -> np.ndarray:
    """What a loop says of two maps: the similarity from the current one into the candidate's."""
    unit = candidate.prior.present_unit()
    T_old_current = candidate.keyframe.T_map_camera @ se3.scaled(se3.inverse(loop.T_current_candidate), unit)
    scale = 1.0 if rigid else loop.scale * unit / current.prior.present_unit()
    return se3.similarity(T_old_current, current.keyframe.T_map_camera, scale)


def gauge_of(map_: Map, first: RelativePrior) -> pose_graph.AbsolutePrior:
    """What holds a map in place, given its first prior."""
    if map_.aligned and not map_.fixed:
        return pose_graph.level_gauge(first.host)
    return pose_graph.pose_gauge(first.host) if first.is_rigid else pose_graph.gauge(first.keyframes)


class WholeGraph:
    """All factors of a map, and a gauge. When only localising, the old map is held. So are the sensors' errors."""

    def __init__(self, map_: Map, localize_only: bool) -> None:
        places = [place for place in map_.places.values() if place.temporary or not localize_only]
        self._places = places
        self.priors = [prior for place in places for prior in place.priors]
        self.sensor_factors = [factor for place in places for factor in place.sensor_factors.values()]
        lasting = {place for place in map_.places.values() if localize_only and not place.temporary}
        held = {keyframe for place in lasting for keyframe in place.prior.keyframes}
        self.keyframes = {keyframe for place in places for f in place.factors for keyframe in f.keyframes} - held
        self.states: set[Parameters] = {state for factor in self.sensor_factors for state in factor.states}
        by_camera = (place.prior for place in places if not place.sensor_factors)
        self.states |= {prior.scale for prior in by_camera if prior.scale_information}
        self.states |= {scale for step in self._scale_steps for scale in step.variables}
        self.states -= {place.prior.scale for place in map_.places.values() if place in lasting or place.prior.is_rigid}
        self.free = self.keyframes | self.states
        self.gauge = [] if held or not places else [gauge_of(map_, self.priors[0])]

    @property
    def factors(self) -> list[pose_graph.Factor]:
        return [*self.gauge, *self.priors, *self._scale_steps, *self.sensor_factors]

    @property
    def _scale_steps(self) -> list[ScaleStep]:
        return [step for place in self._places for step in (place.scale_step, *place.loop_steps.values()) if step]

    @property
    def _weak_priors(self) -> set[RelativePrior]:
        return {place.prior for place in self._places if place.scale_sigma > SCALE.firm_sigma}

    def optimize(self, iterations: int, *guesses: ScaleStep) -> None:
        """Other sensors hold every link, but across a weak one of a camera alone, a full step can overshoot."""
        steps = [*self._scale_steps, *guesses]

        def cost() -> float:
            return sum(prior.cost() for prior in self.priors) + sum(step.cost() for step in steps)

        pose_graph.solve([*self.factors, *guesses], self.free, iterations, None if self.sensor_factors else cost)

    def close(self, loop: RelativePrior, checked: bool = True, guess: Callable[[], None] | None = None) -> bool:
        """Optimise with one more loop prior, from the poses of a `guess`. If the rest then fits worse, it is undone."""
        poses = {keyframe: keyframe.T_map_camera for keyframe in self.keyframes}
        values = {state: state.values for state in self.states}
        before = np.append(self._chi_squares(), 0.0)
        # So small a drift is no other place, though a real camera's priors are so sure that their chi-square rises.
        limit = CLOSURE.max_chi_square * (10 if loop.displacement() < CLOSURE.max_drift else 1) if checked else np.inf
        self.priors.append(loop)
        if guess:
            guess()
        self.optimize(8 if guess else 3)
        rises = np.maximum(self._chi_squares() - before, 0)
        if not {prior.host for prior in self._weak_priors}.isdisjoint(loop.views):
            rises[-1] *= 0  # such a prior would object through the loop, which measures the same views
        if rises.sum() < limit:  # never for a NaN
            return True
        self.priors.pop()
        for keyframe, T in poses.items():
            keyframe.T_map_camera = T
        for state, kept in values.items():
            state.values = kept
        return False

    def relinearise_displaced(self) -> None:
        """After heavy drift is mended, the priors that took up the correction are far from where they were made."""
        for prior in (place.prior for place in self._places):
            if prior.displacement() > CLOSURE.small_drift:
                _relinearise(prior)
        self.optimize(2)

    def drop_inconsistent_loops(self) -> None:
        """Once a broken scale is mended, the loops that were closed across the break are wrong."""
        for place in self._places:
            for loop in [loop for loop in place.loops if loop.displacement() > CLOSURE.small_drift]:
                place.drop_loop(loop)
                self.priors.remove(loop)
        self.optimize(4)

    def _chi_squares(self) -> np.ndarray:
        """A match, of all that may object to a loop. A prior that was made from guesses may not."""
        on_sensors = sum(factor.chi_square() for factor in self.sensor_factors) / CLOSURE.sensor_matches
        weak = self._weak_priors
        on_edges = (0.0 if prior in weak else prior.cost() / max(prior.match_count, 100) for prior in self.priors)
        return np.array([on_sensors, *on_edges])

    def adjust(self, rounds: int) -> None:
        """Bundle adjustment of the whole map: linearise every prior again where the graph now has its views."""
        for _ in range(rounds):
            _for_each(self.priors, _relinearise)
            self.optimize(2)


def _relinearise(prior: RelativePrior) -> None:
    prior.linearise()
    prior.update_edgepoints()
    prior.release()


def _for_each(priors: list[RelativePrior], work: Callable[[RelativePrior], None]) -> None:
    """Priors share nothing that changes, so the result is the same on any number of threads."""
    with ThreadPoolExecutor(min(usable_cores(), 8)) as pool:
        list(pool.map(work, sorted(priors, key=lambda prior: prior.host.id)))
