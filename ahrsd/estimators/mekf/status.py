"""The aiding sources' status records, in words."""

import math
from typing import Any

from ahrsd.estimators.mekf.aiding.source import Source
from ahrsd.estimators.mekf.engine import Engine
from ahrsd.estimators.mekf.memory import learned_states
from ahrsd.estimators.mekf.place import Place
from ahrsd.health import Health

_BRIEF = 1.0
"""Seconds of rejections that are no news."""


def source_health(engine: Engine, place: Place) -> dict[str, Health]:
    navigator, intake, learned = engine.navigator, engine.intake, learned_states(engine)
    delay, delay_sigma = navigator.gnss_delay()
    model = engine.travel if navigator.travels else engine.bounded
    antennas_fault = (
        "the antennas' heading contradicts the vehicle's motion: check which antenna is which"
        if engine.antennas.contradicted
        else "the antennas disagree with the gyro: check their positions and the IMU's mounting"
    )
    return {
        "inertial": Health(
            "ok" if navigator.aligned and engine.is_current() else "degraded" if navigator.aligned else "starting",
            "" if engine.is_current() or not navigator.aligned else "the IMU's samples or their stamps are unusable",
            {
                "dropped": intake.dropped,
                "gaps": intake.gaps,
                "clipped": intake.clipped,
                "resets": navigator.resets,
                "noise_factor": navigator.roughness,
            },
        ),
        "gnss_velocity": _health(
            engine.velocity,
            "the velocity disagrees with the IMU: interference, multipath or a wrong GNSS delay",
            lost="no usable GNSS velocity: running on the motion model",
            noise_factor=engine.velocity.noise_factor,
            jitter=engine.velocity.jitter,
            delay=delay,
            delay_sigma=delay_sigma,
        ),
        "gnss_heading": _health(
            engine.antennas, antennas_fault, lost="no attitude from the antennas: running on the other sources"
        ),
        "magnetometer": _magnetometer(engine, place, learned["mag_offset"]),
        "airspeed": _health(
            engine.airspeed, "the airspeed disagrees with the motion: check the probe for ice or leaks"
        ),
        "motion_model": _health(
            model, "the vehicle is not moving as its profile assumes: check `vehicle` and the mounting"
        ),
        "rest": _health(engine.rest, ""),
    }


def _magnetometer(engine: Engine, place: Place, offset: list[float]) -> Health:
    source = engine.magnetometer
    cause = (
        "the field's strength or dip is wrong"
        if source.disturbed
        else "the field's direction disagrees with the heading"
    )
    health = _health(
        source, f"{cause}: iron, a magnet or a current is near", lost="no magnetometer samples", offset=offset
    )
    if source.is_offered() and source.uncalibrated:
        return Health("degraded", "the magnetometer is uncalibrated: run `ahrsd calibrate mag`", health.facts)
    if health.state == "ok" and place.field and not place.field.date_covered:
        detail = "the date is outside the magnetic model, so the declination may be off: update pygeomag and ahrsd"
        return Health("degraded", detail, health.facts)
    return health


def _health(source: Source, rejecting: str, lost: str = "", **more: Any) -> Health:
    """With no words for `rejecting` or `lost`, that condition is no fault."""
    now, tested = source.navigator.t, source.fused + source.rejected > 0
    facts = {
        "fused": source.fused,
        "rejected": source.rejected,
        "innovation": _finite(source.innovation) if tested else None,
        "innovation_variance": _finite(source.innovation_variance) if tested else None,
        "test_ratio": _finite(source.test_ratio) if tested else None,
        "last_fused": source.fused_at if source.fused and source.fused_at > -1e20 else None,
        **more,
    }
    if not source.is_offered():
        return Health("degraded", lost, facts) if lost and source.fused else Health("idle", "", facts)
    if source.is_rejecting() and now - source.rejected_since > _BRIEF:
        return Health("degraded" if rejecting else "idle", rejecting, facts)
    return Health("ok" if source.in_use() else "starting", "", facts)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
