"""Does it last? Time, keyframes and memory over a long run. Run it on a quiet machine.

    python benchmarks/long_run.py room|new-ground [--frames 15000] [--full-size]
    python benchmarks/long_run.py recording --input INPUT [--frames 15000]
    python benchmarks/long_run.py loop

`room` circles one room, on a path that differs lap by lap. `new-ground` walks a hall that never repeats. `recording`
plays an input of `se-slam run` forwards and backwards by turns. `loop` closes a loop in a large synthetic graph, and
queries a large place index. The exit status is 1 if a target is missed.
"""

import argparse
import ctypes
import resource
import sys
import time
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from se_slam_ros import Camera, Config, Slam
from se_slam_ros.backend.atlas.maps import Map, MappedPlace
from se_slam_ros.backend.closure import WholeGraph
from se_slam_ros.backend.graph.keyframe import Keyframe, Moment
from se_slam_ros.backend.graph.prior import RelativePrior
from se_slam_ros.backend.graph.scale import LogScale
from se_slam_ros.backend.local_graph import LocalGraph
from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import HALF_LENGTH, Room, make_room
from se_slam_ros.demo.sequence import CAMERA, LAP, SMALL_CAMERA, camera_pose, stamp_ns
from se_slam_ros.geometry import se3
from se_slam_ros.inputs.recording import open_recording
from se_slam_ros.loop.place_index import PlaceIndex
from se_slam_ros.messages import EDGEPOINT, FEATURE
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.result import Result, Trajectory
from se_slam_ros.tuning import FEATURES, GRAPH
from se_slam_ros.warmup import warm_up

BATCH = 50  # images that are rendered ahead, so that the stages overlap as they do on a recording
NOISE = 1.5  # grey levels
STRIDE = 0.025  # metres a frame, along the hall
LEVEL = 1.15  # growth over the second half of a run, up to which a figure has levelled off
PLACES, INDEXED = 2000, 5000  # prior keyframes in the loop, and in the place index
KEYFRAMES_A_PLACE = 4  # about as many as a real map keeps

Targets = dict[str, bool]


class Tenth(NamedTuple):
    milliseconds: float  # a frame
    keyframes: int
    megabytes: float


class Route(NamedTuple):
    pose: Callable[[int], np.ndarray]  # T_world_camera of a frame
    surroundings: Callable[[int], Room]
    judge_growth: Callable[[dict[int, Tenth]], Targets]


def around_the_room(frame: int) -> np.ndarray:
    angle = 2 * np.pi * frame / LAP
    radius = 1 + 0.2 * np.sin(0.382 * angle)
    position = 1.5 * radius * np.cos(angle), radius * np.sin(angle), 1.35 + 0.2 * np.sin(5.317 * angle)
    yaw, pitch = angle + 0.2 + 0.15 * np.sin(0.707 * angle), 0.15 + 0.08 * np.sin(3.731 * angle)
    return camera_pose(position, yaw, pitch, 0.05 * np.sin(2.913 * angle))


@lru_cache(maxsize=5)
def _bay(number: int) -> Room:
    """A room of its own, moved along the hall, without its end walls and what stands at them."""
    boxes, texels, textures = make_room(seed=number + 1)
    centres = boxes.mean(axis=1)
    kept = (np.abs(centres[:, 0]) < 1) | (np.abs(boxes[:, :, 1]).min(axis=1) > 1.5) & (np.abs(centres[:, 1]) > 1.5)
    return Room(boxes[kept] + (2 * HALF_LENGTH * number, 0, 0), texels, textures[kept])


@lru_cache(maxsize=1)
def _hall(number: int) -> Room:
    """The bays that can be seen from one of them."""
    bays = [_bay(near) for near in range(number - 1, number + 3)]
    starts = np.cumsum([0, *(len(bay.texels) for bay in bays)])
    moved = [bay._replace(textures=bay.textures + (start, 0, 0)) for bay, start in zip(bays, starts, strict=False)]
    return Room(*map(np.concatenate, zip(*moved, strict=True)))


def along_the_hall(frame: int) -> np.ndarray:
    x = STRIDE * frame
    position = x, 0.4 * np.sin(0.7 * x), 1.35 + 0.2 * np.sin(2.3 * x)
    return camera_pose(position, 1.2 + 0.2 * np.sin(0.9 * x), 0.15 + 0.08 * np.sin(1.7 * x), 0.05 * np.sin(1.3 * x))


def hall_around(frame: int) -> Room:
    return _hall(round(STRIDE * frame / (2 * HALF_LENGTH)))


