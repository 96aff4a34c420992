"""What a builder would have given the daemon for this vehicle: its configuration, calibration and cached orbits."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from ahrsd.calibration import store
from ahrsd.hil.rig.hardware import Hardware
from ahrsd.hil.rig.scenario import Scenario
from ahrsd.service import saved_state
from ahrsd.service.config import load_config
from ahrsd.service.installation import pipeline_setup

NAME = "rig"


def config_tables(scenario: Scenario, hardware: Hardware, bus_address: str) -> dict[str, Any]:
    sensors = scenario.sensors
    return {
        "version": 1,
        "name": NAME,
        "vehicle": scenario.vehicle,
        "imu": {
            "bus": bus_address,
            "chip": "none" if sensors.imu == "none" else "auto",
            "mounting": sensors.configured_mounting or sensors.mounting,
        },
        "magnetometer": {"chip": "auto" if "magnetometer" in hardware.chips else "none"},
        **{role: {} for role in ("barometer", "airspeed") if role in hardware.chips},
        "receiver": [
            {"port": str(receiver.link), "antenna": antenna, "unique_id": receiver.unique_id}
            for receiver, antenna in zip(
                hardware.receivers, sensors.configured_antennas or sensors.antennas, strict=True
            )
        ],
        "filter": {"name": scenario.filter},
    }


def write_daemon_files(path: Path, tables: Mapping[str, Any], hardware: Hardware, cached_orbits: bool) -> None:
    write_config(path, tables)
    config = load_config(path)
    # The virtual sensors have only the small errors that a calibration leaves.
    exact, reason = store.Correction(), "the rig's virtual chips"
    measured = store.Correction(matrix=((1.0005, 0.0, 0.0), (0.0, 0.9995, 0.0), (0.0, 0.0, 1.0005)))
    store.save_section(
        config.calibration_path, "imu", store.ImuSection(exact, measured, accel_bias_sigma=0.03, reason=reason)
    )
    store.save_section(config.calibration_path, "mag", store.MagSection(exact, reason=reason))
    setup = pipeline_setup(config, store.load(config.calibration_path))
    if cached_orbits:
        saved_state.save(config.state_folder, replace(setup, orbits=hardware.sky.true_orbits(0.0).dump()))


def write_config(path: Path, tables: Mapping[str, Any]) -> None:
    path.write_text(_toml(tables), encoding="utf-8")


def _toml(tables: Mapping[str, Any], prefix: str = "") -> str:
    keys, sections = [], []
    for name, value in tables.items():
        if isinstance(value, dict):
            sections.append(f"\n[{prefix}{name}]\n{_toml(value, f'{prefix}{name}.')}")
        elif isinstance(value, list | tuple) and all(isinstance(each, dict) for each in value):
            sections += [f"\n[[{name}]]\n{_toml(each)}" for each in value]
        elif value is not None:
            keys.append(f"{name} = {json.dumps(value, ensure_ascii=False)}\n")  # JSON spells these as TOML does
    return "".join(keys + sections)
