"""The estimator's tuned values, each with its unit and its reason. Users change none of them: theirs are in `Config`.

The groups are named tuples, which numba compiles into its kernels as constants. To try another value, as
`benchmarks/vary.py` does, set `SE_SLAM_TUNING="tracking.min_inliers=80"` before the package is imported.

Units: *px* are pixels of the working image, *depths* is a length over the scene's typical depth, and *sigmas* are
standard deviations.
"""

import ast
import os
from typing import NamedTuple

from se_slam_ros.errors import InputError
from se_slam_ros.tuning import backend, edges, footage, frontend, loop, sensors

VARIABLE = "SE_SLAM_TUNING"


class Tuning(NamedTuple):
    # The footage
    views: footage.Views = footage.Views()
    light: footage.Light = footage.Light()
    background: footage.Background = footage.Background()
    dissolve: footage.Dissolve = footage.Dissolve()
    zoom: footage.Zoom = footage.Zoom()
    no_pose: footage.NoPose = footage.NoPose()
    # What all stages do with edgemaps
    matching: edges.Matching = edges.Matching()
    depth_filter: edges.DepthFilter = edges.DepthFilter()
    bundle: edges.Bundle = edges.Bundle()
    features: edges.Features = edges.Features()
    # The tracker
    detection: frontend.Detection = frontend.Detection()
    fixtures: frontend.Fixtures = frontend.Fixtures()
    dots: frontend.Dots = frontend.Dots()
    stillness: frontend.Stillness = frontend.Stillness()
    tracking: frontend.Tracking = frontend.Tracking()
    drift: frontend.Drift = frontend.Drift()
    fusion: frontend.Fusion = frontend.Fusion()
    shutter: frontend.Shutter = frontend.Shutter()
    start: frontend.Start = frontend.Start()
    # The back end
    window: backend.Window = backend.Window()
    graph: backend.Graph = backend.Graph()
    scale: backend.Scale = backend.Scale()
    same_floor: backend.SameFloor = backend.SameFloor()
    closure: backend.Closure = backend.Closure()
    editing: backend.Editing = backend.Editing()
    cloud: backend.Cloud = backend.Cloud()
    lines: backend.Lines = backend.Lines()
    lens: backend.Lens = backend.Lens()
    calibration: backend.Calibration = backend.Calibration()
    # The loop closer
    loops: loop.Loops = loop.Loops()
    floor_plan: loop.FloorPlan = loop.FloorPlan()
    # The sensors
    wheels: sensors.Wheels = sensors.Wheels()
    imu: sensors.Imu = sensors.Imu()
    depth: sensors.Depth = sensors.Depth()
    movers: sensors.Movers = sensors.Movers()
    stereo: sensors.Stereo = sensors.Stereo()
    marker: sensors.Marker = sensors.Marker()


def varied(tuning: Tuning, assignments: str) -> Tuning:
    """With values such as "tracking.min_inliers=80 graph.active_priors=5"."""
    for assignment in assignments.split():
        path, _, text = assignment.partition("=")
        group_name, _, name = path.partition(".")
        try:
            group = tuning._asdict()[group_name]
            value = type(group._asdict()[name])(ast.literal_eval(text))
        except (KeyError, ValueError, TypeError, SyntaxError, OverflowError):
            raise InputError(f"{VARIABLE} has {assignment!r}: unset it, or give group.name=value of `Tuning`") from None
        tuning = tuning._replace(**{group_name: group._replace(**{name: value})})
    return tuning


TUNING = varied(Tuning(), os.environ.get(VARIABLE, ""))

VIEWS = TUNING.views
LIGHT = TUNING.light
BACKGROUND = TUNING.background
DISSOLVE = TUNING.dissolve
ZOOM = TUNING.zoom
NO_POSE = TUNING.no_pose
MATCHING = TUNING.matching
DEPTH_FILTER = TUNING.depth_filter
BUNDLE = TUNING.bundle
FEATURES = TUNING.features
DETECTION = TUNING.detection
FIXTURES = TUNING.fixtures
DOTS = TUNING.dots
STILLNESS = TUNING.stillness
TRACKING = TUNING.tracking
DRIFT = TUNING.drift
FUSION = TUNING.fusion
SHUTTER = TUNING.shutter
START = TUNING.start
WINDOW = TUNING.window
GRAPH = TUNING.graph
SCALE = TUNING.scale
SAME_FLOOR = TUNING.same_floor
CLOSURE = TUNING.closure
EDITING = TUNING.editing
CLOUD = TUNING.cloud
LINES = TUNING.lines
LENS = TUNING.lens
CALIBRATION = TUNING.calibration
LOOPS = TUNING.loops
FLOOR_PLAN = TUNING.floor_plan
WHEELS = TUNING.wheels
IMU = TUNING.imu
DEPTH = TUNING.depth
MOVERS = TUNING.movers
STEREO = TUNING.stereo
MARKER = TUNING.marker
