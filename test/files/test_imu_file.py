import numpy as np
import pytest

from se_slam_ros.errors import InputError
from se_slam_ros.files import numbers, text
from se_slam_ros.files.imu_file import log_in, read_imu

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
    "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt,accelerometer_timestamp_relative,"
    "accelerometer_m_s2[0],accelerometer_m_s2[1],accelerometer_m_s2[2],accelerometer_integral_dt,"
    "accelerometer_clipping,gyro_clipping,accel_calibration_count": f"{{us}},{W},5000,0,{A},5000,0,0,1",
    "timestamp,timestamp_sample,accel_device_id,gyro_device_id,delta_angle[0],delta_angle[1],delta_angle[2],"
    "delta_velocity[0],delta_velocity[1],delta_velocity[2],delta_angle_dt,delta_velocity_dt,delta_angle_clipping": (
        "5,{us},7,7,0.0005,-0.001,0.0015,0.004,-0.008,0.038,5000,4000,0"
    ),
    "t," + xyz("gravity{}", "userAcceleration{}", "rotationRate{}"): f"{{s}},0,-2,9,1,0,0.5,{W}",
    "accelerometer_timestamp_relative," + xyz("g{}", "a{}") + ",timestamp": f"0,{W},{A},{{us}}",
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
    rows = [
        HEADINGS[heading].format(ns=ns, us=ns // 1000, whole=s, rest=rest, s=f"{s}.{rest:09d}") for ns, s, rest in parts
    ]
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
        (["t," + xyz("g{}", "a{}")], "no rows"),
        (["time,x,y,z", f"1,{W}"], "which sensor"),
        (["index," + xyz("g{}", "a{}"), f"1,{W},{A}"], "no time"),
        ([f"1,{W},{A},4,5,6"], "10 values, not 7"),
        ([f"{1403638538 + index // 50},{W},{A}" for index in range(100)], "spreadsheet rounded"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines)


# Each sensor on its own stamps. The samples change steadily, so that interpolation is exact.
TICKS = {"gyroscope": range(0, 41, 2), "accelerometer": range(1, 41, 4)}
GRAVITY = np.array([0, 0, 9.0])


def sample_at(tick):
    return SAMPLE + tick / 100


def rows_of(sensor, form, less=0.0):
    part = slice(3) if sensor == "gyroscope" else slice(3, 6)
    return [
        form.format(*sample_at(tick)[part] - less, ns=STAMPS[0] + tick * 2_500_000, s=tick / 400)
        for tick in TICKS[sensor]
    ]


def assert_united(stamps, values, start_ns=STAMPS[0]):
    ticks = np.arange(2, 37, 2)
    assert list(stamps) == list(start_ns + ticks * 2_500_000)
    np.testing.assert_allclose(values, [sample_at(tick) for tick in ticks])


@pytest.mark.parametrize(
    ("heading", "turns", "forces"),
    [
        ("t," + xyz("g{}", "a{}"), "{ns},{},{},{},,,", "{ns},,,,{},{},{}"),
        ("t ax ay az gx gy gz", "{ns} NaN NaN NaN {} {} {}", "{ns} {} {} {} NaN NaN NaN"),
        ("time;sensor;x;y;z", "{ns};GYRO;{};{};{}", "{ns};TYPE_ACCELEROMETER;{};{};{}"),
    ],
)
def test_rows_that_hold_one_sensor_each_are_united(tmp_path, heading, turns, forces):
    rows = sorted(rows_of("gyroscope", turns) + rows_of("accelerometer", forces))
    stamps, values, warnings = read(tmp_path, [heading, *rows])
    assert_united(stamps, values)
    assert "21 turn rates and 10 accelerations" in warnings[0]


def sensor_logger(with_total):
    heading, form = "time,seconds_elapsed,z,y,x", "{ns},{s},{2},{1},{0}"
    files = {
        "Gyroscope.csv": rows_of("gyroscope", form),
        "Accelerometer.csv": rows_of("accelerometer", form, GRAVITY),
        "GyroscopeUncalibrated.csv": rows_of("gyroscope", form, 0.5),
    }
    if with_total:
        files["TotalAcceleration.csv"] = rows_of("accelerometer", form)
    else:
        files["Gravity.csv"] = [f"{stamp},0,9,0,0" for stamp in STAMPS]
    return {name: [heading, *rows] for name, rows in files.items()}


def phyphox():
    def table(name, unit, rows):
        return ['"Time (s)",' + xyz(f'"{name} {{}} ({unit})"'), *rows]

    form = "{s:.9E},{:.9E},{:.9E},{:.9E}"
    return {
        "Gyroscope.csv": table("Gyroscope", "rad/s", rows_of("gyroscope", form)),
        "Accelerometer.csv": table("Acceleration", "m/s^2", rows_of("accelerometer", form)),
        "Linear Acceleration.csv": table("Linear Acceleration", "m/s^2", rows_of("accelerometer", form, GRAVITY)),
        "Gravity.csv": table("Gravity", "m/s^2", ["0,0,0,9", "1,0,0,9"]),
    }


@pytest.mark.parametrize(
    ("files", "start_ns"), [(sensor_logger(True), STAMPS[0]), (sensor_logger(False), STAMPS[0]), (phyphox(), 0)]
)
def test_a_phones_files_are_united_with_gravity_in_once(tmp_path, files, start_ns):
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines))
    for path in (log_in(tmp_path), tmp_path / "Accelerometer.csv"):
        assert_united(*read_imu(path, lambda _: None), start_ns)


