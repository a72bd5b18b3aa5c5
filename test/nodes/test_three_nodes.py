"""The three nodes in this process, over real topics."""

import json
from functools import partial
from itertools import count
from pathlib import Path as FilePath

import cv2
import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from nav_msgs.msg import Path
from rclpy.parameter import Parameter
from ros_graph import Feed, error_cm, trajectory_of
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, UInt8MultiArray
from std_srvs.srv import SetBool, Trigger
from tags import Tag, facing
from visualization_msgs.msg import MarkerArray

from se_slam_ros.backend.backend import Backend
from se_slam_ros.demo.sequence import SMALL_CAMERA, stamp_ns, walk
from se_slam_ros.errors import InputError
from se_slam_ros.nodes import diagnostics
from se_slam_ros.nodes.backend import backlog
from se_slam_ros.nodes.backend.map_views import to_graph
from se_slam_ros.nodes.backend.node import BackendNode
from se_slam_ros.nodes.backend.view import LATCHED
from se_slam_ros.nodes.conversions import stamp_of, to_image, to_octets
from se_slam_ros.nodes.loop_closure import LoopClosureNode
from se_slam_ros.nodes.tracking.node import TrackingNode
from se_slam_ros.nodes.wire import links
from se_slam_ros.nodes.wire.frame_link import TOPICS, FramePairing, FrameSender
from se_slam_ros.outputs.evaluation import evaluate
from se_slam_ros.outputs.saved_run import SavedRun
from se_slam_ros.result import Trajectory

WALK = range(50)
LATER_NS = 100 * 10**9


def start(graph, **parameters):
    nodes = [graph.start(kind, **parameters) for kind in (TrackingNode, BackendNode, LoopClosureNode)]
    feed = Feed(graph)
    feed.connect()
    return feed, *nodes


def mapped(graph, **parameters):
    feed, *nodes = start(graph, **parameters)
    feed.play(WALK, backend=True)
    return feed, *nodes


def keyframes(graph):
    return int(graph.fresh_status("backend")["keyframes"])


def assert_relocalises(graph, feed, known, delay_ns):
    """Walk part of the way again, and be where the `known` poses of the same images are."""
    feed.play(range(15, 45), delay_ns, backend=True)
    graph.until(lambda: stamp_of(feed.poses[-1]) == stamp_ns(44) + delay_ns)
    stamps, poses = trajectory_of(known)
    travelled = np.linalg.norm(poses[-1, :3, 3] - poses[0, :3, 3])
    offset = trajectory_of(feed.poses[-1:]).poses[0] - poses[list(stamps).index(stamp_ns(44))]
    assert np.linalg.norm(offset[:3, 3]) < 0.03 * travelled


def test_a_viewer_that_joins_late_gets_the_map_which_is_built_only_for_it(graph, monkeypatch):
    built, cloud = [], Backend.cloud
    feed, *_ = start(graph, cloud_points=1000)
    monkeypatch.setattr(Backend, "cloud", lambda *given: built.append(1) or cloud(*given))
    feed.play(WALK, backend=True)
    assert graph.fresh_status("tracking")["state"] == "tracking"
    assert not built
    for _ in ("the first viewer", "one that finds the map kept"):
        topics = {Path: "trajectory", PointCloud2: "cloud", MarkerArray: "graph"}
        views = [graph.listen(kind, f"se_slam/{topic}", LATCHED) for kind, topic in topics.items()]
        graph.until(lambda views=views: all(views))
        path, points, markers = (view[-1] for view in views)
        assert [stamp_of(pose) for pose in path.poses] == [stamp_ns(index) for index in WALK]
        assert error_cm(path.poses) < 1
        assert (points.header.frame_id, stamp_of(points)) == ("map", stamp_ns(WALK[-1]))
        assert [field.name for field in points.fields] == ["x", "y", "z", "intensity", "rgb"]
        assert 300 < points.width <= 1000
        assert [marker.ns for marker in markers.markers] == ["keyframes", "loops", "loop_ends"]
        assert len(markers.markers[0].points) == 16 * keyframes(graph)
    assert len(built) == 1


