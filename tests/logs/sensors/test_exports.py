"""Made-up numbers under the names and in the layouts of other programs' exports."""

import datetime
import itertools

import numpy as np
import pytest

from ahrsd.errors import InputError
from ahrsd.logs.table import text as table_text
from tests.logs.motion import G, motion, read, replay, table

M, DRIVE = motion(), motion(rocking=0, speed=10)
COUNT, ONES = np.arange(len(M.t)), np.ones(len(M.t))
GRAVITY = M.attitude.inv().apply([0, 0, -G])
IMU = "gx,gy,gz,ax,ay,az"


def xyz(pattern, separator=",", axes="xyz"):
    return separator.join(pattern.format(axis) for axis in axes)


def interleaved(*tables):
    return "".join(itertools.chain(*zip(*(each.splitlines(True) for each in tables), strict=True)))


def tagged(pattern, *columns, separator=","):
    """The pattern places the tag among the first cell and the rest."""
    lines = table("", *columns, separator=separator).splitlines()
    return "".join(pattern.format(*line.split(separator, 1)) + "\n" for line in lines)


def stamped(form):
    """The clock passes 13:00."""
    times = (datetime.datetime(2024, 3, 5, 12, 59, 50) + datetime.timedelta(seconds=each) for each in M.t)
    rows = table("", M.gyro, M.accel).splitlines(True)
    return f"time,{IMU}\n" + "".join(f"{time:{form}},{row}" for time, row in zip(times, rows, strict=True))


