import os
import re
from unittest import mock

import pytest

from se_slam_ros.demo import __main__ as demo


@pytest.mark.parametrize("ros", [True, False], ids=["through the nodes", "in one process"])
def test_the_demo_prints_its_error_and_leaves_the_picture(ros, tmp_path, capsys, monkeypatch):
    if ros and not demo.has_ros():
        pytest.skip("ROS 2 is not installed")
    monkeypatch.setattr(demo, "has_ros", lambda: ros)
    with mock.patch.dict(os.environ):
        assert demo.main([str(tmp_path), "--short"]) == 0
    printed = capsys.readouterr().out
    assert ("loop_closure_node" if ros else "in one process") in printed
    assert "Tracked 80 of 80 images" in printed
    assert float(re.search(r"truth: ([\d.]+) cm", printed)[1]) < 1
    assert (tmp_path / "results" / "overview.png").stat().st_size > 10_000
