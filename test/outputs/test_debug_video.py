import resource
import signal

import av
import numpy as np
import pytest

from se_slam_ros.errors import InputError
from se_slam_ros.outputs.debug_video import H264_ENCODERS, debug_video


def film(path, warn):
    with debug_video(path, (161, 121), 20, warn) as add:
        for picture in np.random.default_rng(0).integers(0, 256, (30, 121, 161, 3), np.uint8):
            add(picture, "tracking")


@pytest.mark.parametrize(("missing", "codec"), [((), "h264"), (H264_ENCODERS, "mpeg4")])
def test_it_is_h264_or_says_why_not(tmp_path, monkeypatch, missing, codec):
    monkeypatch.setattr(av, "codecs_available", av.codecs_available - set(missing))
    warnings = []
    film(tmp_path / "debug.mp4", warnings.append)
    assert ["no H.264 encoder" in line for line in warnings] == [True] * bool(missing)
    with av.open(str(tmp_path / "debug.mp4")) as video:
        assert video.streams.video[0].codec_context.name == codec
        assert [frame.format.name for frame in video.decode(video=0)] == ["yuv420p"] * 30


def test_a_video_that_does_not_fit_leaves_the_earlier_one(tmp_path):
    (tmp_path / "debug.mp4").write_bytes(b"earlier")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(InputError, match="free space"):
            film(tmp_path / "debug.mp4", pytest.fail)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