ROS = f"{xyz('angular_velocity.{}')},{xyz('linear_acceleration.{}')}"
EXPORTS = {
    "rostopic, recorded slowly": table(
        f"%time,field.header.seq,field.header.stamp,{ROS}",
        *(1.6e18 + M.t * 1.8e9, COUNT, 5e10 + M.t * 1e9, M.gyro, M.accel),
        form="%.19g",
    ),
    "stamps in two columns": table(
        f"Time,header.stamp.secs,header.stamp.nsecs,{ROS}", M.t * 1.8, 50 + M.t // 1, M.t % 1 * 1e9, M.gyro, M.accel
    ),
    "SensorLog on iOS": table(
        f"loggingSample(N),locationTimestamp_since1970(s),accelerometerTimestamp_sinceReboot(s),"
        f"{xyz('accelerometerAcceleration{}(G)', axes='XYZ')},{xyz('motionRotationRate{}(rad/s)', axes='XYZ')},"
        f"{xyz('gyroRotation{}(rad/s)', axes='XYZ')},{xyz('motionUserAcceleration{}(G)', axes='XYZ')}",
        *(COUNT, 1.6e9 + M.t // 1, 500 + M.t, -M.accel / G, M.gyro * 2, M.gyro, (GRAVITY - M.accel) / G),
    ),
    "Core Motion": table(
        f"time,{xyz('gravity.{}')},{xyz('rotationRate.{}')},{xyz('userAcceleration.{}')}",
        *(M.t, -GRAVITY / G, M.gyro, (GRAVITY - M.accel) / G),
    ),
    "MicroStrain": table(
        f"DATA_START\nGPS TFlags,GPS Week,GPS TOW,{xyz('{} Accel [x8004]')},{xyz('{} Gyro [x8005]')},{xyz('{} Mag')}",
        *(5 * ONES, 2200 * ONES, (604790 + M.t) % 604800, M.accel / G, M.gyro, M.mag / 100),
    ),
    "HyperIMU": table(
        f"timestamp,{xyz('linear_Acceleration.{}')},{xyz('accelerometer_lsm6.{}')},{xyz('gyroscope_lsm6.{}')}",
        *(1.6e12 + M.t * 1e3, M.accel - GRAVITY, M.accel, M.gyro),
    ),
    "bare counts": table(
        "", (M.accel / G * 16384).round(), (np.degrees(M.gyro) / 0.004375).round(), M.t * 1e3, separator=" "
    ),
    "a timer that wraps round": table(f"micros,{IMU}", (2**32 - 5e6 + M.t * 1e6) % 2**32, M.gyro, M.accel),
    "Xsens, with a rate": table(
        f"// Update Rate: 25.0Hz\nPacketCounter,SampleTimeFine,{xyz('Acc_{}')},{xyz('FreeAcc_{}')},{xyz('Gyr_{}')}",
        *((65400 + COUNT) % 65536, np.nan * ONES, M.accel, M.accel - GRAVITY, M.gyro),
    ),
    "Xsens, with its clock": table(f"PacketCounter,SampleTimeFine,{IMU}", COUNT, M.t * 1e4, M.gyro, M.accel),
    "two rows": table(
        "Time (s);Vicon Orientation;;;;IMU Acceleration;;;IMU Gyroscope;;;\n;W;X;Y;Z;X;Y;Z;X;Y;Z;",
        *(M.t, M.attitude.as_quat(), M.accel, M.gyro),
        separator=";",
    ),
    "two rows and units": table(
        "t,Gyro,Gyro,Gyro,Accel,Accel,Accel\n,X,Y,Z,X,Y,Z\nms,deg/s,deg/s,deg/s,g,g,g",
        *(M.t * 1e3, np.degrees(M.gyro), M.accel / G),
    ),
    "rates named by angle": table(
        "millis,ax,ay,az,roll,pitch,yaw,yawRate,rollRate,pitchRate",
        M.t * 1e3,
        M.accel,
        M.mag,
        np.degrees(M.gyro[:, [2, 0, 1]]),
    ),
    "a second IMU that is off": table(
        f"t,{xyz('imu0_gyro_{}')},{xyz('imu1_gyro_{}')},ax,ay,az,yaw_rate", M.t, 0 * M.gyro, M.gyro, M.accel, M.t
    ),
    "a row for each sensor": f"t,{IMU}\n"
    + interleaved(table("", M.t, np.nan * M.gyro, M.accel), table("", M.t, M.gyro, np.nan * M.accel)),
    "a clock with its zone": stamped("%Y-%m-%d %H:%M:%S.%f +0100"),
    "a clock of twelve hours": stamped("%d-%b-%Y %I:%M:%S.%f %p"),
    "minutes and seconds": stamped("%M:%S.%f"),
    "Excel's days": table(f"time,{IMU}", 45000 + M.t / 86400, M.gyro, M.accel, form="%.16g"),
    ".NET's ticks": table(f"Shimmer_9F46_Timestamp_Unix_CAL,{IMU}", 6.38e17 + M.t * 1e7, M.gyro, M.accel, form="%.19g"),
    "stamped on arrival, in bursts": table(f"t,{IMU}", COUNT // 5 / 5 + COUNT % 5 / 1e4, M.gyro, M.accel),
    "a period, beside other rates": table(f"# Baud rate: 9600\n# Sample period: 40 ms\n{IMU}", M.gyro, M.accel),
    "symbols": table("epoch,p,q,r,fx,fy,fz", 1.7e9 + M.t, M.gyro, M.accel),
    "g-force beside a pressure": table(
        f"t,{xyz('GForce{}', axes='XYZ')},p,{xyz('w{}')}", M.t, M.accel / G, ONES, M.gyro
    ),
    "two IMUs taking turns": f"t,I,{IMU}\n"
    + interleaved(tagged("{},0,{}", M.t, M.gyro, M.accel), tagged("{},1,{}", M.t, -M.gyro, -M.accel)),
    "tags of one letter": interleaved(tagged("A,{},{}", M.t, M.accel), tagged("G,{},{}", M.t, M.gyro)),
    "tags at the end, sorted": "t,x,y,z,sensor\n"
    + tagged("{},{},rotation_vector", M.t, M.mag)
    + tagged("{},{},gyro", M.t, M.gyro)
    + tagged("{},{},acc", M.t, M.accel),
    "Android's numbers as tags": "t,type,x,y,z\n"
    + interleaved(tagged("{},1,{}", M.t, M.accel), tagged("{},4,{}", M.t, M.gyro)),
    "tags after the time": interleaved(
        tagged("{},mag,{}", 4000 + M.t * 1e6, M.mag / 100),
        tagged("{},imu,{}", 4000 + M.t * 1e6, M.accel, M.gyro),
        tagged("{},baro,{}", 4000 + M.t * 1e6, ONES),
    ),
    "tags under one header": "timestamp,sensor,x,y,z\n"
    + interleaved(tagged("{},ACC,{}", M.t, M.accel), tagged("{},GYRO,{}", M.t, M.gyro)),
    "tags with a status": interleaved(
        tagged("{}\tTYPE_ACCELEROMETER\t{}", 1.6e12 + M.t * 1e3, M.accel, 3 * ONES, separator="\t"),
        tagged("{}\tTYPE_GYROSCOPE\t{}", 1.6e12 + M.t * 1e3, M.gyro, 3 * ONES, separator="\t"),
    ),
    "tags with a header each": f"% 'ACCE;AppTimestamp(s);SensorTimestamp(s);{xyz('Acc_{}(m/s^2)', ';')}'\n"
    f"% Gyroscope: 'GYRO;AppTimestamp(s);SensorTimestamp(s);{xyz('Gyr_{}(rad/s)', ';')}'\n"
    + interleaved(
        tagged("ACCE;{};{}", M.t * 1.8, 900 + M.t, M.accel, separator=";"),
        tagged("GYRO;{};{}", M.t * 1.8, 900 + M.t, M.gyro, separator=";"),
    ),
}
FORMS = {
    "as it is": str.encode,
    "upper case in UTF-16": lambda text: text.upper().replace("\n", "\r\n").encode("utf-16"),
    "lower case with semicolons": lambda text: text.lower().replace(",", ";").encode("utf-8-sig"),
}


def assert_same(rows, truth=M):
    np.testing.assert_allclose(rows.t - rows.t[0], truth.t, rtol=0, atol=1e-3, strict=True)
    np.testing.assert_allclose(rows.gyro, truth.gyro, rtol=0, atol=1e-4, strict=True)
    np.testing.assert_allclose(rows.accel, truth.accel, rtol=0, atol=1e-3, strict=True)
    assert rows.mag is None or rows.mag == pytest.approx(truth.mag)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_option(tmp_path, name, form):
    (tmp_path / "log.txt").write_bytes(FORMS[form](EXPORTS[name]))
    rows = read(tmp_path / "log.txt")
    assert_same(rows)
    assert (rows.mag is not None, rows.notes) == (name in ("MicroStrain", "tags after the time"), [])


def written(folder, text):
    (folder / "log.csv").write_text(text)
    return folder / "log.csv"


def test_a_file_with_no_time_asks_for_the_rate_and_a_counter_shows_lost_samples(tmp_path):
    kept = COUNT % 100 != 50
    path = written(tmp_path, table(f"n,{IMU}", COUNT[kept], M.gyro[kept], M.accel[kept]))
    with pytest.raises(InputError, match="--rate HZ"):
        read(path)
    assert read(path, rate=25).t == pytest.approx(M.t[kept])


@pytest.mark.parametrize("stamps", [COUNT // 2 * 2 / 25, M.t // 1], ids=["pairs", "whole seconds"])
def test_samples_that_share_a_stamp_are_spread_out_across_blocks(tmp_path, monkeypatch, stamps):
    monkeypatch.setattr(table_text, "_READ_BYTES", 7000)
    monkeypatch.setattr(table_text, "_BLOCK_BYTES", 7000)
    assert_same(read(written(tmp_path, table(f"t,{IMU}", stamps, M.gyro, M.accel))))


def test_files_of_one_sensor_each_are_merged_by_time(tmp_path):
    def write(name, t, values):
        columns = 1.7e18 + t * 1e9, t, values[:, ::-1]
        (tmp_path / f"{name}.csv").write_text(table("time,seconds_elapsed,z,y,x", *columns, form="%.19g"))

    ramp = np.column_stack([M.t / 100, 0 * M.t, G * ONES])
    write("Gyroscope", M.t, M.gyro)
    write("Accelerometer", M.t, M.accel - GRAVITY)
    write("Gravity", M.t, GRAVITY)
    write("Magnetometer", M.t[::5] + 0.01, M.mag[::5])
    (tmp_path / "Metadata.csv").write_text("version,platform\n3,android\n")
    (tmp_path / "Location.csv").write_text(
        table("time,latitude,longitude", 1.7e18 + M.t[::25] * 1e9, M.degrees[::25, :2])
    )
    assert read(tmp_path).accel == pytest.approx(M.accel, abs=1e-3)
    write("TotalAcceleration", M.t + 0.02, ramp + np.array([0.02 / 100, 0, 0]))
    rows = read(tmp_path)
    assert rows.accel[1:] == pytest.approx(ramp[1:], abs=1e-6)
    assert np.flatnonzero(np.isfinite(rows.mag[:, 0])).tolist() == COUNT[1::5].tolist()
    assert np.flatnonzero(np.isfinite(rows.position[:, 0])).tolist() == COUNT[::25].tolist()
    assert "Accelerometer.csv" in rows.log.account(rows.log.units)["left out"]
    with pytest.raises(InputError, match=r"no accelerometer.*give them all"):
        read(tmp_path / "Gyroscope.csv")


def folder_of(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder / name for name in files]


def test_files_are_merged_by_the_clock_that_they_share_and_others_beside_them_are_named(tmp_path):
    def file(values, start=0):
        t = (COUNT // 2 * 2 / 25)[start:]
        return table("epoch (ms),elapsed (s),x,y,z", 1.7e12 + t * 1e3, t - t[0], values[start:])

    files = {"1.0_GameRotationVector.csv": file(M.mag), "1.0_Gyro.csv": file(M.gyro), "1.0_Acc.csv": file(M.accel, 20)}
    rows = read(*folder_of(tmp_path, files | {"notes.txt": "windy"}))
    assert np.c_[rows.gyro, rows.accel][20:] == pytest.approx(np.c_[M.gyro, M.accel][20:], abs=1e-3)
    assert ("notes.txt" in rows.notes[0], "RotationVector" in rows.notes[1]) == (True, True)


@pytest.mark.parametrize(("standardised", "sign"), [("false", -1), ("true", 1)])
def test_sensor_logger_on_ios_has_the_sign_that_its_metadata_gives(tmp_path, standardised, sign):
    sensors = {"Gyroscope": M.gyro, "Gravity": sign * GRAVITY, "Accelerometer": sign * (M.accel - GRAVITY)}
    sensors["AccelerometerUncalibrated"] = sign * M.accel / G
    files = {f"{name}.csv": table("time,x,y,z", M.t, values) for name, values in sensors.items()}
    folder_of(tmp_path, files | {"Metadata.csv": f"version,platform,standardisation\n3,ios,{standardised}\n"})
    assert_same(read(tmp_path))


@pytest.mark.parametrize(("start", "rows"), [(0, COUNT[::5].tolist()), (1.7e9, [])])
def test_fixes_keep_their_own_times_beside_a_counted_imu_and_are_not_rescaled_to_fit(tmp_path, start, rows):
    fixes = table("time,vn,ve,vel_up", np.c_[start + M.t, DRIVE.velocity[:, :2], ONES][::5])
    log = read(*folder_of(tmp_path, {"imu.csv": table(IMU, M.gyro, M.accel), "gps.csv": fixes}), rate=25)
    assert np.flatnonzero(log.velocity_ned[:, 2] == -1).tolist() == rows


def test_a_slow_compass_that_is_written_on_every_row_counts_once(tmp_path):
    rows = read(written(tmp_path, table(f"t,{IMU},mx,my,mz", M.t, M.gyro, M.accel, M.mag[COUNT // 10 * 10])))
    assert np.flatnonzero(np.isfinite(rows.mag[:, 0])).tolist() == COUNT[::10].tolist()


def test_a_table_that_ends_in_unwritten_space_is_read_up_to_there(tmp_path):
    with written(tmp_path, table(f"t,{IMU}", M.t, M.gyro, M.accel)).open("r+b") as file:
        file.truncate(10**11)
    assert_same(read(tmp_path / "log.csv"))


def test_rows_with_the_newest_first_are_not_offered_a_rate(tmp_path):
    with pytest.raises(InputError, match=r"backwards: sort its rows, with the oldest first$"):
        read(written(tmp_path, table(f"t,{IMU}", M.t[::-1], M.gyro, M.accel)))


def test_speed_and_course_give_velocity_and_a_repeated_fix_counts_once(tmp_path):
    held = COUNT // 25 * 25
    course = np.where(held == 25, -1, 30 + 9 * np.maximum(M.t - 6, 0))[held]
    header = f"t,{IMU},GPS LATITUDE,GPS LONGITUDE,GPS SPEED (Kmh),GPS Bearing,wind speed"
    rows = read(
        written(tmp_path, table(header, M.t, DRIVE.gyro, DRIVE.accel, DRIVE.degrees[held, :2], 36 * ONES, course, M.t))
    )
    fixes = np.flatnonzero(np.isfinite(rows.velocity_ned[:, 0]))
    assert fixes.tolist() == [0, *range(50, 400, 25)]
    assert rows.velocity_ned[fixes, :2] == pytest.approx(DRIVE.velocity[fixes, :2])


@pytest.mark.parametrize(("name", "value"), [("temp", -2400), ("Temp (°F)", 70)])
def test_a_temperature_that_is_not_celsius_is_left_out(tmp_path, name, value):
    assert read(written(tmp_path, table(f"t,{IMU},{name}", M.t, M.gyro, M.accel, value * ONES))).temperature is None


@pytest.mark.parametrize(
    ("name", "options", "heading"),
    [
        *((name, "--axes flu", 89.6) for name in ("rostopic_slow_bag.csv", "iphone_sensorlog.csv", "hyperimu.csv")),
        *((name, "--axes flu", 119.6) for name in ("z_up.csv", "xsens_counter.txt", "two_row_header.csv")),
        *((name, "", 119.6) for name in ("microstrain_tflags.csv", "tagged_rows.csv")),
        ("phyphox", "--axes flu", 89.6),
        ("rollrate_names.csv", "", 89.6),
    ],
)
def test_look_alikes_from_elsewhere_end_level_after_a_right_turn(data, tmp_path, name, options, heading):
    replayed, said = replay(tmp_path, data / "logs/look-alikes" / name, *options.split())
    assert [replayed[each][-1] for each in ("roll", "pitch", "heading")] == pytest.approx([0, 0, heading], abs=1)
    assert (replayed["tilt_valid"][-1], "Warning" in said) == (1, False)
