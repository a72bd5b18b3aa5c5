"""A map file outside a run: to read it, to say what it holds, and to write a new one."""

import os
from collections.abc import Iterator
from pathlib import Path

from se_slam_ros.backend.atlas.cloud import build_cloud
from se_slam_ros.backend.atlas.cropping import box_around
from se_slam_ros.backend.atlas.map_file import read_atlas, write_atlas
from se_slam_ros.backend.atlas.maps import Atlas, Map
from se_slam_ros.backend.scale_audit import audit_scale
from se_slam_ros.config import Config
from se_slam_ros.files.atomic import prepare_folder
from se_slam_ros.result import Cloud
from se_slam_ros.sensors.registry import factor_sources
from se_slam_ros.states import World


def open_map(path: Path) -> Atlas:
    """With its metres audited. A results folder stands for its map."""
    sources = factor_sources(Config())
    atlas = read_atlas(path / "map.seslam" if os.path.isfile(path / "map.seslam") else path, sources)
    for map_ in atlas.maps.values():
        audit_scale(map_, sources)
    return atlas


def save_map(path: Path, atlas: Atlas) -> None:
    prepare_folder(path.parent)
    write_atlas(path, atlas, factor_sources(Config()))


def cloud_of(map_: Map) -> Cloud:
    return build_cloud(map_, Config().cloud_voxel)


def describe_map(atlas: Atlas) -> Iterator[tuple[str, str]]:
    """Labelled lines, for each of its parts."""
    parts = atlas.parts
    if not parts:
        yield "keyframes", "0; the run that saved it never had a pose"
    for number, map_ in enumerate(parts, 1):
        if len(parts) > 1:
            yield "part", f"{number} of {len(parts)}, in a frame of its own"
        yield from _described(map_)


def _described(map_: Map) -> Iterator[tuple[str, str]]:
    places, points = map_.places.values(), cloud_of(map_).points
    yield "keyframes", str(len(places))
    yield "points", f"{len(points):,}"
    yield "loops", str(sum(len(place.loops) for place in places))
    yield "runs", str(len({place.keyframe.moment.run for place in places}))
    sensors = {"camera", *(name for place in places for name in place.sensor_factors)}
    if any(place.prior.is_rigid for place in places):
        sensors.add("stereo or depth")
    yield "sensors", ", ".join(sorted(sensors))
    for camera in dict.fromkeys(place.keyframe.camera for place in places):
        yield "camera", f"{camera.model}, {camera.width}x{camera.height} as tracked, fx={camera.fx:g}"
    sigma = f" (±{map_.scale_sigma:.1%})" if map_.scale_sigma else ""
    yield "unit", f"metres{sigma}" if map_.metric and not map_.contradicted else "arbitrary"
    estimated = f"z, as estimated by its {map_.levelled_by}" if map_.levelled_by else "unknown"
    yield "up", {World.ON_FLOOR: "z, from the floor", World.METRIC: "z, by gravity"}.get(map_.world, estimated)
    if len(points):
        yield "box", f"{box_around(points)} holds most points"
    yield from (("warning", line) for line in map_.scale_warnings)
