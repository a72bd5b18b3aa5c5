"""Some matches of one prior, as evidence on the camera. They are in pixels, so they outlast the one that made them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.edges.chaining import match_counts
from se_slam_ros.edges.residuals import damped
from se_slam_ros.geometry import se3
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import NO_MATCH, RHO, SUBPIXELS
from se_slam_ros.tuning import BUNDLE, LENS

PROBE, ALPHA_PROBE = 1e-6, 1e-2  # steps of finite differences
BY_RHO, BY_ALPHA, BY_CAMERA, ERROR = 0, 1, slice(-7, -1), -1  # rows of a Jacobian; the views' twists lie between


def _well_seen(prior: RelativePrior) -> np.ndarray:
    """Its views, without those that only overlap it by a sliver."""
    return np.flatnonzero(match_counts(prior.matches) >= LENS.min_overlap * len(prior.chosen))


def is_usable(prior: RelativePrior) -> bool:
    return len(_well_seen(prior)) >= 2 and prior.match_count > 2 * LENS.edgepoints


def turn_of(prior: RelativePrior) -> float:
    """The largest angle between the host's optical axis and a view's. Only such a turn shows the focal length."""
    return float(np.arccos(prior.anchors[_well_seen(prior), 2, 2].clip(-1, 1)).max())


def turn_rate_of(prior: RelativePrior) -> float:
    """Radians a second, on average from one of its keyframes to the next."""
    rates = []
    for early, late in pairwise(sorted(prior.keyframes, key=lambda keyframe: keyframe.moment)):
        turn = np.linalg.norm(se3.log(se3.relative(early.T_map_camera, late.T_map_camera))[3:])
        rates.append(1e9 * turn / max(late.moment.stamp_ns - early.moment.stamp_ns, 1))
    return float(np.mean(rates))


class Sample:
    """Its residuals are in pixels: against a plane, the Jacobian's small errors bias the focal length."""

    def __init__(self, prior: RelativePrior) -> None:
        views = _well_seen(prior)
        shifts = prior.anchors[views, :3, 3] * prior.rho_typical
        reach = np.linalg.norm(shifts, axis=1) + np.linalg.norm(prior.anchors[views, :2, 2], axis=1)
        ranks = np.unique(np.linspace(len(reach) - 1, 0, LENS.views + 1).round().astype(int)[:-1])
        views = views[np.argsort(reach)[ranks]]
        kept = np.flatnonzero(np.count_nonzero(prior.matches[views] != NO_MATCH, axis=0) >= min(2, len(views)))
        kept = kept[np.linspace(0, len(kept) - 1, min(LENS.edgepoints, len(kept))).astype(int)]
        matches = prior.matches[np.ix_(views, kept)]
        self._found = matches != NO_MATCH
        seen = (prior.views[view].edges.take(row, mode="clip") for view, row in zip(views, matches, strict=True))
        edges = np.stack([prior.host.edges[prior.chosen[kept]], *seen])  # (1 + V, n)
        angles = edges["angle"] * (2 * np.pi / 65536)
        self._pixels = np.stack([edges["u"], edges["v"]], axis=-1) / SUBPIXELS
        self._normals = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        self._sigmas = edges["sigma"].clip(1) / 64
        self.poses = prior.anchors[views]
        self.rho = prior.depth[RHO, kept].astype(float)
        self.alpha = prior.alpha[kept]
        self._rho_typical = prior.rho_typical
        self._twists = np.empty(0)
        self._point_steps = np.empty(0)
        self.camera = prior.host.camera
        self.turn = turn_of(prior)
        self.turn_rate = turn_rate_of(prior)
        self.moment = prior.host.moment
        self.weight = 1.0  # a factor on its information

    def errors(self, camera: Camera) -> np.ndarray:
        """(V, n) in sigmas, also where there is no match. NaN where the lens folds."""
        return self._errors(camera, self._in_views(self._rays(camera)))

    def jacobian(self, camera: Camera, probes: Sequence[Camera]) -> np.ndarray:
        """(rows, V + 1, n), with the prior on alpha as the last view. `probes` lie a PROBE along each camera step."""
        rays = self._rays(camera)
        points = self._in_views(rays)
        errors = self._errors(camera, points)
        by_point = np.stack([self._errors(camera, points + PROBE * axis) - errors for axis in np.eye(3)], -1) / PROBE
        by_twist = np.concatenate([self.rho[:, None] * by_point, np.cross(points, by_point)], axis=-1)
        across = (self._rays(camera, ALPHA_PROBE) - rays) / ALPHA_PROBE
        J = np.zeros((6 * len(points) + 9, len(points) + 1, len(rays)))
        J[BY_RHO, :-1] = (by_point @ self.poses[:, :3, 3:])[..., 0]
        J[BY_ALPHA, :-1] = np.einsum("vki,ki->vk", by_point @ self.poses[:, :3, :3], across)
        for view, rows in enumerate(by_twist):
            J[2 + 6 * view : 8 + 6 * view, view] = rows.T
        J[BY_CAMERA, :-1] = self._by_camera(camera, probes, errors)
        J[ERROR, :-1] = errors
        J[BY_ALPHA, -1] = 1 / self._sigmas[0]
        J[ERROR, -1] = self.alpha / self._sigmas[0]
        return J

    def linearise(self, camera: Camera, probes: Sequence[Camera]) -> tuple[np.ndarray, np.ndarray]:
        """H and g on the camera's step, with the edgepoints and the poses marginalised."""
        J = self.jacobian(camera, probes)
        found = self._found & np.isfinite(J[:, :-1].sum(axis=0))
        J[:, :-1][:, ~found] = 0
        noise = (
            max(1.48 * np.median(np.abs(J[ERROR, :-1][found])), BUNDLE.min_noise) if found.any() else BUNDLE.min_noise
        )
        J /= np.hypot(1, J[ERROR] / (BUNDLE.robust_width * noise))
        system, self._point_steps = _without_edgepoints(
            J, BUNDLE.depth_damping * noise**2 / (self._rho_typical + self.rho) ** 2
        )
        self._twists = -np.linalg.solve(damped(system[:-7, :-7].copy(), self._rho_typical), system[:-7, -7:])
        reduced = system[-7:, -7:] + system[-7:, :-7] @ self._twists
        spare = max(1 - found.any(axis=0).sum() / max(found.sum(), 1), 0.1)  # each depth takes up one residual
        reduced *= self.weight * LENS.independent_share / max(noise**2 / spare, LENS.min_noise**2)
        return reduced[:6, :6], reduced[:6, 6]

    def back_substitute(self, step: np.ndarray) -> None:
        """After `linearise`: move the poses and the edgepoints to where they belong after this step of the camera."""
        step = np.append(step, 1.0)
        twists = self._twists @ step
        self.poses = np.array([se3.exp(twist) for twist in twists.reshape(-1, 6)]) @ self.poses
        rho, alpha = np.append(twists, step) @ self._point_steps
        self.rho = self.rho + np.clip(rho, -self.rho, self.rho + self._rho_typical)
        self.alpha = self.alpha + alpha

    def _by_camera(self, camera: Camera, probes: Sequence[Camera], errors: np.ndarray) -> np.ndarray:
        return np.array([(self.errors(probe) - errors) / PROBE for probe in probes])

    def _rays(self, camera: Camera, shift: float = 0.0) -> np.ndarray:
        return camera.unproject(self._pixels[0] + (self.alpha[:, None] + shift) * self._normals[0])

    def _in_views(self, rays: np.ndarray) -> np.ndarray:
        turns = self.poses[:, :3, :3]
        shifts = self.poses[:, None, :3, 3]
        return np.asarray(rays @ turns.swapaxes(1, 2) + self.rho[:, None] * shifts)

    def _errors(self, camera: Camera, points: np.ndarray) -> np.ndarray:
        misses = camera.project(points.reshape(-1, 3)).reshape(self._pixels[1:].shape) - self._pixels[1:]
        return np.asarray(np.einsum("vki,vki->vk", misses, self._normals[1:]) / self._sigmas[1:])


def _without_edgepoints(J: np.ndarray, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Schur complement of rho and alpha in J Jᵀ, and their steps (2, rows, n) by those of the other unknowns."""
    (rr, ra), (_, aa) = np.einsum("avk,bvk->abk", J[:2], J[:2])
    coupling = np.einsum("avk,bvk->abk", J[:2], J[2:])
    flat = J[2:].reshape(len(J) - 2, -1)
    inverse = np.array([[aa, -ra], [-ra, rr + damping]]) / ((rr + damping) * aa - ra**2)
    steps = -np.einsum("abk,bck->ack", inverse, coupling)
    return flat @ flat.T + coupling[BY_RHO] @ steps[BY_RHO].T + coupling[BY_ALPHA] @ steps[BY_ALPHA].T, steps