def photograph(route: Route, camera: Camera, frame: int) -> np.ndarray:
    room, T_world_camera = route.surroundings(frame), route.pose(frame)
    grain = NOISE * np.random.default_rng(frame).standard_normal((camera.height, camera.width), np.float32)
    return (render(room, camera, T_world_camera) + grain).round().clip(0, 255).astype(np.uint8)


def resident_megabytes() -> float:
    ctypes.CDLL(None).malloc_trim(0)  # or the textures of the bays left behind would count
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def track_tenth(slam: Slam, image_of: Callable[[int], np.ndarray], frames: range) -> Tenth:
    """Rendering is not timed, but what the back end still does meanwhile is."""
    seconds = 0.0
    for start in range(0, len(frames), BATCH):
        batch, back_end = frames[start : start + BATCH], time.process_time() - time.thread_time()
        images = [image_of(frame) for frame in batch]
        seconds += time.process_time() - time.thread_time() - back_end
        began = time.perf_counter()
        for frame, image in zip(batch, images, strict=True):
            slam.track(image, stamp_ns(frame))
        seconds += time.perf_counter() - began
    keyframes = len(slam._backend.map.places)  # `finish` would tell, but it also refines the map
    return Tenth(1000 * seconds / len(frames), keyframes, resident_megabytes())


def rendered_run(route: Route, frames: int, full_size: bool) -> Targets:
    camera, config = (CAMERA, Config()) if full_size else (SMALL_CAMERA, Config(edgepoints=1500))
    targets, tenths, result = long_run(camera, config, partial(photograph, route, camera), frames)
    if len(result.trajectory.poses):
        print(f"error {error(route, result.trajectory):.3f} m RMS, live {error(route, result.live_trajectory):.3f} m")
    return targets | route.judge_growth(tenths)


def recorded_run(path: Path, frames: int) -> Targets:
    recording = open_recording(path)
    shots = list(recording.shots())
    shots += shots[-2:0:-1]
    return long_run(recording.camera, Config(), lambda frame: shots[frame % len(shots)].decode(1), frames)[0]


