"""Logs in the newest layouts are written here. Real ones of older layouts are compared with their own attitude."""

import re
import struct
import subprocess
import sys

import numpy as np
import pytest

from ahrsd.errors import InputError
from ahrsd.logs.autopilot import LARGEST_LOG
from ahrsd.logs.calibration_samples import read_recording
from ahrsd.logs.sensors.source import Reading
from tests.logs.motion import final_error, motion, read, replay, table

M = motion(speed=5)
MICROS = (1e6 * (10 + M.t)).round().astype(int).tolist()
UTC = 1_700_000_000


def ulog(mav_type=1):
    def message(kind, content):
        return struct.pack("<HB", len(content), ord(kind)) + content

    topics = {
        "sensor_combined": ("float[3] gyro_rad;float[3] accelerometer_m_s2", "6f", np.c_[M.gyro, M.accel].tolist()),
        "vehicle_magnetometer": ("float[3] magnetometer_ga", "3f", (M.mag / 100).tolist()),
        "vehicle_attitude": ("float[4] q", "4f", M.attitude.as_quat(scalar_first=True).tolist()),
        "airspeed_validated": ("float true_airspeed_m_s;int8_t airspeed_source", "fb", [(5, 1)] * len(M.t)),
        "vehicle_gps_position": (
            "uint64_t time_utc_usec;double latitude_deg;double longitude_deg;double altitude_ellipsoid_m;"
            "float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;uint8_t fix_type",
            "Q3d3fB",
            [(UTC * 10**6, *row, 3 * (at > 0)) for at, row in enumerate(np.c_[M.degrees, M.velocity].tolist())],
        ),
    }
    key = b"int32_t MAV_TYPE"
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), message("P", bytes([len(key)]) + key + struct.pack("<i", mav_type))]
    parts += [message("F", f"{name}:uint64_t timestamp;{each[0]};".encode()) for name, each in topics.items()]
    parts += [message("A", struct.pack("<BH", 0, number) + name.encode()) for number, name in enumerate(topics)]
    for row, time in enumerate(MICROS):
        parts += [message("S", bytes.fromhex("2f731320250cbb12"))] * (row % 12 == 0)
        for number, (_, form, rows) in enumerate(topics.values()):
            parts.append(message("D", struct.pack(f"<HQ{form}", number, time, *rows[row])))
    return b"".join(parts)


