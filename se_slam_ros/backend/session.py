"""The back end's work on the segment that the tracker is in: its window and its local graph."""

import numpy as np

from se_slam_ros.backend import pose_graph
from se_slam_ros.backend.atlas import Atlas, Place
from se_slam_ros.backend.keyframe import Keyframe
from se_slam_ros.backend.local_graph import LocalGraph
from se_slam_ros.backend.prior import Prior
from se_slam_ros.backend.window import Window
from se_slam_ros.config import Config
from se_slam_ros.edges.chaining import compose
from se_slam_ros.geometry import se3
from se_slam_ros.messages import NO_MATCH, Correction, Placement, TrackedFrame
import os

MIN_FIRST_VIEWS = 3  # for a prior keyframe that the tracker did not ask for
KEEP = int(os.environ.get("KEEP",4))


class Session:
    def __init__(self, atlas: Atlas, frame: TrackedFrame, config: Config) -> None:
        self.atlas, self.config, self.segment = atlas, config, (frame.run, frame.segment)
        self.window, self.graph = Window(config.window), LocalGraph()
        self.map, S_map_reported = atlas.resolve(frame.map_id)
        self.S_map_odom = S_map_reported @ frame.S_map_odom
        self.place: Place | None = None  # the last prior keyframe
        self.last_number = -1
        self._link: np.ndarray | None = None  # from the last frame received to the newest of the window
        self._prior_due = False
        if anchor := atlas.find(frame.anchor):
            self.map, self.place = anchor
            if frame.number == frame.number and frame.previous < 0:  # relocalised just now: the old window is ours
                self.S_map_odom = se3.similarity(self.place.keyframe.T_map_camera, np.eye(4), self.place.prior.present_unit())
                for keyframe in reversed(self.place.prior.keyframes[: config.window]):
                    self.window.push(keyframe, None)
            else:
                self.place = None

    def pass_over(self, frame: TrackedFrame) -> None:
        """Keep the tracker's pose for a frame that is not optimised, and its matches for the next that is."""
        if len(frame.edges):
            self._follow(frame)
        if self.place:
            self.place.attach(frame.stamp_ns, se3.moved(self.S_map_odom, frame.T_odom_camera))

    def optimize(self, frame: TrackedFrame) -> tuple[Correction | None, Place | None]:
        """Add a frame to the window and optimise. Returns the answer, and the new prior keyframe if it became one."""
        keyframe = self._insert(frame)
        self._prior_due |= frame.is_prior or (frame.live and not self.place and len(self.window.keyframes) > MIN_FIRST_VIEWS)
        unit = se3.scale_of(self.S_map_odom)
        prior = self.window.match_newest(frame.depth, unit) if self.place or self._prior_due else None
        if prior is None:
            self._trim(self.window.keyframes)
            return None, None
        if not self.place:
            self.graph.absolute = [pose_graph.gauge(prior.keyframes)]
        if self._prior_due:
            self._disable_redefined(prior)
        self.graph.optimize(prior, self.config.iterations)
        place = self._keep(prior, frame) if self._prior_due else None
        self._trim(prior.views)
        self.S_map_odom = se3.similarity(keyframe.T_map_camera, frame.T_odom_camera, unit)
        depth = prior.depth * np.float32(unit / prior.present_unit())
        return Correction(run=frame.run, segment=frame.segment, number=frame.number, depth=depth, placement=self.placement()), place

    def placement(self) -> Placement:
        return Placement(map_id=self.map.id, S_map_odom=self.S_map_odom, S_world_map=self.map.S_world_map, metric=self.map.metric)

    def loose_keyframes(self) -> list[Keyframe]:
        """Those of the window that no stored prior measures."""
        return [keyframe for keyframe in self.window.keyframes if not keyframe.users]

    def attach_loose(self) -> None:
        """Note the present poses of the loose keyframes, as those of ordinary frames."""
        for keyframe in self.loose_keyframes() if self.place else []:
            self.place.attach(keyframe.stamp_ns, keyframe.T_map_camera)

    def _follow(self, frame: TrackedFrame) -> None:
        linked = self._link is not None and frame.previous == self.last_number
        self._link = compose(frame.matches, self._link) if linked else None
        self.last_number = frame.number

    def _insert(self, frame: TrackedFrame) -> Keyframe:
        T_map_camera = se3.orthonormal(se3.moved(self.S_map_odom, frame.T_odom_camera))
        keyframe = Keyframe(self.atlas.next_keyframe_id, frame.stamp_ns, frame.camera, frame.edges, T_map_camera)
        self.atlas.next_keyframe_id += 1
        self._follow(frame)
        self.window.push(keyframe, self._link)
        self.graph.free.add(keyframe)
        self._link = np.arange(len(frame.edges), dtype=np.uint16)
        return keyframe

    def _disable_redefined(self, new: Prior) -> None:
        """An edgepoint is a variable of the last prior keyframe that sees it, so older ones give it up."""
        for old in self.graph.priors:
            if old.host in new.views:
                matches = new.matches[new.views.index(old.host)]
                redefined = np.zeros(len(old.host.edges) + 1, bool)
                redefined[matches[matches != NO_MATCH]] = True
                redefined[1:-1] |= redefined[:-2] & redefined[2:]  # matching is not one to one, and leaves holes
                redefined[::KEEP] = False
                old.keep_edgepoints(~redefined[old.chosen])
                old.linearise()
                old.update_edgepoints()

    def _keep(self, prior: Prior, frame: TrackedFrame) -> Place:
        self.place = self.map.places[prior.host.id] = Place(prior=prior, depth=prior.depth, features=frame.features)
        for keyframe in prior.keyframes:
            keyframe.users += 1
        self.graph.add(prior, self.window.keyframes)
        self._prior_due = False
        return self.place

    def _trim(self, covisible: list[Keyframe]) -> None:
        for keyframe in self.window.trim(covisible, self.place.keyframe if self.place else None):
            keyframe.edgemap.forget_lookup()
            if not keyframe.users:
                self.graph.free.discard(keyframe)
                if self.place:
                    self.place.attach(keyframe.stamp_ns, keyframe.T_map_camera)
