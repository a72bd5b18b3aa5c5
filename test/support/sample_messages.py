"""Messages as the real stages make them."""

from dataclasses import replace
from functools import cache

import numpy as np
from parts import wheels_with

from se_slam_ros.backend.backend import Backend
from se_slam_ros.config import Config
from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk
from se_slam_ros.frontend.tracker import Tracker
from se_slam_ros.messages import Loop, Relocalisation
from se_slam_ros.nodes.wire.map_stream import FoundLoop, MapPart, Receipt
from se_slam_ros.nodes.wire.status import BackendStatus, TrackerStatus
from se_slam_ros.sensors.imu.messages import ImuSamples

POSES = walk(400)
room = cache(make_room)


@cache
def image(index):
    return render(room(), SMALL_CAMERA, POSES[index])


@cache
def samples():
    """One message of each kind, by its class's name, and all the tracked frames under "frames"."""
    tracker, backend, found, frames = Tracker(SMALL_CAMERA, Config(), 7), Backend(Config()), {}, []
    for index in range(30):
        step = tracker.track(image(index), stamp_ns(index))
        frames += step.frames
        found |= {
            type(message).__name__: message for message in (*backend.optimize(step.frames), step.query) if message
        }
    whole, correction = backend.whole_map(), found["Correction"]
    loop = Loop(current=3, candidate=1, T_current_candidate=np.eye(4), scale=1.5, redundant=False)
    wheels = wheels_with(POSES[0])
    wheels.log.add(0, np.eye(4))
    reading = wheels.read(0)
    imu = ImuSamples(stamps_ns=np.arange(3), values=np.ones((3, 6)), T_imu_camera=POSES[0])
    made = [
        whole,
        whole.placement,
        reading,
        imu,
        replace(frames[-1], readings=(reading,), samples=(imu,)),
        MapPart(5, 0, whole.keyframes[0], None),
        Receipt(5, 1),
        FoundLoop(5, loop),
        TrackerStatus(run=7, image_ns=2**62, sent_ns=-1),
        BackendStatus(frame_ns=1, backlog=0, retired_run=0, localize_only=False),
        Relocalisation(
            run=7,
            number=3,
            keyframe=1,
            T_keyframe_camera=POSES[1],
            depth=correction.depth,
            placement=correction.placement,
        ),
    ]
    return found | {type(message).__name__: message for message in made} | {"frames": frames}


def assert_same(got, sent, name=""):
    """Exactly, but for the depths' rounding and that of a pose's quaternion."""
    if isinstance(sent, np.ndarray):
        assert (got.dtype, got.shape) == (sent.dtype, sent.shape), name
        assert got.flags.c_contiguous and got.flags.writeable, f"{name}: numba would compile its kernels again"
        if name == "depth":
            np.testing.assert_allclose(got, sent, rtol=1e-3, atol=1e-6 * abs(sent).max(initial=0))
        elif name == "T_segment_camera":
            np.testing.assert_allclose(got, sent, atol=1e-7)
        else:
            assert np.array_equal(got, sent), name
    elif isinstance(sent, tuple):
        for pair in zip(got, sent, strict=True):
            assert_same(*pair, name)
    elif hasattr(sent, "__dataclass_fields__"):
        for field in sent.__dataclass_fields__:
            assert_same(getattr(got, field), getattr(sent, field), field)
    else:
        assert got == sent, name
