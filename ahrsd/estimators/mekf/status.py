"""The aiding sources' status records, in words."""

import math
from typing import Any

from ahrsd.estimators.mekf.aiding.source import Phase, Source
from ahrsd.estimators.mekf.engine import Engine
from ahrsd.estimators.mekf.memory import learned_states
from ahrsd.estimators.mekf.place import Place
from ahrsd.health import Health

_IDLE_FACTS = {"fused": 0, "rejected": 0} | dict.fromkeys(
    ("innovation", "innovation_variance", "test_ratio", "last_fused")
)


def source_health(engine: Engine, place: Place, antennas_contradicted: bool) -> dict[str, Health]:
    parameters = engine.navigator.parameters
    delay, delay_sigma = engine.navigator.gnss_delay()
    antennas_fault = (
        "the antennas' heading contradicts the vehicle's motion: check which antenna is which"
        if antennas_contradicted
        else "the antennas disagree with the gyro: check their positions and the IMU's mounting"
    )
    unused = Health("idle", "", _IDLE_FACTS)
    return {
        "inertial": _inertial(engine),
        "gnss_velocity": _health(
            engine.velocity,
            "the velocity disagrees with the IMU: interference, multipath or a wrong GNSS delay",
            lost="no usable GNSS velocity: running on the other sources",
            noise_factor=engine.velocity.noise_factor,
            jitter=engine.velocity.jitter,
            lasting_error=engine.velocity.lasting_error,
            delay=delay,
            delay_sigma=delay_sigma,
        ),
        "gnss_position": _health(
            engine.position,
            "the positions disagree with the IMU: interference or multipath",
            noise=engine.position.noise,
        ),
        "gnss_heading": _health(
            engine.antennas, antennas_fault, lost="no attitude from the antennas: running on the other sources"
        ),
        "magnetometer": _magnetometer(engine, place),
        "airspeed": _health(engine.speed, "the airspeed disagrees with the motion: check the probe for ice or leaks")
        if parameters.flies
        else unused,
        "wheel_speed": unused
        if parameters.flies
        else _health(engine.speed, "the wheel speed disagrees with the motion: check its sign and unit, or for slip"),
        "motion_model": _health(
            engine.nonholonomic if parameters.travels else engine.position_hold,
            "the vehicle is not moving as its profile assumes: check `vehicle` and the mounting",
        ),
        "rest": _health(engine.zero_velocity, ""),
    }


def _inertial(engine: Engine) -> Health:
    navigator, imu, validity = engine.navigator, engine.imu, engine.validity
    facts = {
        "dropped": imu.dropped,
        "gaps": imu.gaps,
        "clipped": imu.clipped,
        "resets": validity.resets,
        "noise_factor": engine.divergence.noise_factor,
        "reset_cause": navigator.cause or None,
        "doubt": validity.cause if validity.doubts_tilt() or validity.doubts_heading() else None,
    }
    if not navigator.aligned:
        return Health("starting", "", facts)
    if not imu.is_current():
        return Health("degraded", "the IMU's samples or their stamps are unusable", facts)
    return Health("ok", "", facts)


def _magnetometer(engine: Engine, place: Place) -> Health:
    source, offset = engine.magnetometer, learned_states(engine.navigator)["mag_offset"]
    cause = "strength or dip is wrong" if source.disturbed else "direction disagrees with the heading"
    fault = f"the field's {cause}: iron, a magnet or a current is near"
    health = _health(source, fault, lost="no magnetometer samples", offset=offset)
    if source.is_offered() and source.is_uncalibrated():
        return Health("degraded", "the magnetometer is uncalibrated: run `ahrsd calibrate mag`", health.facts)
    if health.state == "ok" and place.field and not place.field.date_covered:
        detail = "the date is outside the magnetic model, so the declination may be off: update pygeomag and ahrsd"
        return Health("degraded", detail, health.facts)
    return health


def _health(source: Source, rejecting: str, lost: str = "", **more: Any) -> Health:
    """With no words for `rejecting` or `lost`, that condition is no fault."""
    facts = _IDLE_FACTS | more
    if source.fused + source.rejected:
        for name in "fused", "rejected", "innovation", "innovation_variance", "test_ratio":
            facts[name] = value if math.isfinite(value := getattr(source, name)) else None
        facts["last_fused"] = source.fused_at if source.fused_at > -1e20 else None
    match source.phase():
        case Phase.IDLE:
            return Health("degraded", lost, facts) if lost and source.fused else Health("idle", "", facts)
        case Phase.REJECTING:
            return Health("degraded" if rejecting else "idle", rejecting, facts)
        case phase:
            return Health("ok" if phase is Phase.FUSING else "starting", "", facts)
