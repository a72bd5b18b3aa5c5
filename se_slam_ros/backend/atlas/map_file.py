"""An atlas to and from `map.seslam`. Names here are the file's format: a change needs a new version and a migration."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from se_slam_ros.backend.atlas.container import damaged, read_tree, write_tree
from se_slam_ros.backend.atlas.maps import Atlas, Map, MappedPlace
from se_slam_ros.backend.atlas.pose_log import PoseLog, Poses
from se_slam_ros.backend.graph.inertial_factor import ROWS, InertialFactor
from se_slam_ros.backend.graph.keyframe import Keyframe
from se_slam_ros.backend.graph.prior import Prior
from se_slam_ros.backend.graph.variables import Parameters
from se_slam_ros.backend.graph.wheel_factor import WheelFactor
from se_slam_ros.geometry.camera import Camera
from se_slam_ros.messages import EDGEPOINT, FEATURE, NO_MATCH, SUBPIXELS
from se_slam_ros.tuning import SCALE

Tree = dict[str, Any]
_STEP_SHAPES = {
    "steps": (4, 4),
    "seconds": (),
    "velocities": (3,),
    "errors": (7,),
    "by_errors": (9, 7),
    "whitening": (ROWS, ROWS),
}
_PRIOR_NUMBERS = "rho_typical", "unit", "unit_shortfall", "depth_trust"


def write_atlas(path: Path, atlas: Atlas) -> None:
    """Places and poses that were made while only localising are left out."""
    cameras: dict[Camera, int] = {}
    maps = [
        _map_tree(map_, cameras, atlas.runs)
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


def read_atlas(path: Path) -> Atlas:
    tree = read_tree(path)
    try:
        cameras = [Camera(**camera) for camera in tree["cameras"]]
        maps = {map_.id: map_ for map_ in (_map(_migrated(node), cameras) for node in tree["maps"])}
        merged = {
            int(node["id"]): (int(node["into"]), _array(node["similarity"], "f8", 4, 4)) for node in tree["merged"]
        }
        order = {id_: index for index, id_ in enumerate(merged)}
        _require(all(order.get(new, len(order)) > order[old] for old, (new, _) in merged.items()))
        return Atlas(maps, merged, set(map(int, tree["runs"])), int(tree["next_keyframe_id"]))
    except (ValueError, KeyError, IndexError, TypeError, OverflowError):
        raise damaged(path, "its parts do not fit together") from None


def _migrated(node: Tree) -> Tree:
    """A map of version 1 has no wheel factors, and takes all its places for sound."""
    if "grounded" in node:
        return node
    places = [
        place | {"wheels": None, "inertial": None, "doubt": SCALE.min_sigma, "sound": True} for place in node["places"]
    ]
    return node | {"grounded": False, "pinned": False, "floored": True, "found": True, "places": places}


def _map_tree(map_: Map, cameras: dict[Camera, int], runs: set[int]) -> Tree:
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
            "wheels": _wheels_tree(place.wheels) if place.wheels else None,
            "inertial": _inertial_tree(place.inertial) if place.inertial else None,
            "doubt": place.doubt,
            "sound": place.sound,
            "depth": place.depth,
            "features": place.features,
            "frames": _poses_tree(place.frames, runs),
        }
        for place in lasting.places.values()
    ]
    gauge = {
        "world": map_.S_world_map,
        "metric": map_.metric,
        "grounded": map_.grounded,
        "pinned": map_.pinned,
        "floored": map_.floored,
        "found": map_.found,
    }
    return {"id": map_.id, "keyframes": keyframes, "places": places, "live": _poses_tree(map_.live, runs), **gauge}


def _map(node: Tree, cameras: list[Camera]) -> Map:
    keyframes = {keyframe.id: keyframe for keyframe in (_keyframe(child, cameras) for child in node["keyframes"])}
    map_ = Map(
        id=int(node["id"]),
        live=_poses(node["live"]),
        S_world_map=_array(node["world"], "f8", 4, 4),
        metric=bool(node["metric"]),
        grounded=bool(node["grounded"]),
        pinned=bool(node["pinned"] or (node["metric"] and not node["grounded"])),
        floored=bool(node["floored"]),
        found=bool(node["found"]),
    )
    states: dict[Keyframe, Parameters] = {}
    for child in node["places"]:
        prior, *loops = (_prior(tree, keyframes) for tree in child["priors"])
        wheels = _wheels(child["wheels"], keyframes) if child["wheels"] else None
        _require(0 < child["doubt"] < 1)
        depth, features = _array(child["depth"], "f4", 2, len(prior.host.edges)), _array(child["features"], FEATURE, -1)
        map_.places[prior.host.id] = MappedPlace(
            prior=prior,
            loops=loops,
            depth=depth,
            features=features,
            frames=_poses(child["frames"]),
            wheels=wheels,
            inertial=_inertial(child["inertial"], keyframes, states) if child["inertial"] else None,
            doubt=float(child["doubt"]),
            sound=bool(child["sound"]),
        )
    return map_


def _keyframe(node: Tree, cameras: list[Camera]) -> Keyframe:
    camera, edges, (run, stamp_ns) = cameras[node["camera"]], _array(node["edges"], EDGEPOINT, -1), node["moment"]
    _require(len(edges) < NO_MATCH)
    _require(
        edges["u"].max(initial=0) < camera.width * SUBPIXELS and edges["v"].max(initial=0) < camera.height * SUBPIXELS
    )
    return Keyframe(int(node["id"]), (int(run), int(stamp_ns)), camera, edges, _array(node["pose"], "f8", 4, 4))


def _prior_tree(prior: Prior) -> Tree:
    names = "chosen", "matches", "depth", "alpha", "anchors", "Y", "y", *_PRIOR_NUMBERS
    return {"keyframes": [keyframe.id for keyframe in prior.keyframes]} | {name: getattr(prior, name) for name in names}


def _prior(node: Tree, keyframes: dict[int, Keyframe]) -> Prior:
    host, *views = (keyframes[id_] for id_ in node["keyframes"])
    chosen, size = _array(node["chosen"], "u2", -1), 6 * len(views)
    numbers: Tree = {name: float(node[name]) for name in _PRIOR_NUMBERS}
    _require(np.isfinite(list(numbers.values())).all())
    prior = Prior(
        host=host,
        views=views,
        chosen=chosen,
        matches=_array(node["matches"], "u2", len(views), len(chosen)),
        depth=_array(node["depth"], "f4", 2, len(chosen)),
        alpha=_array(node["alpha"], "f4", len(chosen)),
        anchors=_array(node["anchors"], "f8", len(views), 4, 4),
        Y=_array(node["Y"], "f8", size, size),
        y=_array(node["y"], "f8", size),
        **numbers,
    )
    # Kernels do not check bounds, so every index is checked here.
    _require(prior.rho_typical > 0 and prior.unit > 0 and (chosen < len(host.edges)).all())
    _require(
        all(((row < len(view.edges)) | (row == NO_MATCH)).all() for view, row in zip(views, prior.matches, strict=True))
    )
    prior.count_as_user(+1)
    return prior


def _wheels_tree(factor: WheelFactor) -> Tree:
    names = "T_base_camera", "base_height", "steps", "whitening", "by_calibration"
    own = {"keyframes": [keyframe.id for keyframe in factor.keyframes], "calibration": factor.calibration.values}
    return own | {name: getattr(factor, name) for name in names}


def _wheels(node: Tree, keyframes: dict[int, Keyframe]) -> WheelFactor:
    chain = [keyframes[id_] for id_ in node["keyframes"]]
    _require(len(set(chain)) == len(chain) > 1 and np.isfinite(node["base_height"]))
    factor = WheelFactor(
        keyframes=chain,
        calibration=Parameters(id=-2, values=_array(node["calibration"], "f8", 6)),  # another day's, so it is held
        T_base_camera=_array(node["T_base_camera"], "f8", 4, 4),
        base_height=float(node["base_height"]),
        steps=_array(node["steps"], "f8", len(chain) - 1, 4, 4),
        whitening=_array(node["whitening"], "f8", len(chain) - 1, 6, 6),
        by_calibration=_array(node["by_calibration"], "f8", len(chain) - 1, 6, 3),
    )
    factor.count_as_user(+1)
    return factor


def _inertial_tree(factor: InertialFactor) -> Tree:
    own = {"keyframes": [keyframe.id for keyframe in factor.keyframes], "calibration": factor.calibration.values}
    own |= {"states": np.array([state.values for state in factor.states]), "T_imu_camera": factor.T_imu_camera}
    return own | {name: getattr(factor, name) for name in _STEP_SHAPES}


def _inertial(node: Tree, keyframes: dict[int, Keyframe], states: dict[Keyframe, Parameters]) -> InertialFactor:
    """`states` are those read so far: two factors share that of the keyframe at which they meet."""
    chain = [keyframes[id_] for id_ in node["keyframes"]]
    _require(len(set(chain)) == len(chain) > 1)
    for keyframe, values in zip(chain, _array(node["states"], "f8", len(chain), 6), strict=True):
        states.setdefault(keyframe, Parameters(id=keyframe.id + 0.5, values=values))
    factor = InertialFactor(
        keyframes=chain,
        states=[states[keyframe] for keyframe in chain],
        calibration=Parameters(id=-4, values=_array(node["calibration"], "f8", 6)),
        T_imu_camera=_array(node["T_imu_camera"], "f8", 4, 4),
        **{name: _array(node[name], "f8", len(chain) - 1, *shape) for name, shape in _STEP_SHAPES.items()},
    )
    factor.count_as_user(+1)
    return factor


def _poses_tree(log: PoseLog, runs: set[int]) -> Tree:
    moments, matrices = log.poses().of_runs(runs)
    return {"moments": moments, "poses": matrices}


def _poses(node: Tree) -> PoseLog:
    return PoseLog(Poses(_array(node["moments"], "i8", -1, 2), _array(node["poses"], "f8", -1, 4, 4)))


def _array(value: Any, dtype: Any, *shape: int) -> np.ndarray:
    """`value`, if it is a finite array of this type and shape; -1 is any length."""
    _require(isinstance(value, np.ndarray) and value.dtype == dtype)
    _require(all(wanted in (-1, length) for wanted, length in zip(shape, value.shape, strict=True)))
    _require(value.dtype.kind != "f" or np.isfinite(value).all())
    return np.asarray(value)


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError("a part of the map is malformed")
