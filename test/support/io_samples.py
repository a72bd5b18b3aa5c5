"""One short rendered sequence, and writers that store it as other tools would."""

from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from se_slam_ros.demo.render import render
from se_slam_ros.demo.room import make_room
from se_slam_ros.demo.sequence import walk
from se_slam_ros.geometry.camera import Camera

CAMERA = Camera(160, 120, 100.0, 101.5, 79.25, 61.0, (-0.2, 0.05, 1e-5, -0.002))
RECTIFIED = replace(CAMERA, distortion=())
FPS, START_NS = 20, 1_403_636_579_763_555_584
STAMPS = [START_NS + index * 10**9 // FPS for index in range(12)]
SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public sample files in ../shared/data are absent")

SENSOR_YAML = """# The camera
sensor_type: camera
resolution: [160, 120]
camera_model: pinhole
intrinsics: [100, 101.5, 79.25, 61]
distortion_model: radial-tangential
distortion_coefficients: [-0.2, 0.05, 1e-5, -2.0e-03]
"""
KITTI_CALIBRATION = "P0: 100 0 79.25 0 0 101.5 61 0 0 0 1 0\nP1: 90 0 80 -40 0 90 60 0 0 0 1 0\n"

# How people's tools save the same text.
SPELLINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be without a mark": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "comments": lambda text: (text + "# the end\n").replace("\n", "\n# caméra\n").encode("cp1252"),
    "no last newline": lambda text: text.rstrip().encode(),
}


@cache
def images():
    room = make_room()
    return [render(room, CAMERA, pose) for pose in walk(len(STAMPS), lap=100)]


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        content = cv2.imencode(path.suffix.lower(), content)[1].tobytes()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def seconds(stamp_ns):
    return f"{stamp_ns // 10**9}.{stamp_ns % 10**9:09d}"


def write_euroc(root, stamps=STAMPS, spell=str.encode, separator=",", camera="cam0", convert=lambda image: image):
    folder = root / "mav0" / camera
    for index, image in enumerate(images()[: len(stamps)]):
        write(folder / "data" / f"{index}.png", convert(image))
    lines = "".join(f"{stamp}{separator}{index}.png\n" for index, stamp in enumerate(stamps))
    write(folder / "data.csv", spell(f"#timestamp [ns]{separator}filename\n{lines}"))
    write(folder / "sensor.yaml", spell(SENSOR_YAML))
    return root


def write_video(path, codec):
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*codec), FPS, (160, 120))
    for image in images():
        writer.write(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR))
    writer.release()
    return path


def assert_same(recording, stamps=STAMPS, camera=CAMERA, pictures=None):
    frames = list(recording)
    assert recording.camera == camera
    assert [frame.stamp_ns for frame in frames] == stamps
    np.testing.assert_array_equal([frame.image for frame in frames], pictures or images()[: len(stamps)])


