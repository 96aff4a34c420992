import datetime
import json
import math
import subprocess

import pynmeagps
import pytest
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from ahrsd.outputs.nmea import KINDS
from ahrsd.outputs.settings import SENTENCES
from ahrsd.solution import Solution
from tests.outputs.bench import FIX, UTC, encoder, solution
from tests.outputs.sentences import parse


def sentence(name, offered):
    (message,) = encoder("nmea", sentences=(name,)).encode(offered, 0.0)
    return message.decode()


def parsed(name, offered):
    return parse(sentence(name, offered))


def gpsd_reports(program, solutions):
    nmea = encoder("nmea", sentences=SENTENCES)
    stream = b"".join(message for each in solutions for message in nmea.encode(each, each.t))
    result = subprocess.run([program("gpsdecode")], input=stream, capture_output=True, check=True)
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_sentences_match_known_ones():
    assert sentence("HDT", solution()) == "$GNHDT,123.40,T*1F\r\n"
    assert sentence("THS", solution()) == "$GNTHS,123.40,A*1D\r\n"
    assert sentence("XDR", solution()) == "$IIXDR,A,5.0,D,PTCH,A,-10.0,D,ROLL*45\r\n"
    assert sentence("ROT", solution(0, 0, rates=(0, 0, math.radians(3)))) == "$GNROT,180.0,A*26\r\n"
    assert sentence("PASHR", solution()).startswith("$PASHR,120001.000,123.40,T,-10.00,5.00,,0.100,0.150,0.200,1,1*")


def test_with_nothing_known_every_field_is_empty_and_every_flag_says_so():
    assert [sentence(name, Solution(0.0))[:-5] for name in SENTENCES] == [
        "$GNHDT,,T",
        "$HCHDM,,M",
        "$HCHDG,,,,,",
        "$GNTHS,,V",
        "$GNROT,,V",
        "$IIXDR,A,,D,PTCH,A,,D,ROLL",
        "$PASHR,,,T,,,,,,,0,0",
        "$GNGGA,,,,,,0,,,,M,,M,,",
        "$GNRMC,,V,,,,,,,,,,N",
        "$GNVTG,,T,,M,,N,,K,N",
        "$PAOGI,,,,,,0,,,,,,,,,",
    ]
    assert tuple(KINDS) == SENTENCES


def test_rate_of_turn_is_the_headings_and_per_minute():
    rates = Rotation.from_euler("ZYX", [0, 10, -45], degrees=True).inv().apply([0, 0, math.radians(-3)])
    assert float(parsed("ROT", solution(-45, 10, rates=tuple(rates))).rate_of_turn) == -180.0


@pytest.mark.parametrize("offered", [solution(rates=None), solution(pitch=89.9), solution(tilt_valid=False)])
def test_an_unknown_rate_of_turn_is_void(offered):
    assert parsed("ROT", offered).data == ["", "V"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "126.40"),
        ({"heading": 358.0}, "1.00"),
        ({"declination": None}, ""),
        ({"heading_is_true": False, "declination": None}, "123.40"),
        ({"heading_valid": False}, ""),
    ],
)
def test_hdm_is_magnetic(changes, expected):
    assert parsed("HDM", solution(**changes)).data[0] == expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, (123.4, "A")), ({"heading_source": "gyro"}, (123.4, "E")), ({"heading_valid": False}, ("", "V"))],
)
def test_pynmeagps_reads_ths_and_its_mode(changes, expected):
    message = pynmeagps.NMEAReader.parse(sentence("THS", solution(**changes)).encode())
    assert (message.headt, message.mi) == expected


def test_pynmea2_reads_pashr_by_name():
    message = parsed("PASHR", solution())
    assert (message.true_heading, message.roll, message.pitch, message.heading_accuracy) == (123.4, -10, 5, 0.2)


def test_pynmea2_reads_the_position_back():
    gga, rmc = parsed("GGA", solution()), parsed("RMC", solution())
    for each in (gga, rmc):
        assert (each.latitude, each.longitude) == pytest.approx((-33.8568, -70.6483), abs=1e-7)
    assert (gga.gps_qual, gga.num_sats, gga.altitude, gga.geo_sep) == (1, "09", 592.5, "27.5")
    assert rmc.datetime == datetime.datetime.fromtimestamp(UTC, datetime.UTC)
    assert (rmc.spd_over_grnd, rmc.true_course, rmc.mag_variation, rmc.mag_var_dir) == (82.47, 315.0, "3.0", "W")


