import pytest
from io_samples import SPELLINGS, write

from se_slam_ros.config import Config
from se_slam_ros.errors import InputError
from se_slam_ros.inputs.config_file import read_config

PLAIN = "edgepoints: 3000.0\nloops: False\ncloud_voxel: 1e-2\n"
PARAMETERS = """/**:
  ros__parameters:
    edgepoints: 3000
    use_sim_time: true
robot:
  backend_node:
    ros__parameters: {loops: off, cloud_voxel: 0.01, edgepoints: 3000, map_frame: map}
"""


@pytest.mark.parametrize("text", [PLAIN, PARAMETERS], ids=["plain", "ros"])
def test_both_kinds_of_file_in_every_spelling(tmp_path, text):
    for spell in SPELLINGS.values():
        config = read_config(write(tmp_path / "c.yaml", spell(text)))
        assert config == Config(edgepoints=3000, loops=False, cloud_voxel=0.01)


def test_an_empty_file_gives_the_defaults(tmp_path):
    assert read_config(write(tmp_path / "c.yaml", "# nothing yet\n")) == Config()


def test_a_mask_is_found_beside_the_file(tmp_path):
    mask = write(tmp_path / "body.png", "")
    assert read_config(write(tmp_path / "c.yaml", "mask: body.png")).mask == str(mask)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edge_points: 3000", "did you mean 'edgepoints'"),
        (PARAMETERS.replace("cloud_voxel", "cloud_voxels"), "did you mean 'cloud_voxel'"),
        ("xyz: 1", "no setting 'xyz'"),
        ("edgepoints: 3", "'edgepoints' is 3"),
        ("edgepoints: many", "'edgepoints' is 'many'"),
        (PARAMETERS.replace("3000,", "4000,"), "'edgepoints' differs"),
        ("- edgepoints", "name: value"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_config(write(tmp_path / "c.yaml", text))
