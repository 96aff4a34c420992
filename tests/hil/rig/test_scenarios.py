"""Every shipped scenario on simulated time, and proof that the rig can fail a daemon."""

import contextlib
import math

import numpy as np
import pytest
from msgspec.structs import replace

from ahrsd import pipeline
from ahrsd.hil.rig.faults import FAULTS, Fault
from ahrsd.hil.rig.judge import judge
from ahrsd.hil.rig.scenario import Limits, Scenario, Sensors, load_scenario, shipped
from ahrsd.hil.rig.stage import run_scenario
from ahrsd.hil.world.trajectory import Trajectory
from ahrsd.outputs.mqtt import MqttOutput
from tests.hil.rig.shortcut import attitudes_past_the_broker

LEAD_IN = 6
"""Of the 10 s that a scenario leaves for a real daemon's start, those that one on simulated time does without"""


def failures(run):
    return {check.name: check.measured for check in judge(run) if not check.passed}


def simulated(scenario, **options):
    about_delivery = any(fault.part in ("mqtt", "loop") for fault in scenario.faults)
    with contextlib.nullcontext() if about_delivery else attitudes_past_the_broker():
        return run_scenario(scenario, simulated_time=True, **options)


def without_lead_in(scenario):
    """The daemon starts later in the same flight. The faults and the judged span keep their places in it."""
    if scenario.limits != Limits() or not scenario.faults or scenario.faults[0].at < scenario.limits.settle:
        return simulated(scenario)
    whole, t = scenario.path(), np.arange(0, scenario.seconds, 0.02)
    motion = whole.at(t + LEAD_IN)
    shorter = replace(
        scenario,
        seconds=scenario.seconds - LEAD_IN,
        limits=Limits(settle=scenario.limits.settle - LEAD_IN),
        faults=tuple(replace(fault, at=fault.at - LEAD_IN) for fault in scenario.faults),
    )
    return simulated(shorter, trajectory=Trajectory(t, motion.quaternion, motion.velocity_ned, whole.wind_ned))


def passing_run(name):
    scenario = load_scenario(name)
    run = without_lead_in(scenario)
    assert failures(run) == {}
    assert len(run.faults) == len(scenario.faults)
    return run


@pytest.mark.parametrize("name", [name for name in shipped() if name != "bus-hang"])  # which has its own test below
def test_the_daemon_passes(name):
    passing_run(name)


def test_the_shipped_scenarios_cover_every_fault_within_twelve_minutes():
    scenarios = [load_scenario(name) for name in shipped()]
    assert {fault.kind for each in scenarios for fault in each.faults} == set(FAULTS)
    assert sum(each.seconds + 2 for each in scenarios) < 12 * 60


@pytest.mark.parametrize("told", [(180, 0, 90), (0, 0, 0), (176, 0, 0)])
def test_the_rig_fails_a_daemon_with_a_wrong_mounting(told):
    sensors = Sensors(configured_mounting=told, antennas=((0.0, 0.0, -0.4),))
    run = simulated(Scenario(seconds=22, sensors=sensors, limits=Limits(settle=20, heading=3, heading_source="any")))
    assert failures(run).keys() & {"tilt error", "heading error"}


def test_the_rig_fails_a_daemon_that_keeps_calling_a_stale_attitude_valid(monkeypatch):
    monkeypatch.setattr(pipeline, "IMU_TIMEOUT", math.inf)
    run = without_lead_in(load_scenario("chip-freeze"))
    assert failures(run).keys() >= {"worst while valid", "chip-freeze: flagged"}


def test_the_rig_fails_a_daemon_that_does_not_name_a_fault(monkeypatch):
    healthy = {}
    health = MqttOutput.health
    monkeypatch.setattr(MqttOutput, "health", lambda self: healthy.setdefault("first", health(self)))
    restart = Scenario(seconds=11, sensors=Sensors(antennas=()), faults=(Fault("broker-restart", 2, 3),))
    assert "broker-restart: named" in failures(simulated(restart))


def test_when_the_imu_dies_the_antennas_carry_on_and_the_status_says_so():
    run = passing_run("bus-hang")
    (fault,) = run.faults
    late = [each.message for each in run.observer.attitudes if fault.at + 1.5 < each.arrival < fault.end]
    assert {message["filter"] for message in late} == {"gyro-free"}
    assert sum(message["tilt_valid"] and message["heading_valid"] for message in late) > len(late) / 2
    status = next(each.message for each in run.observer.statuses if each.arrival > fault.at + 1.5)
    assert status["fallback"]
    assert any("gyro-free" in words for words in status["faults"])


def test_a_wrong_antenna_spacing_is_named_and_never_gives_the_heading():
    real, told = ((0.0, 0.0, -0.4), (1.0, 0.0, -0.4)), ((0.0, 0.0, -0.4), (1.1, 0.0, -0.4))
    run = simulated(Scenario(seconds=25, sensors=Sensors(antennas=real, configured_antennas=told)))
    assert not any(each.message["heading_source"] == "gnss" for each in run.observer.attitudes)
    assert "spacing" in run.observer.statuses[-1].message["sources"]["carrier_phase"]["detail"]


FLYING = Scenario(seconds=14, limits=Limits(tilt=4, heading=4))
STANDING = Scenario(seconds=14, trajectory="rest", limits=Limits(tilt=2, heading_source="none"))


@pytest.mark.parametrize(
    "scenario",
    [
        *(replace(FLYING, filter=name) for name in ("mekf6", "slerp", "constrained")),
        replace(FLYING, filter="gyro-free", sensors=Sensors(imu="none")),
        replace(STANDING, filter="complementary"),
        Scenario(seconds=26, filter="ukf", limits=Limits(settle=22, heading=2, heading_source="any")),
    ],
    ids=lambda scenario: scenario.filter,
)
def test_each_papers_filter_runs_in_the_daemon(scenario):
    assert failures(simulated(scenario)) == {}
