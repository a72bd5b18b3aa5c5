"""The loop closer's copy of the prior keyframes, and which of them a pose says are in sight."""

from dataclasses import dataclass, field

import numpy as np

from se_slam_ros.edges import depth as depths
from se_slam_ros.edges.edgemap import Edgemap
from se_slam_ros.geometry import se3
from se_slam_ros.loop.place_index import PlaceIndex
from se_slam_ros.loop.verification import View
from se_slam_ros.messages import RHO, SIGMA, MapUpdate, PriorKeyframe
from se_slam_ros.states import Scale
from se_slam_ros.tuning import CLOUD, FLOOR_PLAN, LOOPS


@dataclass(eq=False)
class KnownKeyframe:
    keyframe: PriorKeyframe
    map_id: int = 0
    T_map_camera: np.ndarray = field(default_factory=lambda: np.eye(4))
    unit: float = 1.0
    scale: Scale = Scale.TIED
    revisits: int = 0  # later keyframes that have shared its view, and closed a loop
    _points: np.ndarray | None = None

    def points(self) -> np.ndarray:
        """A sample (n, 3) of its certain edgepoints, in the map."""
        if self._points is None:
            rho, sigma = self.keyframe.depth
            chosen = np.flatnonzero(sigma < CLOUD.max_sigma * rho)
            chosen = chosen[:: len(chosen) // FLOOR_PLAN.points + 1]
            self._points = Edgemap(self.keyframe.edges[chosen], self.keyframe.camera).bearings / rho[chosen, None]
        return se3.transform(self.T_map_camera, self.unit * self._points)

    def view(self) -> View:
        return View(
            Edgemap(self.keyframe.edges, self.keyframe.camera),
            depths.measured(self.keyframe.depth),
            self.keyframe.features,
        )


class Memory:
    def __init__(self) -> None:
        self.known: dict[int, KnownKeyframe] = {}  # by id, oldest first
        self._index = PlaceIndex()

    def apply(self, update: MapUpdate) -> None:
        if update.whole:
            self.known = {}
            self._index = PlaceIndex()
        for keyframe in update.keyframes:
            if keyframe.id not in self.known:
                self.known[keyframe.id] = KnownKeyframe(keyframe)
                self._index.add(keyframe.id, keyframe.features["descriptor"])
        for id_, map_id, T, unit, degenerate in zip(
            update.ids.tolist(),
            update.map_ids.tolist(),
            update.poses,
            update.units.tolist(),
            update.degenerate.tolist(),
            strict=True,
        ):
            if known := self.known.get(id_):
                known.map_id = map_id
                known.T_map_camera = T
                known.unit = unit
                known.scale = Scale.DEGENERATE if degenerate else Scale.TIED
        for id_ in update.removed.tolist():
            self.known.pop(id_, None)
        if len(self._index) > 2 * len(self.known) + 50:  # mostly removed keyframes
            self._index = PlaceIndex()
            for id_, known in self.known.items():
                self._index.add(id_, known.keyframe.features["descriptor"])

    def alike(self, features: np.ndarray) -> list[tuple[KnownKeyframe, float]]:
        """Keyframes that share features with these, best first."""
        return [
            (self.known[id_], score) for id_, score in self._index.scores(features["descriptor"]) if id_ in self.known
        ]

    def in_sight(
        self, current: KnownKeyframe, view: View, excluded: set[int]
    ) -> tuple[list[KnownKeyframe], np.ndarray]:
        """Keyframes near `current`, and (K, n) which of its sample points each one should see much as it does."""
        others = [known for id_, known in self.known.items() if known.map_id == current.map_id and id_ not in excluded]
        rho_typical = depths.typical(current.keyframe.depth)
        sample = np.flatnonzero(np.isfinite(view.depth[SIGMA]) | (current.scale is Scale.DEGENERATE))
        sample = sample[:: len(sample) // LOOPS.view_sample + 1]
        if not others or not len(sample):
            return [], np.empty((0, 1), bool)
        points = view.edgemap.bearings[sample] / np.maximum(view.depth[RHO, sample, None], 0.05 * rho_typical)
        poses = se3.scaled(
            se3.inverse(current.T_map_camera) @ np.array([other.T_map_camera for other in others]), 1 / current.unit
        )
        apart = np.linalg.norm(poses[:, :3, 3], axis=1) * rho_typical + np.arccos(poses[:, 2, 2].clip(-1, 1))
        near = [index for index in np.argsort(apart, kind="stable")[: LOOPS.nearby] if apart[index] < 1.6]
        rays = points - poses[near, None, :3, 3]
        lengths = np.linalg.norm(rays, axis=2)
        own_lengths = np.linalg.norm(points, axis=1)
        seen = np.sum(rays * points, axis=2) > LOOPS.min_view_cosine * lengths * own_lengths
        seen &= np.abs(np.log(lengths / own_lengths)) < np.log(LOOPS.max_zoom)
        for row, index in enumerate(near):
            camera = others[index].keyframe.camera
            u, v = camera.project(rays[row] @ poses[index, :3, :3]).T
            seen[row] &= (u > 0) & (u < camera.width) & (v > 0) & (v < camera.height)
        return [others[index] for index in near], seen
