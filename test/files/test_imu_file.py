import numpy as np
import pytest

from se_slam_ros.errors import InputError
from se_slam_ros.files.imu_file import read_imu

STAMPS = [1403638538_000_000_000 + 5_000_000 * index for index in range(6)]
SAMPLE = np.array([0.1, -0.2, 0.3, 1.0, -2.0, 9.5])
W, A, DEGREES, G = (
    ",".join(map(str, part)) for part in (*np.split(SAMPLE, 2), np.degrees(SAMPLE[:3]), SAMPLE[3:] / 9.80665)
)
NINE = ",".join("0" * 9)


def xyz(*forms):
    return ",".join(form.format(axis) for form in forms for axis in "xyz")


HEADINGS = {
    "": f"{{ns}},{W},{A}",
    "#timestamp [ns]," + xyz("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"): f"{{ns}},{W},{A}",
    "timestamp," + xyz("omega_{}", "alpha_{}"): f"{{ns}},{W},{A}",
    "# timestamp[ns] w.x w.y w.z a.x a.y a.z": f"{{ns}},{W},{A}".replace(",", " "),
    "az,ay,ax,gz,gy,gx,t": "9.5,-2,1,0.3,-0.2,0.1,{s}",
    ",time," + xyz("{}acc", "{}gyro", "{}mag") + ",temperature,note": f"7,{{s}},{A},{W},4,5,6,21.5,",
    "Time (s)," + xyz("Gyroscope {} (deg/s)", "Accelerometer {} (g)"): f"{{s}},{DEGREES},{G}",
    "Time," + xyz("Acc{}(g)", "Gyro{}(°/s)"): f"{{s}},{G},{DEGREES}",
    "time_s," + xyz("acc_{}_g", "gyro_{}_dps"): f"{{s}},{G},{DEGREES}",
    "t," + xyz("userAcceleration{}", "acceleration{}", "gyro_bias_{}", "rotationRate{}"): f"{{s}},0,0,0,{A},0,0,0,{W}",
    "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],accel[0],accel[1],accel[2]": f"{{ns}},{W},{A}",
    "%time,field.header.stamp,field.header.frame_id,"
    + xyz("field.orientation.{}", "field.angular_velocity.{}")
    + ",field.angular_velocity_covariance0,"
    + xyz("field.linear_acceleration.{}"): f"5,{{ns}},imu,0,0,0,{W},0,{A}",
    "t,p,q,r,ax,ay,az": f"{{s}},{W},{A}",
    "t,yaw,yaw_rate,pitch_rate,roll_rate,ax,ay,az": f"{{s}},2,0.3,-0.2,0.1,{A}",
    "sec,nanosec," + xyz("w{}", "a{}"): f"{{whole}},{{rest}},{W},{A}",
    "# time, acceleration (3), gyroscope (3)": f"{{s}},{A},{W}",
    "# ros2 topic echo --csv": f"{{whole}},{{rest}},imu,0,0,0,1,{NINE},{W},{NINE},{A},{NINE}",
}


def read(folder, lines, encoding="utf-8"):
    warnings = []
    (folder / "imu.csv").write_bytes("\r\n".join(lines).encode(encoding))
    stamps, values = read_imu(folder / "imu.csv", warnings.append)
    return stamps.tolist(), values, warnings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize("heading", HEADINGS)
def test_a_heading_names_the_columns_and_their_units(tmp_path, heading, encoding):
    parts = [(stamp, *divmod(stamp, 10**9)) for stamp in STAMPS]
    rows = [HEADINGS[heading].format(ns=ns, whole=s, rest=rest, s=f"{s}.{rest:09d}") for ns, s, rest in parts]
    stamps, values, warnings = read(tmp_path, [heading, *rows], encoding)
    assert (stamps, warnings) == (STAMPS, [])
    np.testing.assert_allclose(values, [SAMPLE] * len(STAMPS))


@pytest.mark.parametrize("rate", [50, 1000, 4000])
@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_the_rate_shows_the_unit_of_stamps_that_count_from_the_boot(tmp_path, rate, unit):
    stamps = [70 * 10**9 + index * 10**9 // rate for index in range(9)]
    assert read(tmp_path, [f"{stamp / unit},{W},{A}" for stamp in stamps])[0] == stamps


def test_a_row_that_cannot_be_read_is_named(tmp_path):
    stamps, _, warnings = read(tmp_path, [f"{stamp},{W},{A}" for stamp in STAMPS] + [f"{STAMPS[-1] + 1},0.1"])
    assert stamps == STAMPS and "1 of 7 samples" in warnings[0] and "line 7" in warnings[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["t," + xyz("acc_{}", "mag_{}"), f"1,{A},4,5,6"], "no three axes of a gyroscope"),
        (["index," + xyz("g{}", "a{}"), f"1,{W},{A}"], "no time"),
        ([f"1,{W},{A},4,5,6"], "10 values, not 7"),
        ([f"{1403638538 + index // 50},{W},{A}" for index in range(100)], "spreadsheet rounded"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)
