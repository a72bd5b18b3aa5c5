"""The back end: takes tracked frames and loops, and keeps the maps."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from se_slam_ros.backend import closure, pose_graph
from se_slam_ros.backend.atlas import Atlas, Map, Place
from se_slam_ros.backend.prior import Prior
from se_slam_ros.backend.session import Session
from se_slam_ros.config import Config
from se_slam_ros.geometry import se3
from se_slam_ros.mapping.cloud import build_cloud
from se_slam_ros.messages import Correction, Loop, MapUpdate, PriorKeyframe, TrackedFrame
from se_slam_ros.result import Cloud, Result, Trajectory
import os

SMALL_DRIFT = 0.02  # a loop that moves the window by less, over the scene's depth, needs no whole optimisation


class Backend:
    def __init__(self, config: Config) -> None:
        self.config, self.localize_only = config, config.localize_only
        self.atlas = Atlas()
        self._session: Session | None = None
        self._frames = self._edgepoints = 0

    @property
    def map(self) -> Map:
        """The map that the camera is in, or else the largest."""
        return self._session.map if self._session and self._session.place else self.atlas.largest()

    def optimize(self, frames: Sequence[TrackedFrame]) -> tuple[Correction | None, MapUpdate | None]:
        """Take in frames, in their order. Of several, only the newest and the prior keyframes are optimised."""
        correction, places = None, []
        newest = next((frame for frame in reversed(frames) if len(frame.edges)), None)
        for frame in frames:
            session = self._session_of(frame)
            if session is None or (len(frame.edges) and frame.number <= session.last_number):
                continue  # late or repeated
            self._note_live_pose(frame)
            if len(frame.edges) and (frame is newest or frame.is_prior or not session.place):
                correction, place = session.optimize(frame)
                places += [place] if place else []
            else:
                session.pass_over(frame)
        return correction, self._update(places, self._active_places()) if places else None

    def close_loop(self, loop: Loop) -> MapUpdate | None:
        """Tie two places together. Returns the keyframes that moved, or None if the loop is refused."""
        session, current, candidate = self._session, self.atlas.find(loop.current), self.atlas.find(loop.candidate)
        if not (session and session.place and current and candidate and current[0] is session.map):
            return None
        prior = closure.joint_prior(loop, current[1], candidate[1])
        if os.environ.get("DBG"): print("  loop", loop.current, loop.candidate, loop.recognised, prior and (round(prior.displacement(),4), prior.match_count, len(prior.views)))
        if prior is None:
            return None
        if candidate[0] is not session.map:
            self._merge(session, loop, current[1], *candidate)
        if prior.displacement() < SMALL_DRIFT and current[1].prior in session.graph.priors and candidate[0] is current[0]:
            session.map.loops.append(prior)
            session.graph.loops.append(prior)
            with_window = self._moving_window(session, lambda: session.graph.solve() or True)
            return self._update([], self._active_places()) if with_window else None
        if not self._moving_window(session, lambda: closure.close(session.map, prior)):
            return None
        self._marginalise_again(session)
        return self._update([], session.map.places.values())

    def refine(self) -> None:
        """The final refinement. Tracking may go on after it."""
        session = self._session
        for map_ in self.atlas.maps.values():
            if session and session.place and map_ is session.map:
                self._moving_window(session, lambda: closure.refine(session.map) or True)
                self._marginalise_again(session)
            elif map_.places:
                closure.refine(map_)

    def whole_map(self) -> MapUpdate:
        places = [place for map_ in self.atlas.maps.values() for place in map_.places.values()]
        return self._update(places, places, whole=True)

    def trajectory(self, map_: Map | None = None) -> Trajectory:
        if self._session:
            self._session.attach_loose()
        map_ = map_ or self.map
        return map_.in_world(map_.poses())

    def cloud(self, max_points: int | None = None) -> Cloud:
        return build_cloud(self.map, self.config.cloud_voxel, max_points)

    def keyframe_poses(self) -> np.ndarray:
        return self.map.in_world({id_: place.keyframe.T_map_camera for id_, place in self.map.places.items()}).poses

    def loop_links(self) -> np.ndarray:
        """(L, 2, 3): the positions of the two keyframes of each loop."""
        ends = [(loop.host, max(loop.views, key=lambda view: view.id)) for loop in self.map.loops]
        positions = np.array([keyframe.T_map_camera[:3, 3] for pair in ends for keyframe in pair]).reshape(-1, 3)
        return se3.transform(self.map.S_world_map, positions).reshape(-1, 2, 3)

    def result(self) -> Result:
        """Of the largest map. It counts the frames that reached the back end."""
        largest = self.atlas.largest()
        return Result(
            trajectory=self.trajectory(largest),
            live_trajectory=largest.in_world(largest.live),
            cloud=build_cloud(largest, self.config.cloud_voxel),
            frames=self._frames,
            edgepoints_per_frame=self._edgepoints / max(self._frames, 1),
            keyframes=len(largest.places),
            loops=len(largest.loops),
            maps=sum(bool(map_.places) for map_ in self.atlas.maps.values()),
            metric=largest.metric,
        )

    def save(self, path: Path | str) -> None:
        pass

    def _session_of(self, frame: TrackedFrame) -> Session | None:
        session = self._session
        if session and session.segment == (frame.run, frame.segment):
            return session
        if not len(frame.edges) or (session and session.segment[0] == frame.run and session.segment[1] > frame.segment):
            return None
        if session:
            session.attach_loose()
        self._session = Session(self.atlas, frame, self.config)
        return self._session

    def _note_live_pose(self, frame: TrackedFrame) -> None:
        self._frames, self._edgepoints = self._frames + 1, self._edgepoints + len(frame.edges)
        if frame.live:
            map_, S_map_reported = self.atlas.resolve(frame.map_id)
            map_.live[frame.stamp_ns] = se3.moved(S_map_reported @ frame.S_map_odom, frame.T_odom_camera)

    def _merge(self, session: Session, loop: Loop, current: Place, old_map: Map, candidate: Place) -> None:
        unit = candidate.prior.present_unit()
        T_old_current = candidate.keyframe.T_map_camera @ se3.scaled(se3.inverse(loop.T_current_candidate), unit)
        S_old_new = se3.similarity(T_old_current, current.keyframe.T_map_camera, loop.scale * unit / current.prior.present_unit())
        self.atlas.merge(old_map, session.map, S_old_new, session.loose_keyframes())
        session.map, session.S_map_odom = old_map, S_old_new @ session.S_map_odom

    def _moving_window(self, session, optimize) -> bool:
        """Run an optimisation of the stored priors, and carry along what only hangs on the last prior keyframe."""
        keyframe, prior = session.place.keyframe, session.place.prior
        T_before, unit = keyframe.T_map_camera, prior.present_unit()
        if not optimize():
            return False
        S = se3.similarity(keyframe.T_map_camera, T_before, prior.present_unit() / unit)
        session.S_map_odom = S @ session.S_map_odom
        for loose in session.loose_keyframes():
            loose.T_map_camera = se3.moved(S, loose.T_map_camera)
        return True

    def _marginalise_again(self, session: Session) -> None:
        graph, priors = session.graph, session.map.priors
        graph.loops = []
        old = [prior for prior in priors if prior not in graph.priors]
        graph.absorb([pose_graph.gauge(priors[0].keyframes), *old], set(session.map.keyframes), session.window.keyframes)

    def _active_places(self) -> list[Place]:
        session = self._session
        return [session.map.places[prior.host.id] for prior in session.graph.priors] if session else []

    def _update(self, new: Iterable[Place], moved: Iterable[Place], whole: bool = False) -> MapUpdate:
        places = list(dict.fromkeys([*new, *moved]))
        map_ids = {id_: map_.id for map_ in self.atlas.maps.values() for id_ in map_.places}
        return MapUpdate(
            whole=whole,
            keyframes=tuple(map(_message, new)),
            removed=np.empty(0, np.int64),
            ids=np.array([place.keyframe.id for place in places], np.int64),
            map_ids=np.array([map_ids[place.keyframe.id] for place in places], np.int64),
            poses=np.array([place.keyframe.T_map_camera for place in places]).reshape(-1, 4, 4),
            units=np.array([place.prior.present_unit() for place in places]),
            S_world_map=self.map.S_world_map,
            metric=self.map.metric,
        )


def _message(place: Place) -> PriorKeyframe:
    keyframe, window = place.keyframe, np.array([view.id for view in place.prior.views], np.int64)
    return PriorKeyframe(id=keyframe.id, camera=keyframe.camera, edges=keyframe.edges, depth=place.depth, features=place.features, window=window)
