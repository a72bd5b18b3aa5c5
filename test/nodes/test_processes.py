"""The nodes as users run them: in processes of their own, which may be stopped or killed."""

import json
import signal

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Path
from ros_graph import TRUTH, Feed, error_cm
from std_srvs.srv import Trigger

from se_slam_ros.demo.processes import SLAM_NODES
from se_slam_ros.demo.sequence import stamp_ns
from se_slam_ros.files.pose_file import read_trajectory
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.conversions import stamp_of
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.main import BAD_INPUT
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.outputs.evaluation import evaluate


def test_each_node_is_killed_in_turn_and_one_map_comes_of_it(graph, tmp_path):
    settings = {"output": tmp_path / "out", "snapshot_period": 1}
    nodes = {name: graph.spawn(name, **settings) for name in reversed(SLAM_NODES)}
    feed = Feed(graph)
    feed.connect()

    def assert_tracking_goes_on(indices, backend):
        feed.play(indices, backend=backend)
        graph.until(lambda: stamp_of(feed.poses[-1]) == stamp_ns(indices[-1]))

    def kill(name):
        assert nodes[name].stop(signal.SIGKILL) == -signal.SIGKILL
        graph.forget(name)

    def revive(name):
        nodes[name] = graph.spawn(name, **settings)

    assert_tracking_goes_on(range(40), backend=True)

    kill("loop_closure")
    assert_tracking_goes_on(range(40, 60), backend=False)
    graph.until(lambda: feed.backend.frame_ns == stamp_ns(59))
    keyframes = graph.fresh_status("backend")["keyframes"]
    revive("loop_closure")
    graph.reports("loop_closure", keyframes=keyframes)

    graph.reports("backend", unsaved=False)
    kill("backend")
    assert_tracking_goes_on(range(60, 68), backend=False)
    revive("backend")
    graph.reports("backend", keyframes=keyframes, loop_closer_backlog=0)
    assert_tracking_goes_on(range(68, 100), backend=True)

    run = feed.tracker.run
    kill("tracking")
    revive("tracking")
    graph.until(lambda: feed.tracker.run != run)
    graph.fresh_status("tracking")
    assert_tracking_goes_on(range(100, 130), backend=True)

    assert [nodes[name].stop() for name in SLAM_NODES] == [0, 0, 0]
    assert not any("Traceback" in process.output for process in graph.processes)
    trajectory = read_trajectory(tmp_path / "out" / "trajectory.tum")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert report["maps"] == 1 and report["tracked"] < report["frames"] <= 130
    assert f"{report['frames'] - report['tracked']} images up to then have no pose" in report["warnings"][0]
    assert (trajectory.stamps_ns[0], trajectory.stamps_ns[-1]) == (stamp_ns(0), stamp_ns(129))
    assert len(trajectory.poses) > 100
    assert evaluate(trajectory, TRUTH).rmse < 0.03
    assert {"map.ply", "map.seslam", "overview.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_bad_input_ends_a_node_with_one_line(graph):
    node = graph.spawn("tracking", edgepoints=3)
    assert node.process.wait() == BAD_INPUT
    assert "'edgepoints' is 3" in node.output
    assert len(node.output.splitlines()) == 1


def test_two_instances_do_not_disturb_each_other(graph):
    walks = {"/left": range(40), "/right": range(200, 240)}
    feeds, paths = {}, {}
    for space in walks:
        for kind in (TrackingNode, BackendNode, LoopClosureNode):
            graph.start(kind, {"__ns": space})
        feeds[space], paths[space] = Feed(graph, space), graph.listen(Path, f"{space}/se_slam/trajectory", LATCHED)
    for feed in feeds.values():
        feed.connect()
    for step in range(40):
        for space, walk in walks.items():
            feeds[space].play([walk[step]], backend=True)
    for space, walk in walks.items():
        graph.until(lambda space=space: paths[space] and len(paths[space][-1].poses) == 40)
        assert np.array_equal([stamp_of(pose) for pose in paths[space][-1].poses], TRUTH.stamps_ns[walk])
        assert error_cm(paths[space][-1].poses) < 1
    assert graph.call(Trigger, "/left/se_slam/reset").success
    graph.until(lambda: not paths["/left"][-1].poses)
    assert int(graph.fresh_status("right/backend")["keyframes"]) > 0
    assert graph.status("right/tracking")["state"] == "tracking"
