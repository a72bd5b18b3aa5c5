"""H.264 and H.265, in files and in topics."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest
from io_samples import CAMERA, FPS, SENSOR_YAML, STAMPS, START_NS, Messages, images, write, write_bag, write_video
from rosbags.typesys import get_types_from_msg

from se_slam_ros.errors import InputError
from se_slam_ros.inputs.recording import open_recording

make = Messages()
ENCODERS = {"h264": "libx264", "h265": "libx265"}


def packets(codec, b_frames=0):
    """In the order of decoding: the number of each one's image, and its bytes. Every sixth is a key frame."""
    if ENCODERS[codec] not in av.codecs_available:
        pytest.skip(f"this PyAV has no {ENCODERS[codec]} to write the test's video with")
    encoder = av.CodecContext.create(ENCODERS[codec], "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 160, 120, "yuv420p", Fraction(1, FPS)
    settings = f"keyint=6:min-keyint=6:scenecut=0:open-gop=0:repeat-headers=1:bframes={b_frames}:b-adapt=0"
    own = {"x264-params": settings} if encoder.name == "libx264" else {"x265-params": f"{settings}:log-level=none"}
    encoder.options = {"crf": "8", **own}
    frames = [av.VideoFrame.from_ndarray(np.dstack([image] * 3), format="rgb24") for image in images()]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [(packet.pts, bytes(packet)) for frame in [*frames, None] for packet in encoder.encode(frame)]


def assert_shows(recording, stamps, pictures):
    frames = list(recording)
    assert [frame.stamp_ns for frame in frames] == stamps
    assert np.abs(np.array([frame.image for frame in frames], int) - pictures).mean(axis=(1, 2)).max() < 4


def compressed(stamp, data, name):
    return make.make("sensor_msgs/CompressedImage", make.header(stamp, "camera"), name, np.frombuffer(data, np.uint8))


def bag_of(tmp_path, messages):
    items = [("/camera/camera_info", make.info()), *(("/camera/video", message) for message in messages)]
    return open_recording(write_bag(tmp_path / "bag", items))


@pytest.mark.parametrize("codec", ENCODERS)
def test_a_bare_stream(tmp_path, codec):
    file = write(tmp_path / f"pi.{codec}", b"".join(data for _, data in packets(codec, 2)))
    calibration = write(tmp_path / "c.yaml", SENSOR_YAML)
    recording = open_recording(file, calibration, fps=FPS)
    assert_shows(recording, [stamp - START_NS for stamp in STAMPS], images())
    assert len(recording) == len(STAMPS)
    assert "--fps" in open_recording(file, calibration).source.warnings[0]


def test_a_title_that_is_not_utf8(tmp_path):
    file = tmp_path / "walk.avi"
    with av.open(str(file), "w") as container:
        container.metadata["title"] = "Kueche"
        stream = container.add_stream("mjpeg", FPS, width=160, height=120, pix_fmt="yuvj420p")
        for image in images():
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="gray")))
    assert b"Kueche" in file.read_bytes()
    file.write_bytes(file.read_bytes().replace(b"Kueche", "Küche.".encode("latin-1")))
    assert len(list(open_recording(file, write(tmp_path / "c.yaml", SENSOR_YAML)))) == len(STAMPS)


@pytest.mark.parametrize("codec", ENCODERS)
@pytest.mark.parametrize(("b_frames", "stamped_when_sent"), [(0, False), (2, False), (2, True)])
def test_a_topic_that_begins_between_key_frames(tmp_path, codec, b_frames, stamped_when_sent):
    stream = packets(codec, b_frames)
    stamps = STAMPS if stamped_when_sent else [STAMPS[number] for number, _ in stream]
    messages = [compressed(stamp, data, codec) for stamp, (_, data) in zip(stamps, stream, strict=True)]
    recording = bag_of(tmp_path, messages[2:])
    assert_shows(recording, STAMPS[6:], images()[6:])
    assert recording.skipped == {"unreadable": 4}


@pytest.mark.parametrize("package", ["ffmpeg_image_transport_msgs", "foxglove_msgs"])
def test_the_video_messages_of_other_packages(tmp_path, package):
    if package == "foxglove_msgs":
        kind, fields = "CompressedVideo", "builtin_interfaces/Time timestamp,string frame_id,uint8[] data,string format"
    else:
        kind = "FFMPEGPacket"
        fields = "std_msgs/Header header,int32 width,int32 height,string encoding,"
        fields += "uint64 pts,uint8 flags,bool big,uint8[] data"
    make.store.register(get_types_from_msg(fields.replace(",", "\n"), f"{package}/msg/{kind}"))
    messages = []
    for number, packet in packets("h264"):
        header, data = make.header(STAMPS[number], "camera"), np.frombuffer(packet, np.uint8)
        values = (
            (header.stamp, "camera", data, "h264")
            if kind == "CompressedVideo"
            else (header, 160, 120, "libx264", number, 0, False, data)
        )
        messages.append(make.make(f"{package}/{kind}", *values))
    assert_shows(bag_of(tmp_path, messages), STAMPS, images())


@pytest.mark.parametrize(("turns", "cosine", "sine"), [(1, 0, -1), (2, -1, 0), (3, 0, 1)])
def test_a_rotation_tag_turns_the_pictures_and_a_calibration_of_the_stored_ones(tmp_path, turns, cosine, sine):
    data = bytearray(write_video(tmp_path / "plain.mp4", "mp4v").read_bytes())
    struct.pack_into(
        ">5i", data, data.rindex(b"tkhd") + 44, *(value << 16 for value in (cosine, sine, 0, -sine, cosine))
    )
    recording = open_recording(write(tmp_path / "phone.mov", bytes(data)), write(tmp_path / "c.yaml", SENSOR_YAML))
    assert_shows(recording, [stamp - START_NS for stamp in STAMPS], np.rot90(images(), turns, (1, 2)))
    assert "°" in recording.source.warnings[0]
    if turns != 2:
        x, y = CAMERA.project([[0.3, -0.2, 1]])[0]
        point, pixel = ([-0.2, -0.3, 1], [y, 159 - x]) if turns == 1 else ([0.2, 0.3, 1], [119 - y, x])
        np.testing.assert_allclose(recording.camera.project([point])[0], pixel)


def test_a_playlist_is_not_followed(tmp_path):
    write_video(tmp_path / "other.avi", "MJPG")
    with pytest.raises(InputError, match="damaged"):
        open_recording(write(tmp_path / "a.mp4", "ffconcat version 1.0\nfile other.avi\n"))


def test_the_tracking_node_decodes_a_stream_but_not_one_whose_pictures_come_late():
    messages = pytest.importorskip("sensor_msgs.msg", reason="ROS 2 is not installed")
    from se_slam_ros.nodes.tracking.decoding import Decoder

    def decoded(b_frames):
        decode = Decoder()
        return [decode(messages.CompressedImage(format="h264", data=data)) for _, data in packets("h264", b_frames)]

    assert np.abs(np.array(decoded(0), int) - images()).mean() < 4
    with pytest.raises(InputError, match="B-frames"):
        decoded(2)
