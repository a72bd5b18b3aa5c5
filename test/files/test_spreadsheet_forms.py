import pytest
from io_samples import STAMPS, write, write_euroc

from se_slam_ros.errors import InputError
from se_slam_ros.files.pose_file import read_poses
from se_slam_ros.files.text import number
from se_slam_ros.files.yaml_file import read_yaml
from se_slam_ros.inputs.recording import open_recording


@pytest.mark.parametrize("text", ["-1,234,567.5", "-1.234.567,5", "-1 234 567,5", "-1'234'567.5", "-1234567,5"])
def test_thousands_may_be_grouped(text):
    assert number(text) == -1234567.5


@pytest.mark.parametrize("text", ["1.234.567", "1,234,567", "1,23.5", "0.123,5", "1 23"])
def test_a_number_that_could_be_another_is_refused(text):
    with pytest.raises(InputError, match="not a number"):
        number(text)


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("filename,timestamp", "{name},{stamp}"),
        ("", "{name},{stamp}"),
        (",#timestamp [ns],filename", "{index},{stamp},{name}"),
        ("\ttimestamp\tfilename", "{index}\t{stamp}\t{name}"),
        ("exposure_time,timestamp,gain,filename", "0.01,{stamp},2,{name}"),
        ("```csv\ntimestamp;filename", "{grouped};{name}"),
    ],
)
def test_a_list_of_images_in_other_columns(tmp_path, heading, row):
    camera = write_euroc(tmp_path) / "mav0/cam0"
    names = sorted(path.name for path in (camera / "data").iterdir())
    rows = [
        row.format(index=index, stamp=stamp, name=name, grouped=f"{stamp:_}".replace("_", "\u202f"))
        for index, (stamp, name) in enumerate(zip(STAMPS, names, strict=True))
    ]
    write(camera / "data.csv", "\n".join([heading, *rows, "```" * ("```" in heading)]))
    recording = open_recording(tmp_path)
    assert ([frame.stamp_ns for frame in recording], dict(recording.skipped)) == (STAMPS, {})


def test_poses_with_a_note_in_some_rows_and_a_degree_sign_of_windows(tmp_path):
    (tmp_path / "odom.csv").write_bytes("t;x;y;yaw (°);note\n1;1.000,5;0;0;\n2;0;0;3;door\n3;0;0;0;\n".encode("cp1252"))
    poses = read_poses(tmp_path / "odom.csv").trajectory.poses
    assert (len(poses), poses[0, 0, 3], poses[1, 1, 0]) == (3, 1000.5, pytest.approx(0.05234, abs=1e-5))


def test_a_workbook_is_named(tmp_path):
    (tmp_path / "odom.xlsx").write_bytes(b"PK\3\4\x14\0\0\0")
    with pytest.raises(InputError, match="save it as CSV"):
        read_poses(tmp_path / "odom.xlsx")


@pytest.mark.parametrize("width", [2, 4, 8])
def test_a_tab_among_spaces_in_yaml(tmp_path, width):
    assert read_yaml(write(tmp_path / "a.yaml", f"a:\n\tb: 1\n{' ' * width}c: 2\n")) == {"a": {"b": 1, "c": 2}}
