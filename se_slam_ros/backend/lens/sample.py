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

PROBE, PIXEL_PROBE = 1e-6, 1e-2  # steps of finite differences
BY_RHO, BY_ALPHA, BY_TWIST, BY_CAMERA, ERROR = 0, 1, slice(2, 8), slice(8, 14), 14  # rows of a view's Jacobian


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
        pixels = _projected(camera, self._points(camera))
        return self._across_edges(pixels - self._pixels)

    def jacobian(self, camera: Camera, probes: Sequence[Camera]) -> np.ndarray:
        """(V, rows, n). `probes` lie a PROBE along each camera step."""
        points = self._points(camera)
        pixels = _projected(camera, points)
        nudged = np.array([_projected(camera, points + PROBE * axis) for axis in np.eye(3)])
        by_point = self._across_edges(nudged - pixels).swapaxes(0, 1) / PROBE  # (V, 3, n)
        by_ray = self.poses[:, :3, :3].swapaxes(1, 2) @ by_point
        turns = (self._rays(camera, PIXEL_PROBE * axis) - points[0] for axis in np.eye(2))
        by_u, by_v = (np.sum(by_ray * turn.T, axis=1) / PIXEL_PROBE for turn in turns)  # of the host's pixel
        flows = (np.array([_projected(probe, points) for probe in probes]) - pixels) / PROBE
        by_probes = self._across_edges(flows) - flows[:, :1, :, 0] * by_u - flows[:, :1, :, 1] * by_v
        J = np.empty((len(self.poses), ERROR + 1, len(self.rho)))
        J[:, BY_RHO] = (self.poses[:, None, :3, 3] @ by_point)[:, 0]
        J[:, BY_ALPHA] = by_u * self._normals[0, :, 0] + by_v * self._normals[0, :, 1]
        J[:, BY_TWIST] = np.hstack([self.rho * by_point, np.cross(points[1:].swapaxes(1, 2), by_point, axis=1)])
        J[:, BY_CAMERA] = self._by_unknowns(camera, by_probes).swapaxes(0, 1)
        J[:, ERROR] = self._across_edges(pixels - self._pixels)
        return J

    def linearise(self, camera: Camera, probes: Sequence[Camera]) -> tuple[np.ndarray, np.ndarray]:
        """H and g on the camera's step, with the edgepoints and the poses marginalised."""
        J = self.jacobian(camera, probes)
        found = self._found & np.isfinite(J.sum(axis=1))
        np.copyto(J, 0.0, where=~found[:, None])
        sizes = np.abs(J[:, ERROR][found])
        noise = max(1.48 * np.median(sizes), BUNDLE.min_noise) if len(sizes) else BUNDLE.min_noise
        width = BUNDLE.robust_width * noise
        J *= width / np.sqrt(width**2 + J[:, ERROR, None] ** 2)
        on_rho = BUNDLE.depth_damping * noise**2 / (self._rho_typical + self.rho) ** 2
        on_alpha = 1 / (self._sigmas[0] ** 2 + (self.alpha / width) ** 2)
        system, self._point_steps = _without_edgepoints(J, on_rho, on_alpha, self.alpha)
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

    def _by_unknowns(self, camera: Camera, by_probes: np.ndarray) -> np.ndarray:
        """(6, V, n): the derivatives by the six numbers that are adjusted."""
        return by_probes

    def _rays(self, camera: Camera, shift: np.ndarray | float = 0.0) -> np.ndarray:
        return camera.unproject(self._pixels[0] + self.alpha[:, None] * self._normals[0] + shift)

    def _points(self, camera: Camera) -> np.ndarray:
        """(1 + V, n, 3): in the host and in each view, times their inverse depths."""
        poses = np.concatenate([se3.IDENTITY[None], self.poses])
        return np.asarray(np.column_stack([self._rays(camera), self.rho]) @ poses[:, :3].swapaxes(1, 2))

    def _across_edges(self, shifts: np.ndarray) -> np.ndarray:
        """(..., V, n) in sigmas, of `shifts` (..., 1 + V, n, 2) in pixels."""
        u, v = (shifts[..., 1:, :, axis] * self._normals[1:, :, axis] for axis in range(2))
        return np.asarray((u + v) / self._sigmas[1:])


def _projected(camera: Camera, points: np.ndarray) -> np.ndarray:
    return camera.project(points.reshape(-1, 3)).reshape(*points.shape[:-1], 2)


def _without_edgepoints(
    J: np.ndarray, on_rho: np.ndarray, on_alpha: np.ndarray, alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The system on all twists, the camera and the error, after the Schur complement of rho and alpha.

    Also the steps (2, rows, n) of those two by the steps of the others. `on_rho` and `on_alpha` are their priors.
    """
    own, shared, size = J[:, :2], J[:, BY_CAMERA.start :], 6 * len(J) + 7
    system = np.zeros((size, size))
    for view, rows in enumerate(J[:, 2:]):
        places = np.r_[6 * view : 6 * view + 6, size - 7 : size]
        system[places[:, None], places] += rows @ rows.T
    with_twists = (own.swapaxes(0, 1)[:, :, None] * J[:, BY_TWIST]).reshape(2, size - 7, -1)
    coupling = np.hstack([with_twists, np.einsum("vak,vbk->abk", own, shared)])
    coupling[BY_ALPHA, -1] += on_alpha * alpha
    system[-1, -1] += on_alpha @ alpha**2
    (rr, ra), (_, aa) = np.einsum("vak,vbk->abk", own, own)
    rr, aa = rr + on_rho, aa + on_alpha
    steps = np.einsum("abk,bck->ack", np.array([[-aa, ra], [ra, -rr]]) / (rr * aa - ra**2), coupling)
    return system + coupling[BY_RHO] @ steps[BY_RHO].T + coupling[BY_ALPHA] @ steps[BY_ALPHA].T, steps