def dataflash(firmware="ArduPlane V4.5.1", text=False, frame_class=1):
    formats = {
        "FMT": ("BBnNZ", "Type,Length,Name,Format,Columns"),
        "PARM": ("QNf", "TimeUS,Name,Value"),
        "MSG": ("QZ", "TimeUS,Message"),
        "IMU": ("QBfffffff", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,T"),
        "MAG": ("QBfffB", "TimeUS,I,MagX,MagY,MagZ,Health"),
        "GPS": ("QBBIHddffff", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ"),
        "ARSP": ("QBfB", "TimeUS,I,Airspeed,H"),
        "ATT": ("Qfff", "TimeUS,Roll,Pitch,Yaw"),
    }
    numbers = {name: 128 + index for index, name in enumerate(formats)}
    packers = {
        name: struct.Struct("<" + form.replace("n", "4s").replace("N", "16s").replace("Z", "64s"))
        for name, (form, _) in formats.items()
    }
    rows = [("FMT", numbers[name], packers[name].size + 3, name, *each) for name, each in formats.items()]
    rows += [("MSG", 1, firmware), ("PARM", 1, "FRAME_CLASS", frame_class)]
    for at, (time, (yaw, pitch, roll)) in enumerate(zip(MICROS, M.attitude.as_euler("ZYX", degrees=True), strict=True)):
        rows += [("IMU", time, 0, *M.gyro[at], *M.accel[at], 40), ("IMU", time, 1, *[1] * 7)]
        rows += [("MAG", time, 0, *10 * M.mag[at], 1), ("ARSP", time, 0, 5, 1), ("ATT", time, roll, pitch, yaw)]
        rows.append(("GPS", time, 0, 3 * (at > 0), 252_818_000, 2288, *M.degrees[at], 5, yaw, 0))
    if text:
        return "".join(", ".join(map(str, row)) + "\r\n" for row in rows).encode()
    return b"".join(
        bytes([0xA3, 0x95, numbers[name]]) + packers[name].pack(*(x.encode() if isinstance(x, str) else x for x in row))
        for name, *row in rows
    )


def written(folder, content):
    (folder / "log").write_bytes(content)
    return folder / "log"


@pytest.mark.parametrize("content", [ulog(), dataflash(), dataflash(text=True)], ids=["ULog", "binary", "text"])
def test_a_log_is_known_by_its_content_and_gives_its_sensors_time_vehicle_and_date(tmp_path, content):
    rows = read(path := written(tmp_path, content))
    assert rows.t == pytest.approx(10 + M.t)
    assert np.c_[rows.gyro, rows.accel, rows.mag] == pytest.approx(np.c_[M.gyro, M.accel, M.mag], abs=1e-4)
    assert np.isnan(rows.position[0]).all()
    assert np.degrees(rows.position[1:, :2]) == pytest.approx(M.degrees[1:, :2], abs=1e-7)
    assert rows.velocity_ned[1:] == pytest.approx(M.velocity[1:], abs=1e-4)
    assert (rows.airspeed[-1], rows.log.lead.vehicle, rows.log.lead.utc, rows.notes) == (5, "aircraft", UTC, [])
    replayed, said = replay(tmp_path, path, "--vehicle", "handheld")
    assert final_error(replayed, M) < 6  # The field is not the place's.
    assert float(re.search(r"own attitude: tilt (\S+)°", said)[1]) < 1


@pytest.mark.parametrize(
    ("content", "vehicle"),
    [
        (ulog(2), "multirotor"),
        (ulog(11), "boat"),
        (dataflash("ArduCopter V4.5"), "multirotor"),
        (dataflash("ArduRover V4.5"), "rover"),
        (dataflash("ArduRover V4.5", frame_class=2), "boat"),
        (dataflash("AntennaTracker"), None),
    ],
    ids=range(6),
)
def test_the_vehicle_is_the_one_that_the_log_names(tmp_path, content, vehicle):
    assert read(written(tmp_path, content)).log.lead.vehicle == vehicle


@pytest.mark.parametrize("content", [ulog(), dataflash()], ids=["ULog", "DataFlash"])
def test_damage_is_told_once_and_a_log_that_is_too_large_or_hollow_is_refused(tmp_path, capfd, content):
    rows = read(path := written(tmp_path, content[:30_000] + bytes(2000) + content[32_000:-9]))
    assert (len(rows.t) > 200, len(rows.notes), capfd.readouterr()) == (True, 1, ("", ""))
    for size, cause in {LARGEST_LOG + 1: "at most 1000", 10**8: "hold no messages"}.items():
        with path.open("r+b") as file:
            file.truncate(size)
        with pytest.raises(InputError, match=cause):
            read(path)
    with pytest.raises(InputError, match=r"no IMU|too damaged"):
        read(written(tmp_path, content[:40]))


@pytest.mark.parametrize(
    ("text", "sound", "damaged"), [(False, b"\xa3\x95\x83", b"\xa3\x95\x07"), (True, b", 0.0", b", ?.0")]
)
def test_a_dataflash_log_is_read_on_past_a_damaged_message(tmp_path, text, sound, damaged):
    content = dataflash(text=text)
    rows = read(written(tmp_path, content[:20_000] + content[20_000:].replace(sound, damaged, 1)))
    assert (len(rows.t) >= len(M.t) - 1, len(rows.notes)) == (True, 1)


@pytest.mark.parametrize("name", ["sample.ulg", "sample_logging_tagged_and_default_params.ulg"])
def test_tilt_is_within_a_degree_of_px4_s_own(data, tmp_path, name):
    replayed, said = replay(tmp_path, data / "logs" / name)
    assert float(re.search(r"own attitude: tilt (\S+)°", said)[1]) < 1
    assert replayed["tilt_valid"].mean() > 0.5


def test_an_ardupilot_log_of_2015_has_its_fixes_on_the_clock_of_its_imu(data):
    rows = read(data / "logs/log171.bin")
    assert (len(rows.t), rows.log.lead.vehicle) == (11916, "multirotor")
    assert np.isfinite(rows.position[:, 0]).sum() > 1000


def test_a_second_log_in_the_folder_lends_no_sensor_to_the_first(tmp_path):
    (tmp_path / "a.csv").write_text(table("t,gx,gy,gz,ax,ay,az,wheel_speed", 10 + M.t, M.gyro, M.accel, M.t))
    (tmp_path / "b.ulg").write_bytes(ulog())
    rows = read(tmp_path)
    assert (rows.wheel_speed is None, rows.notes[0][:15]) == (True, "Not used: a.csv")


def test_calibration_reads_a_log(tmp_path):
    samples = read_recording(written(tmp_path, ulog()), ("mag",), Reading(), print)
    assert samples.sensors["mag"] * samples.units["mag"] == pytest.approx(M.mag, abs=1e-4)
    assert (samples.sensors["gyro"], samples.rate) == (pytest.approx(M.gyro, abs=1e-6), pytest.approx(25))


def test_the_daemon_and_a_table_s_replay_import_neither_scipy_nor_a_log_s_library():
    script = "import sys, ahrsd.service.daemon, ahrsd.workflows.replay.run; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "pyulog", "rosbags", "pymavlink.DFReader"} & set(modules)
