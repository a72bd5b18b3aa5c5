"""Where to look first when a pose is roughly known: from `initialpose`, or carried on by odometry."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from se_slam_ros.geometry import se3
from se_slam_ros.loop.memory import KnownKeyframe
from se_slam_ros.messages import Placement
from se_slam_ros.tuning import LOOPS


def seeded_guesses(
    keyframes: Iterable[KnownKeyframe], maps: Mapping[int, Placement], T_world_camera: np.ndarray
) -> Iterator[tuple[KnownKeyframe, np.ndarray]]:
    """Keyframes of level maps near the pose, each with a guess of T_camera_keyframe in its own unit. Best first."""
    near = []
    for known in keyframes:
        if (map_ := maps.get(known.map_id)) and map_.world.level:
            T_world_keyframe = se3.moved(map_.S_world_map, known.T_map_camera)
            T = se3.relative(T_world_camera, T_world_keyframe)
            apart = np.linalg.norm(T[:3, 3]) + np.arccos(T[2, 2].clip(-1, 1))
            if apart < LOOPS.hint_distance:
                near.append((apart, known, T_world_keyframe, known.unit * se3.scale_of(map_.S_world_map)))
    near.sort(key=lambda candidate: candidate[0])
    for error in np.radians(LOOPS.hint_headings):
        turned = se3.exp(np.array([0, 0, 0, 0, 0, error])) @ T_world_camera
        turned[:3, 3] = T_world_camera[:3, 3]
        for _, known, T_world_keyframe, metres in near[: LOOPS.candidates]:
            yield known, se3.scaled(se3.relative(turned, T_world_keyframe), 1 / metres)