@cache
def typestore(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    if ros1:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return store


class Messages:
    """Makes the messages of ROS 1 or of ROS 2."""

    def __init__(self, ros1=False):
        self.ros1, self.store = ros1, typestore(ros1)

    def make(self, name, *values):
        return self.store.types[name.replace("/", "/msg/")](*values)

    def header(self, stamp_ns, frame):
        time = self.make("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
        return self.make("std_msgs/Header", *[0] * self.ros1, time, frame)

    def image(self, stamp_ns, pixels, encoding="mono8", padding=0, frame="camera"):
        rows = np.pad(pixels.reshape(len(pixels), -1).view(np.uint8), ((0, 0), (0, padding)), constant_values=77)
        layout = (*pixels.shape[:2], encoding, int(pixels.dtype.byteorder == ">"), rows.shape[1])
        return self.make("sensor_msgs/Image", self.header(stamp_ns, frame), *layout, rows.ravel())

    def compressed(self, stamp_ns, pixels, suffix=".png", name="png"):
        data = cv2.imencode(suffix, pixels)[1].ravel()
        return self.make("sensor_msgs/CompressedImage", self.header(stamp_ns, "camera"), name, data)

    def info(self, camera=CAMERA, rectified=None, binning=0, roi=(0, 0, 0, 0), model="plumb_bob", frame="camera"):
        K, P = (np.array([[c.fx, 0, c.cx], [0, c.fy, c.cy], [0, 0, 1.0]]) for c in (camera, rectified or camera))
        matrices = (np.array(camera.distortion), K.ravel(), np.eye(3).ravel(), np.c_[P, np.zeros(3)].ravel())
        region = self.make("sensor_msgs/RegionOfInterest", *roi, False)
        values = (camera.height, camera.width, model, *matrices, binning, binning, region)
        return self.make("sensor_msgs/CameraInfo", self.header(0, frame), *values)

    def odometry(self, stamp_ns, T, child="base_footprint"):
        pose = self.make("geometry_msgs/Pose", self.make("geometry_msgs/Point", *T[:3, 3]), self._rotation(T))
        twist = self.make("geometry_msgs/Twist", *(self.make("geometry_msgs/Vector3", x, 0, 0) for x in (0.5, 0.1)))
        pose = self.make("geometry_msgs/PoseWithCovariance", pose, np.full(36, 1.0))
        twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.full(36, 2.0))
        return self.make("nav_msgs/Odometry", self.header(stamp_ns, "odom"), child, pose, twist)

    def imu(self, stamp_ns, sample, frame="imu", marked=()):
        """`marked` are the sensors, 0 and 1, whose covariance begins with -1."""
        w, a = (self.make("geometry_msgs/Vector3", *vector) for vector in np.reshape(sample, (2, 3)))
        of_w, of_a = (np.r_[-1.0 if sensor in marked else 0.01, np.zeros(8)] for sensor in (0, 1))
        turn = self._rotation(np.eye(4))
        return self.make("sensor_msgs/Imu", self.header(stamp_ns, frame), turn, np.zeros(9), w, of_w, a, of_a)

    def tf(self, stamp_ns, parent, child, T):
        motion = self.make("geometry_msgs/Transform", self.make("geometry_msgs/Vector3", *T[:3, 3]), self._rotation(T))
        stamped = self.make("geometry_msgs/TransformStamped", self.header(stamp_ns, parent), child, motion)
        return self.make("tf2_msgs/TFMessage", [stamped])

    def camera_topics(self, topic="/camera/image_raw"):
        """The sequence, with one `CameraInfo` near its end."""
        items = [(topic, self.image(stamp, image)) for stamp, image in zip(STAMPS, images(), strict=True)]
        return [*items[:-2], ("/camera/camera_info", self.info()), *items[-2:]]

    def _rotation(self, T):
        return self.make("geometry_msgs/Quaternion", *Rotation.from_matrix(T[:3, :3]).as_quat())


def write_bag(path, items, storage="mcap", compression=None, alter=bytes):
    """`items` are (topic, message). Their arrival times have nothing to do with their stamps."""
    path.parent.mkdir(parents=True, exist_ok=True)
    store = typestore(storage == "ros1")
    if storage == "ros1":
        writer, serialise = rosbag1.Writer(path), store.serialize_ros1
        writer.chunk_threshold = 50_000
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        serialise = store.serialize_cdr
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for arrival, (topic, message) in enumerate(items, 1000):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], arrival, alter(serialise(message, message.__msgtype__)))
    return path


def data_file(bag):
    """The one file of a bag that holds its messages."""
    return bag if bag.is_file() else next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def write_h264(path, *streams, pixel_aspect=None, x264="", field_order="prog"):
    """Nearly without loss. Each stream is a list of grey pictures."""
    if "libx264" not in av.codecs_available:
        pytest.skip("this PyAV has no libx264 to write the test's video with")
    with av.open(str(path), "w", format="mp4") as container:
        outs = [container.add_stream("libx264", FPS, {"crf": "4", "x264-params": x264}) for _ in streams]
        for out, pictures in zip(outs, streams, strict=True):
            out.codec_context.height, out.codec_context.width = pictures[0].shape
            out.codec_context.sample_aspect_ratio = pixel_aspect or Fraction(1)
        for pictures in [*zip(*streams, strict=True), [None] * len(streams)]:
            for out, picture in zip(outs, pictures, strict=True):
                container.mux(out.encode(None if picture is None else video_frame(picture, field_order)))
    return path


def video_frame(picture, field_order):
    """Only a filter can mark its fields."""
    graph = av.filter.Graph()
    source = graph.add("buffer", "height={}:width={}:pix_fmt=gray:time_base=1/{}".format(*picture.shape, FPS))
    graph.link_nodes(
        source, graph.add("setparams", f"field_mode={field_order}:range=unknown"), graph.add("buffersink")
    ).configure()
    graph.vpush(av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "gray"))
    return graph.vpull()


def difference(recording, pictures):
    """The mean one in grey levels, of the frame that differs most."""
    return np.abs(np.array([frame.image for frame in recording], int) - pictures).mean(axis=(1, 2)).max()