def test_the_cloud_has_the_colours_of_a_colour_camera(graph):
    feed, *_ = start(graph)
    feed.encode = lambda header, grey: to_image(header, np.dstack([grey // 4, grey // 2, grey]))
    feed.play(WALK, backend=True)
    clouds = graph.listen(PointCloud2, "se_slam/cloud", LATCHED)
    graph.until(lambda: clouds)
    packed = np.frombuffer(clouds[-1].data, "<u4").reshape(-1, 5)[:, 4]
    red, green, blue = (packed >> shift & 255 for shift in (16, 8, 0))
    assert (red.mean() / green.mean(), green.mean() / blue.mean()) == pytest.approx((2, 2), rel=0.05)


@pytest.mark.skipif(not hasattr(cv2, "aruco"), reason="PyPI's OpenCV 4.6 lacks it")
def test_a_marker_puts_the_nodes_results_in_metres_and_they_are_written_level(graph, tmp_path):
    poses = walk(len(WALK))
    tag = Tag(facing(poses[25], 1.0), 0.25)
    feed, _, backend, _ = start(graph, marker=tag.side, level=True, output=str(tmp_path))
    for index in WALK:
        feed.encode = lambda header, grey, T=poses[index]: to_image(header, tag.drawn(grey, SMALL_CAMERA, T))
        feed.play([index], backend=True)
    assert backend._backend.map.metric, "before the run ends"
    backend.finish()
    run = SavedRun(tmp_path)
    assert run.is_metric and run.report["levelled_by"] == "edges"
    assert evaluate(run.trajectory, Trajectory(stamp_ns(np.array(WALK)), poses)).scale == pytest.approx(1, abs=0.01)


def test_an_unchanged_topic_is_repeated_only_if_rviz_has_it_since_its_reset_forgets(graph, monkeypatch):
    monkeypatch.setattr("se_slam_ros.nodes.backend.view.REPEAT_S", 0.0)
    mapped(graph)
    paths, clouds = graph.listen(Path, "se_slam/trajectory", LATCHED), []
    graph.add_probe("", "rviz").create_subscription(PointCloud2, "se_slam/cloud", clouds.append, LATCHED)
    graph.until(lambda: len(clouds) >= 3)
    assert clouds[-1] == clouds[0] and len(paths) == 1


def test_the_graph_is_drawn_to_the_size_of_the_scene():
    keyframes = np.tile(np.eye(4), (2, 1, 1))
    keyframes[1, 0, 3] = 10  # far apart, as after a straight flight
    frusta, loops, ends = to_graph(Header(), keyframes, keyframes[None, :, :3, 3], scene_depth=5).markers
    assert 0.1 < max(point.z for point in frusta.points) < 0.4
    assert ends.scale.z > loops.scale.x > 2 * frusta.scale.x > 0.02


def test_rviz_subscribes_as_the_nodes_publish(graph):
    graph.start(TrackingNode), graph.start(BackendNode)
    displays = yaml.safe_load((FilePath(__file__).parents[2] / "rviz/se_slam.rviz").read_text())
    shown = [display for display in displays["Visualization Manager"]["Displays"] if "Topic" in display]
    assert len(shown) == 5
    for display in shown:
        topic = display["Topic"]
        (publisher,) = graph.until(lambda topic=topic: graph.probe.get_publishers_info_by_topic(topic["Value"]))
        assert publisher.topic_type.split("/")[-1].removesuffix("Stamped") == display["Class"].split("/")[-1]
        assert topic["Reliability Policy"].upper().replace(" ", "_") == publisher.qos_profile.reliability.name
        assert topic["Durability Policy"].upper().replace(" ", "_") == publisher.qos_profile.durability.name


def test_the_frames_of_a_camera_that_stands_travel_together_and_all_get_their_pose(graph, monkeypatch):
    feed, *_ = mapped(graph)
    monkeypatch.setattr(links.Sender, "is_heard", False)  # as with no player
    packets = graph.listen(UInt8MultiArray, f"{links.PREFIX}edgemap_info")
    graph.until(lambda: graph.probe.count_publishers(f"{links.PREFIX}edgemap_info"))
    stamps = [stamp_ns(index) for index in range(len(WALK) + 40)]
    for stamp in stamps[len(WALK) :]:
        graph.until(lambda stamp=stamp: stamp_of(feed.poses[-1]) == stamp, retry=partial(feed.publish, WALK[-1], stamp))
    paths = graph.listen(Path, "se_slam/trajectory", LATCHED)
    graph.until(lambda: paths and stamp_of(paths[-1]) == stamps[-1])
    assert [stamp_of(pose) for pose in paths[-1].poses] == stamps
    assert 0 < len(packets) < 40
    assert np.ptp(trajectory_of(paths[-1].poses[-40:]).poses, axis=0).max() < 5e-3


def test_a_bag_that_loops_keeps_the_map(graph):
    feed, *_ = mapped(graph)
    assert_relocalises(graph, feed, list(feed.poses), -LATER_NS)
    assert graph.fresh_status("tracking")["time_jumps"] == "1"


def test_a_map_is_saved_reset_loaded_and_localised_in(graph, tmp_path):
    feed, _, backend, _ = start(graph)
    assert "no map" in graph.call(Trigger, "se_slam/save_map").message
    assert not graph.call(SetBool, "se_slam/localize_only", data=True).success
    feed.play(WALK, backend=True)
    known, size, path = list(feed.poses), keyframes(graph), tmp_path / "maps" / "room.seslam"
    assert "map_path" in graph.call(Trigger, "se_slam/save_map").message
    backend.set_parameters([Parameter("map_path", value=str(path))])
    assert graph.call(Trigger, "se_slam/save_map").success

    def after_a_new_run(service):
        run = feed.tracker.run
        assert graph.call(Trigger, service).success
        graph.until(lambda: feed.tracker.run != run)

    after_a_new_run("se_slam/reset")
    graph.reports("backend", keyframes=0)
    graph.reports("loop_closure", keyframes=0)
    after_a_new_run("se_slam/load_map")
    assert graph.call(SetBool, "se_slam/localize_only", data=True).success
    graph.says("tracking", "looking for the camera in the map")
    graph.reports("loop_closure", keyframes=size)
    assert_relocalises(graph, feed, known, LATER_NS)
    feed.play(range(45, 80), LATER_NS, backend=True)
    assert graph.call(Trigger, "se_slam/save_map").success
    after_a_new_run("se_slam/load_map")
    assert keyframes(graph) == size

    path.write_bytes(path.read_bytes()[:1000])
    refusal = graph.call(Trigger, "se_slam/load_map")
    assert not refusal.success and str(path) in refusal.message
    assert keyframes(graph) == size


def test_a_map_given_at_the_start_is_used(graph, tmp_path):
    feed, tracker, backend, closer = mapped(graph, output=tmp_path / "out")
    backend.finish()
    assert json.loads((tmp_path / "out/report.json").read_text())["tracked"] == len(WALK)
    known, run = list(feed.poses), feed.tracker.run
    for node in (tracker, backend, closer):
        graph.remove(node)
    for kind in (TrackingNode, BackendNode, LoopClosureNode):
        graph.start(kind, map_path=tmp_path / "out/map.seslam", localize_only=True)
    graph.until(lambda: feed.tracker.run != run)
    graph.says("backend", "localising only")
    assert_relocalises(graph, feed, known, LATER_NS)


def test_nodes_that_all_start_afresh_do_not_take_up_the_snapshot_and_do_not_destroy_it(graph, tmp_path):
    feed, tracker, backend, _ = mapped(graph)
    backend.finish()
    (snapshot,) = tmp_path.rglob("snapshot.seslam")
    saved = snapshot.read_bytes()
    graph.remove(tracker), graph.remove(backend)
    graph.start(TrackingNode)
    backend = graph.start(BackendNode)
    assert keyframes(graph) == 0
    feed.play(range(100, 130), backend=True)
    backend.finish()
    assert snapshot.with_name("previous.seslam").read_bytes() == saved != snapshot.read_bytes()


def test_a_snapshot_that_cannot_be_written_is_reported_and_mapping_goes_on(graph, tmp_path):
    (tmp_path / "ros_home").mkdir(exist_ok=True)
    (tmp_path / "ros_home" / "se_slam").write_text("in the way")
    mapped(graph, snapshot_period=1)
    assert graph.says("backend", "a crash would lose the map")["level"] == diagnostics.ERROR
    assert keyframes(graph) > 0


def test_lost_late_repeated_and_malformed_messages_corrupt_nothing(graph):
    """The back end hears the frames only through a relay that mistreats them."""
    relayed = {links.PREFIX + name: f"relay/{name}" for name in TOPICS}
    graph.start(TrackingNode, relayed), graph.start(BackendNode), graph.start(LoopClosureNode)
    feed, sender, frames = Feed(graph), FrameSender(graph.probe), []

    def relay(frame):
        frames.append(frame)
        if frame.number % 7 != 3:
            sender.send(frame, "lens")
        if frame.number % 5 == 0:
            sender.send(frames[max(len(frames) - 4, 0)], "lens")

    pairing = FramePairing(relay, pytest.fail)
    for topic, kind in zip(relayed.values(), TOPICS.values(), strict=True):
        graph.probe.create_subscription(kind, topic, pairing.add, 100)
    names = [link.name for link in vars(links).values() if isinstance(link, links.Link)] + ["edgemap_info"]
    noise = [graph.probe.create_publisher(UInt8MultiArray, links.PREFIX + name, 1) for name in names]
    feed.connect()
    rng = np.random.default_rng(0)
    for index in range(60):
        for publisher in noise if index % 10 == 0 else ():
            publisher.publish(UInt8MultiArray(data=to_octets(rng.bytes(index))))
        feed.send(index)
    paths = graph.listen(Path, "se_slam/trajectory", LATCHED)
    graph.until(lambda: paths and stamp_of(paths[-1].poses[-1]) >= stamp_ns(58))
    assert len(paths[-1].poses) > 45
    assert (np.diff(trajectory_of(paths[-1].poses).stamps_ns) > 0).all()
    assert error_cm(paths[-1].poses) < 2
    assert all(int(graph.fresh_status(node)["malformed_messages"]) for node in ("tracking", "backend", "loop_closure"))


def test_a_back_end_that_falls_behind_skips_frames_and_keeps_their_poses(graph, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_WAIT_S", 0.0)
    feed, _, backend, _ = start(graph)
    paths = graph.listen(Path, "se_slam/trajectory", LATCHED)
    for first in range(0, 60, 6):
        graph.nodes.remove(backend)
        feed.play(range(first, first + 6))
        graph.nodes.append(backend)
        graph.until(lambda: feed.backend.frame_ns >= feed.tracker.sent_ns)
    graph.until(lambda: paths and len(paths[-1].poses) == 60)
    assert error_cm(paths[-1].poses) < 2
    assert int(graph.fresh_status("backend")["skipped_frames"]) > 15


def test_each_node_says_which_other_one_is_missing(graph, monkeypatch):
    monkeypatch.setattr(diagnostics, "PATIENCE_S", 1.5)
    backend = graph.start(BackendNode)
    graph.says("backend", "nothing is heard from tracking_node")
    graph.start(TrackingNode)
    graph.says("backend", "nothing is heard from loop_closure_node")
    graph.remove(backend)
    graph.start(LoopClosureNode)
    feed, stamps = Feed(graph), count()
    graph.probe.create_timer(0.1, lambda: feed.publish(0, next(stamps)))
    graph.says("tracking", "nothing is heard from backend_node")
    graph.until(lambda: graph.says("loop_closure", "waiting for the map")["level"] == diagnostics.WARN)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"output": f"{__file__}/out"}, "cannot write"), ({"localize_only": True}, "needs a map")],
)
def test_what_would_spoil_the_run_is_found_before_it(graph, parameters, words):
    with pytest.raises(InputError, match=words):
        graph.start(BackendNode, **parameters)
