import re

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from ahrsd.errors import InputError
from tests.logs.motion import FLIP, motion, read, replay

M, START = motion(speed=5), 1_700_000_000
ENU_FROM_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
STORES = {True: get_typestore(Stores.ROS1_NOETIC), False: get_typestore(Stores.ROS2_HUMBLE)}


def messages(ros1, at, stamp, fix_stamp):
    def make(name, *fields):
        return next(
            kind for key, kind in STORES[ros1].types.items() if key.endswith(f"/msg/{name}") and "geographic" not in key
        )(*fields)

    def header(seconds):
        return make("Header", *[at] * ros1, make("Time", *divmod(round(seconds * 1e9), 10**9)), "imu_link")

    def vector(values):
        return make("Vector3", *values)

    attitude = (ENU_FROM_NED * M.attitude[at] * Rotation.from_euler("x", np.pi)).as_quat()
    unknown, (north, east, down), zero = np.zeros(9), M.velocity[at], vector((0, 0, 0))
    rates, force = vector(M.gyro[at] * FLIP), vector(M.accel[at] * FLIP)
    yield "/a/free", make("Imu", header(stamp), make("Quaternion", 0, 0, 0, 0), unknown, zero, unknown, zero, unknown)
    yield "/imu", make("Imu", header(stamp), make("Quaternion", *attitude), unknown, rates, unknown, force, unknown)
    yield "/mag", make("MagneticField", header(stamp), vector(M.mag[at] * FLIP / 1e6), unknown)
    if at % 5 == 0:
        status = make("NavSatStatus", 0 if at else -1, 1)
        yield "/gps/fix", make("NavSatFix", header(fix_stamp), status, *M.degrees[at], unknown, 0)
        yield "/gps/vel", make("TwistStamped", header(fix_stamp), make("Twist", vector((east, north, -down)), zero))
        yield "/cmd_vel", make("TwistStamped", header(stamp), make("Twist", vector((5, 0, 0)), zero))


def write(folder, kind, stamps=START + M.t, fix_stamps=START + M.t, rows=slice(None), name="bag"):
    """The recorder's clock jitters. Gives the bag's folder or file."""
    ros1, connections = kind == "ros1", {}
    store, path = STORES[ros1], folder / name
    if ros1:
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 20_000
        writer.set_compression(writer.CompressionFormat.LZ4)
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    with writer:
        for at in range(len(M.t))[rows]:
            for topic, message in messages(ros1, at, stamps[at], fix_stamps[at]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
                content = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, message.__msgtype__)
                writer.write(connections[topic], round((START + M.t[at] + 0.002 * (at % 3)) * 1e9), content)
    return path


def assert_whole(rows):
    assert rows.t - rows.t[0] == pytest.approx(M.t, abs=1e-5)
    assert np.c_[rows.gyro * FLIP, rows.accel * FLIP, rows.mag * FLIP] == pytest.approx(np.c_[M.gyro, M.accel, M.mag])
    assert rows.velocity_ned[np.isfinite(rows.velocity_ned[:, 0])] == pytest.approx(M.velocity[::5])
    assert np.degrees(rows.position[np.isfinite(rows.position[:, 0]), :2]) == pytest.approx(M.degrees[5::5, :2])


@pytest.mark.parametrize("kind", ["ros1", "sqlite3", "mcap"])
def test_each_kind_of_bag_gives_its_sensors_and_attitude_whatever_its_name(tmp_path, kind):
    path = write(tmp_path, kind)
    assert_whole(read(path))
    lone = (path if kind == "ros1" else next(path.glob("bag*"))).rename(tmp_path / "lone")
    replayed, said = replay(tmp_path, lone)
    assert replayed["t"] == pytest.approx(START + M.t, abs=1e-5)
    tilt, heading = map(float, re.search(r"own attitude: tilt (\S+)° RMS, heading (\S+)°", said).groups())
    assert (tilt < 1, heading < 6, "Warning" in said) == (True, True, False)  # The field is not the place's.
    assert re.search(r"left out +/a/free; /cmd_vel\n +axes +flu\n.*date +2023-11-14", said, re.DOTALL)


def test_topics_on_another_clock_or_with_no_stamps_go_by_the_recorder_s(tmp_path):
    rows = read(write(tmp_path, "ros1", stamps=50 + M.t))
    assert_whole(rows)
    assert rows.t[0] == 50
    assert read(write(tmp_path, "ros1", stamps=0 * M.t, name="unstamped")).t == pytest.approx(START + M.t, abs=0.005)


def test_a_split_bag_is_read_in_order_and_one_cut_short_as_far_as_it_goes(tmp_path):
    parts = [
        write(tmp_path, "ros1", rows=rows, name=name) for name, rows in {"b": slice(200, None), "a": slice(200)}.items()
    ]
    assert_whole(read(*parts))
    parts[1].write_bytes(parts[1].read_bytes()[: parts[1].stat().st_size // 2])
    rows = read(parts[1])
    assert (50 < len(rows.t) < 200, ["cut short" in each for each in rows.notes]) == (True, [True])


def test_an_mcap_that_ends_in_zeros_is_not_searched_to_its_end(tmp_path):
    path = next(write(tmp_path, "mcap", rows=slice(50)).glob("*.mcap"))
    with path.open("r+b") as file:
        file.truncate(path.stat().st_size // 2)
        file.truncate(10**10)
    with pytest.raises(InputError, match="its start is damaged"):
        read(path)


def test_topics_can_be_chosen_and_a_table_s_options_are_refused(tmp_path):
    path = write(tmp_path, "mcap", rows=slice(50))
    rows = read(path, topics="imu, /cmd_vel")
    assert (rows.mag, rows.velocity_ned[0].tolist()) == (None, [0, 5, 0])
    for options, cause in [
        ({"topics": "/x"}, "choose from"),
        ({"topics": "/gps/fix"}, "no messages"),
        ({"rate": 5}, "for a table"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(path, **options)