def test_a_file_is_united_only_with_one_of_its_own_recording(tmp_path):
    for name, sensor in (("walk1_gyro", "gyroscope"), ("walk2_accel", "accelerometer")):
        (tmp_path / f"{name}.txt").write_text("\n".join(rows_of(sensor, "{ns} {} {} {}")))
    with pytest.raises(InputError, match="no three axes of an accelerometer"):
        read_imu(tmp_path / "walk1_gyro.txt", print)
    with pytest.raises(InputError, match=r"holds the logs walk1_gyro.txt, walk2_accel.txt"):
        log_in(tmp_path)
    (tmp_path / "walk2_accel.txt").rename(tmp_path / "walk1_accel.txt")
    assert_united(*read_imu(tmp_path / "walk1_gyro.txt", print))


@pytest.mark.parametrize("absurd", ["1e300", "-1.7e308"])
def test_an_absurd_value_is_left_out_and_counted(tmp_path, absurd):
    rows = [f"{stamp},{W},{G}" for stamp in STAMPS]
    rows[2] = f"{STAMPS[2]},{W},{absurd},0,1"
    _, values, warnings = read(tmp_path, ["t," + xyz("g{}", "a{} (g)"), *rows])
    np.testing.assert_allclose(values, [SAMPLE] * len(STAMPS))
    assert "1 of the IMU's accelerations are absurd" in warnings[0]


@pytest.mark.parametrize("seed", range(20))
def test_blocks_that_are_read_at_once_give_what_their_rows_give(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    delimiter = [",", ";", "\t", " ", ", "][seed % 5]
    odd = ["", "nan", "inf", "1e999", "x", "1_0", "# note", "1 2", '"3"', '"3,5"', "1,5", "1.234,5", "\n", "0x1"]
    rows = [[f"{70 + k / 200:.3f}", *(f"{value:.4f}" for value in rng.normal(size=6))] for k in range(150)]
    for row in rng.choice(np.arange(25, 150), 12):
        rows[row][rng.integers(7)] = str(rng.choice(odd))
    lines = ["# t gx gy gz ax ay az", *map(delimiter.join, rows)]
    monkeypatch.setattr(text, "_BLOCK", 200)
    quickly = read(tmp_path, lines)
    monkeypatch.setattr(numbers, "_at_once", lambda *_: None)
    slowly = read(tmp_path, lines)
    assert len(quickly[0]) >= 138 and quickly[::2] == slowly[::2]
    np.testing.assert_array_equal(quickly[1], slowly[1])
