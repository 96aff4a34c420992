import asyncio

from ahrsd.hil.rig.bench import bench
from ahrsd.hil.rig.daemon_files import config_tables, write_daemon_files
from ahrsd.hil.rig.hardware import Hardware
from ahrsd.hil.rig.scenario import Scenario, Sensors
from ahrsd.hil.rig.simulated_time import DaemonInLoop, SimulatedTimeLoop
from ahrsd.hil.world.manoeuvres import Leg, hold
from ahrsd.service.config import load_config
from tests.hil.rig.shortcut import attitudes_past_the_broker


def quarter_turn(rate):
    return Leg(3, turn=rate, ease=0.5), Leg(5, turn=0, ease=0.5)


HANDS = [
    Leg(18),
    *quarter_turn(30),
    *quarter_turn(-30),
    *(Leg(7, climb=30), Leg(7, climb=0), Leg(7, bank=30), Leg(7, bank=0)),
]


def benched(folder, rate=100, **sensors):
    async def run():
        scenario = Scenario(sensors=Sensors(antennas=(), **sensors))
        hardware = Hardware(scenario.sensors, hold(HANDS), 0, folder)
        tables = config_tables(scenario, hardware, "unix:unused")
        tables["service"] = tables.get("service", {}) | {"rate": rate}
        write_daemon_files(folder / "user.toml", tables, hardware, False)
        async with hardware.switched_on(f"unix:{folder}/i2c"):
            return await bench(load_config(folder / "user.toml"), DaemonInLoop(hardware.bus), folder, prompts.append)

    prompts = []
    with attitudes_past_the_broker(), asyncio.Runner(loop_factory=SimulatedTimeLoop) as runner:
        return {check.name: check.passed for check in runner.run(run())}, prompts


def test_good_sensors_pass_at_rest_and_through_the_prompted_turns(tmp_path):
    passed, prompts = benched(tmp_path)
    assert list(passed.values()) == [True] * 10
    assert len(prompts) == 7


def test_a_board_mounted_backwards_fails_the_tilts_but_not_the_turn(tmp_path):
    passed, _ = benched(tmp_path, rate=25, configured_mounting=(180, 0, 180))
    assert [name for name in passed if not passed[name]] == ["nose up", "right side down"]