def long_run(
    camera: Camera, config: Config, image_of: Callable[[int], np.ndarray], frames: int
) -> tuple[Targets, dict[int, Tenth], Result]:
    print(f"{frames} frames of {camera.width}x{camera.height}, {config.edgepoints} edgepoints each")
    print("tenth  ms a frame  keyframes  resident MB")
    tenths: dict[int, Tenth] = {}
    with Slam(camera, config) as slam:
        for n in range(1, 11):
            tenth = tenths[n] = track_tenth(slam, image_of, range((n - 1) * frames // 10, n * frames // 10))
            print(f"{n:5} {tenth.milliseconds:11.1f} {tenth.keyframes:10} {tenth.megabytes:12.0f}", flush=True)
        began = time.perf_counter()
        result = slam.finish()
        finishing = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    tracked, slowdown = len(result.trajectory.poses) / frames, tenths[10].milliseconds / tenths[2].milliseconds
    print(f"tracked {tracked:.1%}, maps {result.maps}, loops {result.loops}, finishing {finishing:.1f} s")
    targets = {
        "at least 95% tracked, in one map": tracked >= 0.95 and result.maps == 1,
        f"the last tenth within 1.3 times the second: {slowdown:.2f}": slowdown <= 1.3,
        f"memory under 2 GB: at most {peak:.0f} MB": peak < 2000,
    }
    return targets, tenths, result


def error(route: Route, trajectory: Trajectory) -> float:
    frames = (trajectory.stamps_ns - stamp_ns(0)) // (stamp_ns(1) - stamp_ns(0))
    return evaluate(trajectory, Trajectory(trajectory.stamps_ns, np.array([route.pose(n) for n in frames]))).rmse


def levels_off(tenths: dict[int, Tenth]) -> Targets:
    growths = {
        "keyframes": tenths[10].keyframes / max(tenths[5].keyframes, 1),
        "memory": tenths[10].megabytes / tenths[5].megabytes,
    }
    return {f"{name} within {LEVEL} times halfway: {growth:.2f}": growth <= LEVEL for name, growth in growths.items()}


def grows_in_proportion(tenths: dict[int, Tenth]) -> Targets:
    early, late = (tenths[n + 4].megabytes - tenths[n].megabytes for n in (2, 6))
    return {f"memory grows in proportion: {early:.0f} MB, then {late:.0f} MB over as much ground": late <= 1.5 * early}


def synthetic_prior(rng: np.random.Generator, host: Keyframe, views: list[Keyframe]) -> RelativePrior:
    """At its optimum where the keyframes are, and about as stiff as a real one."""
    config, root = Config(), rng.normal(0, 1000, (12 * len(views), 6 * len(views)))
    return RelativePrior(
        host=host,
        views=views,
        chosen=np.arange(config.edgepoints, dtype=np.uint16),
        matches=np.zeros((len(views), config.edgepoints), np.uint16),
        depth=np.empty((2, 0), np.float32),
        alpha=np.empty(0, np.float32),
        rho_typical=1.0,
        unit=1.0,
        scale=LogScale(id=host.id + 0.25),
        anchors=np.array([se3.relative(view.T_map_camera, host.T_map_camera) for view in views]),
        Y=root.T @ root,
        y=np.zeros(6 * len(views)),
    )


def drifted_ring(rng: np.random.Generator) -> tuple[Map, RelativePrior]:
    """A map of a circle whose ends have drifted apart, and the prior of the loop that joins them."""
    count, window = PLACES * KEYFRAMES_A_PLACE + Config().window, Config().window
    step = np.array([0.05, 0, 0, 0, 2 * np.pi / count, 0])
    keyframes = [Keyframe(n, Moment(1, n), CAMERA, np.empty(0, EDGEPOINT), se3.exp(n * step)) for n in range(count)]
    loop = synthetic_prior(rng, keyframes[window], [*keyframes[window - 3 : window], *keyframes[-4:]])
    for before, keyframe in pairwise(keyframes):
        keyframe.T_map_camera = before.T_map_camera @ se3.exp(step + rng.normal(0, 1e-4, 6))
    map_ = Map(id=1)
    for n in range(count - 1, window - 1, -KEYFRAMES_A_PLACE)[::-1]:
        prior = synthetic_prior(rng, keyframes[n], keyframes[n - window : n])
        map_.places[n] = MappedPlace(prior=prior, depth=prior.depth, features=np.empty(0, FEATURE))
    return map_, loop


def close_loop(rng: np.random.Generator) -> Targets:
    """The steps of `Backend.close_loop` that grow with the map."""
    (map_, loop), graph = drifted_ring(rng), LocalGraph()
    graph.priors = map_.priors[-GRAPH.active_priors :]
    graph.free = {keyframe for prior in graph.priors for keyframe in prior.keyframes}
    gap, began = loop.displacement(), time.perf_counter()
    whole = WholeGraph(map_, localize_only=False)
    accepted = whole.close(loop)
    graph.remarginalise(whole, graph.priors[-1].keyframes)
    graph.solve()  # which needs the new absolute prior
    seconds, left = time.perf_counter() - began, loop.displacement()
    return {
        f"the loop is closed: its gap went from {gap:.2g} to {left:.2g}": accepted and left < 0.01 * gap,
        f"{len(map_.places)} prior keyframes, {len(whole.free)} poses, in under 2 s: {seconds:.2f} s": seconds < 2,
    }


def query_index(rng: np.random.Generator) -> Targets:
    """Bits are biased, so that some words are much more common than others."""
    index, odds, queries = PlaceIndex(), rng.uniform(0.2, 0.8, 256), {}
    for number in range(INDEXED):
        descriptors = np.packbits(rng.random((FEATURES.max_count, 256)) < odds, axis=1)
        index.add(number, descriptors)
        if number % 100 == 0:
            queries[number] = descriptors ^ np.packbits(rng.random((FEATURES.max_count, 256)) < 0.1, axis=1)
    index.scores(queries[0])
    began = time.perf_counter()
    found = [index.scores(query)[0][0] for query in queries.values()]
    milliseconds = 1000 * (time.perf_counter() - began) / len(queries)
    return {
        f"the place index finds each of {len(queries)} keyframes among {INDEXED}": found == list(queries),
        f"a query takes less than a frame at 20 Hz: {milliseconds:.1f} ms": milliseconds < 50,
    }


def main() -> int:
    room = make_room()
    routes = {
        "room": Route(around_the_room, lambda _: room, levels_off),
        "new-ground": Route(along_the_hall, hall_around, grows_in_proportion),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=[*routes, "recording", "loop"])
    parser.add_argument("--input", type=Path, help="the recording, which needs a calibration")
    parser.add_argument("--frames", type=int, default=15_000)
    parser.add_argument("--full-size", action="store_true", help="752x480 with the default settings, not 376x240")
    arguments = parser.parse_args()
    if arguments.frames < 100:
        parser.error("give at least 100 frames")
    if (arguments.mode == "recording") != bool(arguments.input):
        parser.error("`recording` and --input go together")
    warm_up(print)
    if arguments.mode == "loop":
        targets = close_loop(np.random.default_rng(0)) | query_index(np.random.default_rng(0))
    elif arguments.input:
        targets = recorded_run(arguments.input, arguments.frames)
    else:
        targets = rendered_run(routes[arguments.mode], arguments.frames, arguments.full_size)
    for target, met in targets.items():
        print("met   " if met else "MISSED", target)
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
