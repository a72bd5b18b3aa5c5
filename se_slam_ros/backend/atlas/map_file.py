"""An atlas to and from `map.seslam`. Names here are the file's format: a change needs a new version and a migration."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from se_slam_ros.backend.atlas.checks import Tree, checked_array, require
from se_slam_ros.backend.atlas.container import damaged, read_tree, write_tree
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses
from se_slam_ros.backend.factor_source import FactorSource
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment, count_users
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import LogScale, ScaleStep
from se_slam_ros.backend.graph.sensor_factor import SensorFactor
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.errors import InputError
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, FEATURE, NO_MATCH, SIGMA, SUBPIXELS
from se_slam_ros.states import Localisation, Scale, World
from se_slam_ros.tuning import SCALE

_PLACE_KEYS = {
    "priors",
    "doubt",
    "sound",
    "depth",
    "features",
    "colours",
    "frames",
    "ranges",
}  # or else a sensor's


class UnknownSensor(Exception):
    pass


def write_atlas(path: Path, atlas: Atlas, sources: Sequence[FactorSource]) -> None:
    """Places and poses that were made while only localising are left out."""
    cameras: dict[Camera, int] = {}
    maps = [
        _map_tree(map_, cameras, atlas.runs, sources)
        for map_ in atlas.maps.values()
        if any(not p.temporary for p in map_.places.values())
    ]
    tree = {
        "cameras": [asdict(camera) for camera in cameras],
        "maps": maps,
        "merged": [{"id": old, "into": new, "similarity": S} for old, (new, S) in atlas.merged.items()],
        "runs": sorted(atlas.runs),
        "next_keyframe_id": atlas.next_keyframe_id,
    }
    write_tree(path, tree)


def read_atlas(path: Path, sources: Sequence[FactorSource]) -> Atlas:
    tree = read_tree(path)
    try:
        cameras = [Camera(**camera) for camera in tree["cameras"]]
        maps = {map_.id: map_ for map_ in (_map(_migrated(node), cameras, sources) for node in tree["maps"])}
        merged = {
            int(node["id"]): (int(node["into"]), checked_array(node["similarity"], "f8", 4, 4))
            for node in tree["merged"]
        }
        order = {id_: index for index, id_ in enumerate(merged)}
        require(all(order.get(new, len(order)) > order[old] for old, (new, _) in merged.items()))
        return Atlas(maps, merged, set(map(int, tree["runs"])), int(tree["next_keyframe_id"]))
    except UnknownSensor as sensor:
        raise InputError(
            f"{path} has factors of the sensor {sensor.args[0]!r:.40}, which is unknown here: upgrade se-slam"
        ) from None
    except (ValueError, KeyError, IndexError, TypeError, OverflowError):
        raise damaged(path, "its parts do not fit together") from None


def _migrated(node: Tree) -> Tree:
    """A map of version 1 takes the scale of all its places for tied. Up to version 2, one in metres is level."""
    if "grounded" not in node:
        places = [place | {"doubt": SCALE.min_sigma, "sound": True} for place in node["places"]]
        node = node | {"grounded": False, "pinned": False, "floored": True, "found": True, "places": places}
    return {"level": node["metric"]} | node


def _map_tree(map_: Map, cameras: dict[Camera, int], runs: set[int], sources: Sequence[FactorSource]) -> Tree:
    lasting = Map(id=map_.id, places={id_: place for id_, place in map_.places.items() if not place.temporary})
    keyframes = [
        {
            "id": k.id,
            "moment": k.moment,
            "camera": cameras.setdefault(k.camera, len(cameras)),
            "edges": k.edges,
            "pose": k.T_map_camera,
        }
        for k in lasting.keyframes
    ]
    places = [
        {
            "priors": [_prior_tree(prior) for prior in place.priors],
            **{source.file_key: _factor_tree(place.sensor_factors.get(source.name)) for source in sources},
            "doubt": place.scale_sigma,
            "sound": place.scale is Scale.TIED,
            "depth": place.depth,
            "features": place.features,
            "colours": place.colours,
            "ranges": place.ranges,
            "frames": _poses_tree(place.frames, runs),
        }
        for place in lasting.places.values()
    ]
    world = {
        "world": map_.S_world_map,
        "metric": map_.metric,
        "level": map_.world.level,
        "grounded": map_.aligned,
        "pinned": map_.fixed,
        "disagreements": map_.disagreements,
        "floored": map_.world is not World.METRIC,
        "found": map_.localisation is Localisation.LOCALISED,
        "length_sigma": map_.length_sigma,
        "levelled_by": map_.levelled_by,
    }
    return {"id": map_.id, "keyframes": keyframes, "places": places, "live": _poses_tree(map_.live, runs), **world}


def _map(node: Tree, cameras: list[Camera], sources: Sequence[FactorSource]) -> Map:
    keyframes = {keyframe.id: keyframe for keyframe in (_keyframe(child, cameras) for child in node["keyframes"])}
    world = World.SCALED if node["metric"] else World.ARBITRARY
    if node["level"]:
        world = World.ON_FLOOR if node["floored"] else World.METRIC
    map_ = Map(
        id=int(node["id"]),
        live=_poses(node["live"]),
        S_world_map=checked_array(node["world"], "f8", 4, 4),
        world=world,
        localisation=Localisation.LOCALISED if node["found"] else Localisation.SEARCHING,
        aligned=bool(node["grounded"]),
        disagreements={name: str(line) for name, line in dict(node.get("disagreements", {})).items()},
        fixed=bool(node["pinned"] or (node["level"] and not node["grounded"])),
        length_sigma=None if node.get("length_sigma") is None else float(node["length_sigma"]),
        levelled_by=node.get("levelled_by", ""),
    )
    require(isinstance(map_.levelled_by, str) and (map_.length_sigma is None or 0 < map_.length_sigma < 1))
    scales: dict[Keyframe, LogScale] = {}
    by_key = {source.file_key: source for source in sources}
    states: dict[str, dict[Keyframe, Parameters]] = defaultdict(dict)
    for child in node["places"]:
        place = _place(child, keyframes, scales)
        map_.places[place.keyframe.id] = place
        for key in child:
            if key not in _PLACE_KEYS and child[key]:
                if (source := by_key.get(key)) is None:
                    raise UnknownSensor(key)
                factor = source.read_factor(child[key], _chain(child[key], keyframes), states[key])
                place.add_factor(source.name, factor)
    for old, new in pairwise(map_.places.values()):
        if new.sensor_factors or not new.prior.scale_information:
            continue
        if new.scale is Scale.TIED:
            new.loop_steps = {loop: ScaleStep(loop.scale, new.prior.scale, SCALE.min_sigma) for loop in new.loops}
        if old.keyframe in new.prior.views:
            new.scale_step = ScaleStep(old.prior.scale, new.prior.scale, new.scale_sigma)
    return map_


def _place(node: Tree, keyframes: dict[int, Keyframe], scales: dict[Keyframe, LogScale]) -> MappedPlace:
    prior, *loops = (_prior(tree, keyframes, scales) for tree in node["priors"])
    require(0 < node["doubt"] < 1)
    return MappedPlace(
        prior=prior,
        loops=loops,
        depth=checked_array(node["depth"], "f4", 2, len(prior.host.edges)),
        features=checked_array(node["features"], FEATURE, -1),
        colours=_optional(node, "colours", "u1", len(prior.host.edges), 3),
        ranges=_optional(node, "ranges", "u2", -1, -1),
        frames=_poses(node["frames"]),
        scale_sigma=float(node["doubt"]),
        scale=Scale.TIED if node["sound"] else Scale.DEGENERATE,
    )


def _keyframe(node: Tree, cameras: list[Camera]) -> Keyframe:
    camera = cameras[node["camera"]]
    edges = checked_array(node["edges"], EDGEPOINT, -1)
    run, stamp_ns = node["moment"]
    require(len(edges) < NO_MATCH)
    require(
        edges["u"].max(initial=0) < camera.width * SUBPIXELS and edges["v"].max(initial=0) < camera.height * SUBPIXELS
    )
    return Keyframe(
        int(node["id"]), Moment(int(run), int(stamp_ns)), camera, edges, checked_array(node["pose"], "f8", 4, 4)
    )


def _prior_tree(prior: RelativePrior) -> Tree:
    names = "chosen", "matches", "depth", "measured_depth", "alpha", "anchors", "Y", "y"
    tree = {"keyframes": [keyframe.id for keyframe in prior.keyframes]} | {name: getattr(prior, name) for name in names}
    unit = prior.unit * math.exp(prior.scale.value)
    return tree | {
        "rho_typical": prior.rho_typical,
        "unit": unit,
        "unit_shortfall": 0.0,
        "depth_trust": prior.scale_information,
        **({} if prior.in_box is None else {"in_box": prior.in_box}),
    }


def _prior(node: Tree, keyframes: dict[int, Keyframe], scales: dict[Keyframe, LogScale]) -> RelativePrior:
    host, *views = (keyframes[id_] for id_ in node["keyframes"])
    chosen = checked_array(node["chosen"], "u2", -1)
    size = 6 * len(views)
    numbers: Tree = {
        "rho_typical": float(node["rho_typical"]),
        "unit": float(node["unit"]) * math.exp(node["unit_shortfall"]),
        "scale_information": float(node["depth_trust"]),
    }
    require(np.isfinite(list(numbers.values())).all())
    prior = RelativePrior(
        host=host,
        views=views,
        chosen=chosen,
        matches=checked_array(node["matches"], "u2", len(views), len(chosen)),
        depth=checked_array(node["depth"], "f4", 2, len(chosen)),
        measured_depth=_optional(node, "measured_depth", "f4", 2, len(chosen)),
        in_box=_optional(node, "in_box", "u1", len(host.edges)),
        alpha=checked_array(node["alpha"], "f4", len(chosen)),
        anchors=checked_array(node["anchors"], "f8", len(views), 4, 4),
        Y=checked_array(node["Y"], "f8", size, size),
        y=checked_array(node["y"], "f8", size),
        scale=scales.setdefault(host, LogScale(id=host.id + 0.25)),
        **numbers,
    )
    # Kernels do not check bounds, so every index is checked here.
    require(prior.rho_typical > 0 and prior.unit > 0 and (chosen < len(host.edges)).all())
    require(
        all(((row < len(view.edges)) | (row == NO_MATCH)).all() for view, row in zip(views, prior.matches, strict=True))
    )
    require(prior.measured_depth is None or (prior.measured_depth[SIGMA] > 0).all())
    count_users(prior.keyframes, +1)
    return prior


def _optional(node: Tree, name: str, dtype: str, *shape: int) -> np.ndarray | None:
    return None if node.get(name) is None else checked_array(node[name], dtype, *shape)


def _factor_tree(factor: SensorFactor | None) -> Tree | None:
    return {"keyframes": [keyframe.id for keyframe in factor.keyframes]} | factor.as_tree() if factor else None


def _chain(node: Tree, keyframes: dict[int, Keyframe]) -> list[Keyframe]:
    chain = [keyframes[id_] for id_ in node["keyframes"]]
    require(len(set(chain)) == len(chain) > 1)
    return chain


def _poses_tree(log: PoseLog, runs: set[int]) -> Tree:
    moments, matrices = log.poses().of_runs(runs)
    return {"moments": moments, "poses": matrices}


def _poses(node: Tree) -> PoseLog:
    return PoseLog(Poses(checked_array(node["moments"], "i8", -1, 2), checked_array(node["poses"], "f8", -1, 4, 4)))