def test_the_receivers_quality_hdop_and_age_of_corrections_are_passed_on():
    offered = solution(fix=replace(FIX, quality=4, hdop=0.62, correction_age=1.2))
    gga = parsed("GGA", offered)
    assert (gga.gps_qual, gga.horizontal_dil, gga.age_gps_data, gga.lat) == (4, "0.6", "1.2", "3351.4080000")
    assert sentence("PAOGI", offered).split(",")[6:12] == ["4", "09", "0.6", "592.50", "1.2", "82.47"]


def test_gga_gives_up_a_decimal_of_the_place_to_stay_within_82_characters():
    high = replace(FIX, position=(*FIX.position[:2], 1500.0), geoid_height=-33.5, hdop=1.2, correction_age=4.5)
    text = sentence("GGA", solution(fix=high))
    assert (len(text), parse(text).lat, parse(text).age_gps_data) == (82, "3351.408000", "4.5")


@pytest.mark.parametrize(("quality", "mode"), [(None, "A"), (1, "A"), (2, "D"), (4, "D"), (6, "E")])
def test_pynmea2_reads_vtg_and_the_mode(quality, mode):
    offered = solution(fix=replace(FIX, quality=quality))
    vtg = parsed("VTG", offered)
    assert (vtg.true_track, vtg.mag_track, float(vtg.spd_over_grnd_kts), vtg.spd_over_grnd_kmph) == (
        315,
        318,
        82.47,
        152.74,
    )
    assert vtg.faa_mode == parsed("RMC", offered).mode_indicator == mode


def test_hdg_and_its_variation_add_up_to_the_true_heading():
    hdg = parsed("HDG", solution())
    assert (float(hdg.heading), hdg.deviation, hdg.variation, hdg.var_dir) == (126.4, None, 3, "W")


def test_the_default_set_has_hdg_only_while_the_heading_is_only_magnetic():
    def hdg(offered, **keys):
        return [each[:-5] for each in encoder("nmea", **keys).encode(offered, 0.0) if b"HDG" in each]

    assert hdg(solution(heading_is_true=False)) == [b"$HCHDG,123.40,,,,"]
    assert hdg(solution()) == hdg(solution(heading_valid=False)) == []
    assert hdg(solution(heading_is_true=False), sentences=("HDT",)) == []


def test_rounding_carries_into_the_degree_and_the_date():
    fix = replace(FIX, position=(math.radians(47 - 1e-11), math.radians(8 - 1e-11), 0.0), utc=1_798_761_599.999)
    fields = parsed("RMC", solution(fix=fix)).data
    assert (fields[0], fields[2], fields[4], fields[8]) == ("000000.00", "4700.00000", "00800.00000", "010127")


def test_a_vehicle_at_rest_has_no_course():
    assert parsed("RMC", solution(fix=replace(FIX, velocity_ned=(0.01, 0.02, 0.0)))).true_course is None


def test_a_position_goes_once_and_no_fix_goes_every_second():
    nmea = encoder("nmea", sentences=("GGA",))
    fixes = [replace(FIX, t=frame // 4) for frame in range(20)] + [None] * 40
    sent = [frame for frame, fix in enumerate(fixes) if nmea.encode(solution(fix=fix), frame / 20)]
    assert sent == [0, 4, 8, 12, 16, 20, 40]


def test_paogi_has_its_fields_where_agopengps_looks():
    fields = sentence("PAOGI", solution(rates=(0, 0, 0)))[:-5].split(",")
    assert fields[1:8] == ["120001.00", "3351.4080000", "S", "07038.8980000", "W", "1", "09"]
    assert fields[9:] == ["592.50", "", "82.47", "123.40", "-10.00", "5.00", "0.0"]


@pytest.mark.parametrize("flag", ["tilt_valid", "heading_valid", "heading_is_true"])
def test_paogi_gives_no_position_to_steer_by_without_attitude(flag):
    assert sentence("PAOGI", solution(**{flag: False})).startswith("$PAOGI,,,,,,0,")


def test_gpsd_reads_heading_and_position(program):
    reports = gpsd_reports(program, [solution(t=t, utc=UTC + t, fix=replace(FIX, t=t, utc=UTC + t)) for t in range(4)])
    assert {each["heading"] for each in reports if "heading" in each} == {123.4}
    last = [each for each in reports if each["class"] == "TPV"][-1]
    assert last["time"] == "2026-06-01T12:00:04.000Z"
    assert [last[key] for key in ("lat", "lon", "altHAE", "track", "speed")] == pytest.approx(
        [-33.8568, -70.6483, 620, 315, 42.426], abs=2e-3
    )


def test_gpsd_takes_no_heading_or_position_from_the_invalid_markers(program):
    reports = gpsd_reports(program, [*(Solution(t) for t in range(4)), solution(t=4, fix=None)])
    assert [each["heading"] for each in reports if "heading" in each] == [123.4]
    assert not any("lat" in each for each in reports)
