"""Whether the focal length has changed during a run. A zoom passes for a step forward, but fits the matches worse."""

from copy import deepcopy

import numpy as np

from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.lens import model
from se_slam_ros.backend.lens.sample import PROBE, Sample
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.tuning import ZOOM

OUTLIER = 3.0  # sigmas, at which a residual is capped
ITERATIONS = 4


def find_zoom(camera: Camera, priors: list[RelativePrior]) -> int | None:
    """The stamp of a view that shows one. `camera` is the one that fits the priors best, and they must be usable."""
    samples = [_ZoomSample(prior) for prior in priors[:: len(priors) // ZOOM.max_priors + 1]]
    samples.sort(key=lambda sample: sample.residual(sample.camera), reverse=True)
    witnesses, misses = [], 0
    for sample in samples:
        zooms = sample.zooms(camera)
        witnesses += [] if zooms is None else [(sample.moment.stamp_ns, zooms)]
        misses = misses + 1 if zooms is None else 0
        if misses == ZOOM.patience or len(witnesses) == ZOOM.witnesses:
            break
    if len(witnesses) < ZOOM.witnesses:
        return None
    # A focal length that is off by the same everywhere is no zoom.
    elsewhere = max(samples[len(samples) // 2 :], key=lambda sample: sample.turn).fitted(camera, ZOOM.sigma)[1][0]
    stamps, zooms_seen = zip(*witnesses, strict=True)
    return min(stamps) if np.ptp([elsewhere, *np.concatenate(zooms_seen)]) > ZOOM.min_change else None


class _ZoomSample(Sample):
    """Its six unknowns are the log of the host's focal length, and that of each view's over it."""

    def residual(self, camera: Camera) -> float:
        """The mean one, in sigmas."""
        return float(np.fmin(np.abs(self.errors(camera)[self._found]), OUTLIER).mean())

    def zooms(self, camera: Camera) -> np.ndarray | None:
        """The log of each image's focal length over the camera's, if that fits clearly better."""
        residual, zooms = self.fitted(camera, ZOOM.sigma)
        is_promising = residual < ZOOM.promising * self.residual(self.camera)
        return zooms if is_promising and residual < ZOOM.max_residual * self.fitted(camera, 0.0)[0] else None

    def fitted(self, camera: Camera, sigma: float) -> tuple[float, np.ndarray]:
        """The residual and the zooms, after an adjustment of a copy. A `sigma` of zero holds the zooms."""
        return deepcopy(self)._adjust(camera, sigma)

    def _adjust(self, camera: Camera, sigma: float) -> tuple[float, np.ndarray]:
        total, focal = np.zeros(6), np.eye(6)[model.FOCAL]
        centre, views = np.array([camera.cx, camera.cy]), slice(1, 1 + min(len(self.poses), 5))
        for _ in range(ITERATIONS):
            H, g = self.linearise(camera, [model.stepped(camera, PROBE * focal)])
            step = -np.linalg.solve(sigma**2 * H + np.eye(6), sigma**2 * g)
            self.back_substitute(step)
            camera = model.stepped(camera, step * focal)
            self._pixels[views] = centre + (self._pixels[views] - centre) * np.exp(-step[views, None, None])
            total += step
        return self.residual(camera), total[0] + np.append(0, total[views])

    def _by_unknowns(self, camera: Camera, by_probes: np.ndarray) -> np.ndarray:
        rows = np.zeros((6, *by_probes.shape[1:]))
        rows[:1] = by_probes
        outward = np.einsum("vki,vki->vk", self._pixels - (camera.cx, camera.cy), self._normals) / self._sigmas
        for view in range(min(len(self.poses), 5)):
            rows[1 + view, view] = outward[1 + view]
        return rows
