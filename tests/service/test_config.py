import math

import pytest

from ahrsd import rotation
from ahrsd.calibration.store import AntennasSection, Calibration, LevelSection
from ahrsd.errors import InputError
from ahrsd.pipeline import Pipeline
from ahrsd.samples import ReceiverHeading
from ahrsd.service.config import load_config
from ahrsd.service.installation import pipeline_setup
from tests.test_pipeline import resting

TWO = '[[receiver]]\nport = "a"\n[[receiver]]\nport = "b"\nantenna = [1, 0, 0]\n'
GOOD = f'name = "Möwe"  # 5° up\nvehicle = "rover"\n[imu]\nmounting = [180, 0, 0]\n{TWO}'


@pytest.fixture
def loaded(tmp_path):
    def load(content):
        (tmp_path / "a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(tmp_path / "a.toml")

    return load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[imu]\nmountng = [0, 0, 0]", r"unknown key imu.mountng \(did you mean mounting\?\); allowed there: bus, "),
        ('vehicle = "submarine"', 'vehicle cannot be .submarine.; it must be one of "aircraft", '),
        ("[service]\nrate = 5000", "service.rate cannot be 5000; it must be a number from 10 to 500"),
        ('[service]\nrate = "100"', "service.rate cannot be '100'"),
        ("[filter]\ngnss_delay = nan", "filter.gnss_delay cannot be nan"),
        ('[filter]\nname = "madgwick"', "filter: name cannot be 'madgwick'.*mekf6"),
        ('[receiver]\nport = "a"', r"receiver cannot be a table.*\[\[double brackets"),
        ("[[receiver]]\nrate = 5", r"receiver\[0\].port is missing"),
        ('[[receiver]]\nport = "a"\nantenna = [1, 0]', r"receiver\[0\].antenna .* a list of 3"),
        (TWO.replace("[1, 0, 0]", "[33, 0, 0]"), "33.00 m apart.*metres"),
        (TWO.replace('"b"', '"a"'), "the port a is named twice"),
        ('name = "a/#"', "name cannot be 'a/#'"),
        ("[mqtt]\nrate = 200", "mqtt.rate cannot be 200; at most service.rate"),
        ("vehicle = rover", "(?s)not valid TOML.*line 1.*vehicle = rover.*quotes"),
        ("version = 2\nfuture = 1", "version 2.*upgrade ahrsd"),
        ("nmae = 1\n[imu]\nrate = 1", "(?s)nmae.*imu.rate"),
        (GOOD.encode("cp1252"), "name has letters in an unknown encoding"),
        (b"\x89MCAP0\r\n\x01", "not a plain text file"),
        ("[imu]\n[imu]", "may stand once"),
        ("#" * 1_000_001, "over 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_refused_with_its_name_and_what_is_allowed(loaded, text, words):
    with pytest.raises(InputError, match=words):
        loaded(text)


@pytest.mark.parametrize("line", ['password = "hunter2"', "password = hunter2"])
def test_a_password_typed_into_the_file_is_not_echoed(loaded, line):
    with pytest.raises(InputError) as refusal:
        loaded(f"[mqtt]\n{line}")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    "content",
    [
        *(GOOD.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        GOOD.replace("ö", "\\u00f6").encode("cp1252"),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("[imu]", "[IMU]").replace('vehicle = "rover"', 'Vehicle = "Rover"'),
    ],
    ids=range(6),
)
def test_files_read_the_same_however_they_were_saved(loaded, content):
    assert loaded(content) == loaded(GOOD)


def test_paths_count_from_the_file_and_not_from_the_working_folder(loaded, tmp_path):
    config = loaded('[recorder]\nfolder = "flights"')
    assert config.calibration_path == tmp_path / "ahrsd-state/calibration.json"
    assert config.recorder.folder == str(tmp_path / "flights")


def level(*degrees):
    return Calibration(level=LevelSection(tuple(rotation.from_euler([math.radians(each) for each in degrees]))))


def test_a_measured_mounting_refines_the_configured_one_but_may_not_contradict_it(loaded):
    assert pipeline_setup(loaded(GOOD), level(177, 2, 0)).mounting == level(177, 2, 0).mounting
    with pytest.raises(InputError, match=r"imu.mounting is 90° from"):
        pipeline_setup(loaded(GOOD), level(180, 0, 90))


def test_a_survey_refines_the_antennas_but_may_not_contradict_them(loaded):
    def surveyed(position):
        return pipeline_setup(loaded(GOOD), Calibration(antennas=AntennasSection(((0, 0, 0), position))))

    assert surveyed((1.04, 0, 0)).antennas_body[1] == (1.04, 0, 0)
    with pytest.raises(InputError, match=r"receiver\[1\].antenna is 2.00 m from"):
        surveyed((-1, 0, 0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[filter]\nname = "ukf"', "ukf needs GNSS"),
        ('[imu]\nchip = "none"', "mekf needs an IMU"),
        (f'{TWO}[[receiver]]\nport = "c"\nantenna = [2, 0, 0]\n[filter]\nname = "gyro-free"', "not in one line"),
    ],
)
def test_a_filter_that_lacks_its_sensors_says_which(loaded, text, words):
    with pytest.raises(InputError, match=words):
        Pipeline.from_setup(pipeline_setup(loaded(text), Calibration()))


def test_a_two_antenna_receiver_mounted_across_the_vehicle_gives_the_vehicles_heading(loaded):
    across = '[imu]\nmounting = [0, 0, 0]\n[[receiver]]\nport = "a"\nmessages = "nmea"\nsecond_antenna = [0, 1, 0]'
    pipeline = Pipeline.from_setup(pipeline_setup(loaded(across), Calibration()))
    for epoch in range(25):
        pipeline.push(resting(epoch / 5, 0.2))
        pipeline.push(ReceiverHeading((epoch + 1) / 5, 0, math.radians(130)))
    assert math.degrees(pipeline.solution().euler[2]) == pytest.approx(40, abs=1)
