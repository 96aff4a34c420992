"""The real daemon on a virtual aircraft, for people to watch."""

import asyncio
import signal
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from ahrsd import rotation
from ahrsd.errors import InputError
from ahrsd.hil.rig.broker import free_port
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.stage import Stage
from ahrsd.hil.world.manoeuvres import figure_of_eight
from ahrsd.outputs.settings import MqttSettings, PageSettings, StreamSettings
from ahrsd.samples import Array
from ahrsd.service.config import ServiceSection

NAME = "demo"
_REFRESH = 0.1


class Places(NamedTuple):
    """Where to look."""

    mqtt_port: int
    page: str
    config: Path


class Frame(NamedTuple):
    seconds: float
    truth: Array
    """Roll, pitch and heading in degrees"""
    attitude: dict[str, Any] | None
    status: dict[str, Any] | None


async def fly_demo(
    seconds: float,
    mqtt_port: int | None,
    record: Path | None,
    announce: Callable[[Places], None],
    show: Callable[[Frame], None],
    outputs: Sequence[StreamSettings] = (),
) -> None:
    stop, page_port = asyncio.Event(), free_port(PageSettings().port)
    for number in signal.SIGINT, signal.SIGTERM:
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    tables: dict[str, Any] = {
        "name": NAME,
        "page": {"port": page_port},
        "recorder": record and {"file": str(record.absolute())},
    }
    if outputs:
        tables["output"] = msgspec.to_builtins(outputs)
        tables["service"] = {"rate": max(ServiceSection().rate, *(each.chosen_rate for each in outputs))}
    port = mqtt_port or free_port(MqttSettings().port)
    with tempfile.TemporaryDirectory(prefix="ahrsd-") as folder:
        stage = Stage(
            Scenario(sensors=Sensors(barometer="bmp390")),
            Path(folder),
            trajectory=figure_of_eight(seconds),
            mqtt_port=port,
            tables=tables,
            keep=1,
        )
        async with stage.running():
            announce(Places(port, f"http://127.0.0.1:{page_port}/", stage.config))
            while stage.hardware.now() < seconds and stage.daemon.alive and not stop.is_set():
                await asyncio.sleep(_REFRESH)
                show(_frame(stage))
        if not stage.stayed_up:
            raise InputError(f"the daemon stopped:\n{stage.log.read_text().strip()}")


def _frame(stage: Stage) -> Frame:
    heard, now = stage.observer, stage.hardware.now()
    attitude = heard.attitudes[-1].message if heard.attitudes and now - heard.attitudes[-1].arrival < 1 else None
    truth = stage.hardware.trajectory.attitude(stage.hardware.along(attitude["t"]) if attitude else now)
    return Frame(
        now, np.degrees(rotation.to_euler(truth)), attitude, heard.statuses[-1].message if heard.statuses else None
    )
