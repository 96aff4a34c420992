import collections
import math

import pytest
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as dialect

from tests.outputs.bench import FIX, PANEL, encoder, solution


def received(offered, times=(0.0,), **keys):
    mavlink = encoder("mavlink", **keys)
    return dialect.MAVLink(None).parse_buffer(b"".join(part for t in times for part in mavlink.encode(offered, t)))


def from_vehicle(offered):
    return {each.get_type(): each for each in received(offered, role="vehicle")}


def test_attitude_matches_a_known_payload():
    known = bytes.fromhex("fd1c00000001c51e0000e8030000cdcccc3dcdcc4cbe0000c03f0ad7233c0ad7a33c8fc2f53c04bd")
    packet = encoder("mavlink").encode(solution(*map(math.degrees, (0.1, -0.2, 1.5))), 1.0)[1]
    assert (packet[:4], packet[7:-2]) == (known[:4], known[7:-2])  # all but the sequence and the sender


def test_the_quaternion_is_scalar_first_and_yaw_counts_both_ways_from_north():
    offered = solution(heading=270)
    heartbeat, attitude, quaternion = received(offered)
    assert (heartbeat.system_status, heartbeat.autopilot) == (dialect.MAV_STATE_ACTIVE, dialect.MAV_AUTOPILOT_INVALID)
    assert attitude.yaw == pytest.approx(-math.pi / 2)
    assert (quaternion.q1, quaternion.q2, quaternion.q3, quaternion.q4) == pytest.approx(offered.quaternion)
    assert (quaternion.rollspeed, quaternion.pitchspeed, quaternion.yawspeed) == pytest.approx(offered.rates)


@pytest.mark.parametrize("flag", ["tilt_valid", "heading_valid", "heading_is_true"])
def test_the_quaternion_needs_tilt_and_true_heading(flag):
    heartbeat, _, quaternion = received(solution(**{flag: False}))
    assert all(map(math.isnan, (quaternion.q1, quaternion.q2, quaternion.q3, quaternion.q4)))
    assert (heartbeat.system_status == dialect.MAV_STATE_CRITICAL) == (flag == "tilt_valid")


def test_the_sequence_is_unbroken_with_a_heartbeat_each_second():
    messages = received(solution(), [frame / 20 for frame in range(200)])
    assert [each.get_seq() for each in messages] == [index % 256 for index in range(410)]
    assert sum(each.get_type() == "HEARTBEAT" for each in messages) == 10


def test_the_clock_wraps_after_49_days():
    assert received(solution(), [2**32 / 1000 + 1])[1].time_boot_ms == 1000


def test_a_vehicle_gives_the_filters_position_and_the_huds_values():
    sent = from_vehicle(solution(fix=replace(FIX, quality=4, hdop=0.62), **PANEL))
    heartbeat, place, hud, gnss = (
        sent[name] for name in ("HEARTBEAT", "GLOBAL_POSITION_INT", "VFR_HUD", "GPS_RAW_INT")
    )
    assert (heartbeat.get_srcComponent(), heartbeat.autopilot) == (1, dialect.MAV_AUTOPILOT_GENERIC)
    assert (place.lat, place.lon, place.alt, place.relative_alt) == (472_500_000, -1_225_000_000, 1_000_000, 0)
    assert (place.vx, place.vy, place.vz, place.hdg) == (4000, 3000, -254, 12340)
    assert (hud.groundspeed, hud.heading, hud.alt, hud.climb) == pytest.approx((50, 123, 1000, 2.54))
    assert (gnss.fix_type, gnss.eph, gnss.satellites_visible) == (dialect.GPS_FIX_TYPE_RTK_FIXED, 62, 9)
    assert (gnss.vel, gnss.cog) == (5000, 3687)


@pytest.mark.parametrize(("vertical_known", "climb"), [(True, -1), (False, math.nan)])
def test_the_receivers_position_and_velocity_stand_in_for_the_filters(vertical_known, climb):
    sent = from_vehicle(solution(fix=replace(FIX, vertical_velocity_known=vertical_known)))
    assert (sent["GLOBAL_POSITION_INT"].lat, sent["GLOBAL_POSITION_INT"].alt) == (-338_568_000, 592_500)
    assert (sent["VFR_HUD"].groundspeed, sent["VFR_HUD"].climb) == pytest.approx((42.4264, climb), nan_ok=True)


def test_a_vehicle_with_no_fix_gives_no_position():
    sent = from_vehicle(solution(fix=None, pressure_altitude=250.0, heading_valid=False))
    assert "GLOBAL_POSITION_INT" not in sent and sent["GPS_RAW_INT"].fix_type == dialect.GPS_FIX_TYPE_NO_FIX
    assert (sent["VFR_HUD"].alt, sent["VFR_HUD"].heading) == (250, -1)


@pytest.mark.parametrize("flag", [None, "tilt_valid", "heading_valid"])
def test_a_vehicles_ahrs_is_healthy_only_with_the_whole_attitude(flag):
    status = from_vehicle(solution(**{flag: False} if flag else {}))["SYS_STATUS"]
    assert status.onboard_control_sensors_enabled & dialect.MAV_SYS_STATUS_AHRS
    assert bool(status.onboard_control_sensors_health & dialect.MAV_SYS_STATUS_AHRS) == (flag is None)


def test_a_vehicles_messages_have_their_own_rates():
    sent = received(solution(), [frame / 20 for frame in range(40)], role="vehicle")
    assert collections.Counter(each.get_type() for each in sent) == {
        "ATTITUDE": 40,
        **dict.fromkeys(["VFR_HUD", "GPS_RAW_INT", "GLOBAL_POSITION_INT"], 10),
        **dict.fromkeys(["HEARTBEAT", "SYS_STATUS"], 2),
    }
