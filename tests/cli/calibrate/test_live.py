"""The guided flows, through the real command and drivers, on virtual chips in simulated time."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from ahrsd import rotation
from ahrsd.calibration import store
from ahrsd.cli.main import build_app
from ahrsd.errors import InputError
from ahrsd.hil import chips
from ahrsd.hil.chips.bus import VirtualBus
from ahrsd.service.config import load_config
from ahrsd.service.lock import hold_sensors
from ahrsd.workflows.calibration.guided import Bench
from tests.calibration.sessions import (
    ACCEL_BIAS,
    ACCEL_MATRIX,
    FACES,
    GYRO_BIAS,
    HARD_IRON,
    SOFT_IRON,
    Session,
    degrees_apart,
    euler,
    six_faces,
    swing,
)


class Rig:
    def __init__(self, folder, session, name="icm20948", **options):
        self.now, self.enter_at, self.ctrl_c_at = 0.0, math.inf, math.inf
        self.trajectory = session.trajectory()
        self.bus = VirtualBus(lambda: self.now, self.sleep)
        self.chip = self.attach(name, **options)
        physics = self.chip.physics
        physics.accel_bias, physics.accel_matrix, physics.gyro_bias = ACCEL_BIAS, ACCEL_MATRIX, GYRO_BIAS
        physics.hard_iron, physics.soft_iron = HARD_IRON, SOFT_IRON
        self.config = folder / "ahrsd.toml"
        self.config.write_text(f'[imu]\nbus = "unix:{folder}/bus"\n')
        self.path = load_config(self.config).calibration_path

    def attach(self, name, **options):
        chip = chips.create(name, self.trajectory, lambda: self.now, **options)
        self.bus.attach(chip)
        return chip

    def sleep(self, seconds):
        # Longer than asked, as on a busy Pi. It also makes the tests quick.
        self.now += max(seconds, 0.08)
        assert self.now < self.trajectory.duration + 10, "the guide never finished"
        if self.now > self.ctrl_c_at:
            raise KeyboardInterrupt

    def run(self, *arguments, **options):
        bench = Bench(lambda name: self.bus, lambda: self.now, self.sleep, lambda: self.now > self.enter_at)
        arguments = ["calibrate", *map(str, arguments), "--config", str(self.config)]
        return CliRunner().invoke(build_app("calibrate"), arguments, obj=bench, catch_exceptions=False, **options)

    @property
    def saved(self):
        return store.load(self.path)

    @property
    def samples(self):
        return sorted(self.path.parent.glob("calibration-samples/*"))


def test_imu_takes_faces_in_any_order_redoes_a_bumped_one_and_can_be_rerun(tmp_path):
    session = (
        Session().poses([FACES["+Y"]], 4).poses([FACES["-Z"]], 1.6).turn([4, 0, 0], 0.15).turn([-4, 0, 0], 0.15).rest(4)
    )
    session.poses([euler(45), *(FACES[face] for face in ("+Y", "+X", "+Z", "-X", "-Y"))], 4)
    rig = Rig(tmp_path, session)
    result = rig.run("imu", "--seconds", 2, "--json")
    assert result.exit_code == 0
    for said in ("-Z was bumped", "not square on a face", "Still to do: +X, -X, -Y and +Z up"):
        assert said in result.stderr
    imu = rig.saved.imu
    assert (imu.verdict, imu.chip, imu.temperature) == ("good", "icm20948", pytest.approx(25, abs=0.5))
    assert imu.accel.offset == pytest.approx(ACCEL_BIAS, abs=0.01)
    assert imu.accel.matrix == pytest.approx(np.linalg.inv(ACCEL_MATRIX), abs=0.002)
    assert imu.gyro.offset == pytest.approx(GYRO_BIAS, abs=5e-4)
    assert rig.run("imu", *rig.samples, "--json").stdout == result.stdout


def test_imu_with_turns_finds_gyro_scale(tmp_path):
    rig = Rig(tmp_path, six_faces().full_turns(faces=("-X", "+Z", "+Y")), "lsm6dsox")
    rig.chip.physics.gyro_matrix = np.diag([1.03, 0.98, 1.01])
    assert rig.run("imu", "--seconds", 2, "--turns").exit_code == 0
    assert np.diag(rig.saved.imu.gyro.matrix) == pytest.approx(1 / np.array([1.03, 0.98, 1.01]), abs=0.003)


def test_mag_follows_a_tumble_on_a_terminal_and_finds_a_turned_compass(tmp_path):
    rig = Rig(tmp_path, Session().tumble(60), "mpu6050")
    compass = rig.attach("qmc5883l", mounting=(180.0, 0.0, 90.0)).physics
    compass.hard_iron, compass.soft_iron = HARD_IRON, SOFT_IRON
    result = rig.run("mag", env={"TTY_COMPATIBLE": "1", "TTY_INTERACTIVE": "1", "TERM": "xterm"})
    assert "of all directions seen" in result.stderr
    assert "side rises" in result.stderr
    mag = rig.saved.mag
    assert (mag.verdict, mag.chip, mag.vertical_observed) == ("good", "qmc5883l", True)
    assert mag.field.offset == pytest.approx(HARD_IRON, abs=0.3)
    assert degrees_apart(mag.field.matrix @ SOFT_IRON, euler(180, 0, 90).as_matrix()) < 1


def test_mag_swing_ends_after_two_circles_and_keeps_the_other_sections(tmp_path):
    rig = Rig(tmp_path, swing(900, 30))
    store.save_section(rig.path, "noise", store.NoiseSection(gyro_noise=1e-4))
    result = rig.run("mag", "--swing")
    assert "vertical (Z) was not observed" in " ".join(result.stdout.split())
    assert (rig.saved.mag.vertical_observed, rig.saved.noise.gyro_noise) == (False, 1e-4)
    ring = rig.trajectory.field_body(np.arange(30.0))
    level = ((ring @ SOFT_IRON.T + HARD_IRON - rig.saved.mag.field.offset) @ np.transpose(rig.saved.mag.field.matrix))[
        :, :2
    ]
    assert rotation.normalised(level) == pytest.approx(rotation.normalised(ring[:, :2]), abs=0.02)


@pytest.mark.parametrize("mounting", [(180.0, 0.0, 90.0), (37.0, -52.0, 141.0)])
def test_level_finds_the_mounting_through_the_accelerometers_calibration(tmp_path, mounting):
    rig = Rig(tmp_path, Session().rest(5).poses([euler(pitch=18)], 5), mounting=mounting)
    accel = store.Correction(store.as_vector(ACCEL_BIAS), store.as_matrix(np.linalg.inv(ACCEL_MATRIX)))
    store.save_section(rig.path, "imu", store.ImuSection(accel, store.Correction()))
    result = rig.run("level")
    assert "Now raise the nose" in result.stderr
    # A regression bound.
    assert degrees_apart(rotation.to_matrix(rig.saved.mounting), euler(*mounting).as_matrix()) < 0.3


def test_noise_and_temperature_record_for_as_long_as_asked(tmp_path):
    rig = Rig(tmp_path, Session().rest(40), temperature=lambda t: 10 + t)
    assert rig.run("noise", "--minutes", 0.25).exit_code == 0
    assert rig.run("temperature", "--minutes", 0.25).exit_code == 0
    assert 5e-5 < rig.saved.noise.gyro_noise < 5e-4
    assert rig.saved.temperature.span == pytest.approx((26, 41), abs=1.5)
    assert rig.saved.temperature.coefficients[0] == pytest.approx(GYRO_BIAS, abs=1e-3)


@pytest.mark.parametrize(("key", "exit_code"), [("ctrl_c_at", 130), ("enter_at", 1)])
def test_stopping_early_keeps_the_earlier_calibration_and_the_samples(tmp_path, key, exit_code):
    rig = Rig(tmp_path, six_faces())
    store.save_section(rig.path, "imu", store.ImuSection(store.Correction((1.0, 2.0, 3.0)), store.Correction()))
    before = rig.path.read_bytes()
    setattr(rig, key, 7.0)
    result = rig.run("imu", "--json")
    assert (result.exit_code, rig.path.read_bytes()) == (exit_code, before)
    assert "Too few poses" in json.loads(rig.run("imu", *rig.samples, "--json").stdout)["reason"]


def test_it_says_what_to_do_when_the_daemon_holds_the_sensors(tmp_path):
    rig = Rig(tmp_path, Session().rest(1))
    with hold_sensors(load_config(rig.config)), pytest.raises(InputError, match="systemctl stop ahrsd"):
        rig.run("imu")


def test_it_says_why_a_compass_gives_nothing(tmp_path):
    rig = Rig(tmp_path, Session().rest(1))
    rig.chip.magnetometer.ignored_registers = {0x31}
    with pytest.raises(InputError, match=r"magnetometer gives no samples: .*0x31"):
        rig.run("mag")
    assert not rig.samples


def test_the_command_for_a_rerun_keeps_the_configuration_and_the_model(tmp_path):
    rig = Rig(tmp_path, Session().rest(5))
    rig.ctrl_c_at = 3
    said = rig.run("mag", "--swing").stdout
    assert f"ahrsd calibrate mag {rig.samples[0]} --config {rig.config} --swing" in said
