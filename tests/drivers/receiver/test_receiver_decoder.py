import datetime
import functools
import gzip
import io
import math

import numpy as np
import pynmea2
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pynmeagps import NMEAReader
from pyubx2 import GET, UBXMessage, UBXReader

from ahrsd import earth
from ahrsd.drivers.receiver import framer, ubx
from ahrsd.drivers.receiver.decoder import ReceiverDecoder, decode_log
from ahrsd.drivers.receiver.framer import Framer, ubx_frame
from ahrsd.samples import GnssFix, RawEpoch, ReceiverBytes, ReceiverHeading, RelativePosition

MOST_CHECKED = 40
"""Of each kind of message in each capture, spread through it: pyubx2 is slow"""


@functools.cache
def captures(data):
    paths = [*data.glob("gnss/*/*.log"), *data.glob("gnss/*/*.ubx*")]
    assert len(paths) > 25
    return {path: gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes() for path in paths}


def decode(*messages):
    return list(decode_log(messages))


def sentence(text):
    return f"${text}*{pynmea2.NMEASentence.checksum(text):02X}\r\n".encode()


def agrees_on_rawx(ours, theirs):
    def column(name):
        return np.array([getattr(theirs, f"{name}_{index + 1:02}") for index in range(theirs.numMeas)])[named]

    named = slice(None)
    named = column("svId") != 255
    (epoch,) = ours
    assert (epoch.week, epoch.tow, epoch.clock_reset) == (theirs.week, theirs.rcvTow, theirs.clkReset)
    geostationary = (column("gnssId") == 3) & ((column("svId") <= 5) | (column("svId") >= 59))
    phase_valid = (column("cpValid") == 1) & (column("cpStd") < 15)
    for name, expected in {
        "system": column("gnssId"),
        "satellite": column("svId"),
        "signal": column("sigId"),
        "channel": np.where(column("gnssId") == 6, column("freqId") - 7, 0),
        "pseudorange": np.where(column("prValid"), column("prMes"), np.nan),
        "phase": np.where(phase_valid, column("cpMes") + geostationary / 2, np.nan),
        "doppler": column("doMes"),
        "strength": column("cno"),
        "lock_time": column("locktime") / 1000,
        "half_cycle_resolved": column("halfCyc"),
        "half_cycle_subtracted": column("subHalfCyc"),
    }.items():
        np.testing.assert_array_equal(getattr(epoch, name), expected, name)
    assert epoch.sigma_phase[phase_valid] == pytest.approx(np.maximum(column("cpStd"), 1)[phase_valid] * 0.004)


def agrees_on_pvt(ours, theirs):
    assert len(ours) == (theirs.gnssFixOk and theirs.fixType in (3, 4))
    for fix in ours:
        place = (math.radians(theirs.lat), math.radians(theirs.lon), theirs.height / 1000)
        assert fix.position == pytest.approx(place, abs=1e-11)
        assert fix.velocity_ned == (theirs.velN / 1000, theirs.velE / 1000, theirs.velD / 1000)
        assert (fix.satellites, fix.sigma_velocity) == (theirs.numSV, theirs.sAcc / 1000)
        assert fix.t % earth.WEEK == pytest.approx(theirs.iTOW / 1000, abs=1e-6)
        assert fix.utc == pytest.approx(earth.utc_from_gps(0, fix.t), abs=0.002)


def agrees_on_sfrbx(ours, theirs):
    assert len(ours) == (theirs.svId != 255)
    for piece in ours:
        assert (piece.system, piece.satellite, piece.signal) == (theirs.gnssId, theirs.svId, theirs.sigId)
        assert piece.words == tuple(getattr(theirs, f"dwrd_{index + 1:02}") for index in range(theirs.numWords))


def agrees_on_relposned(ours, theirs):
    assert len(ours) == (theirs.relPosValid and theirs.gnssFixOK)
    for vector in ours:
        assert vector.vector_ned == pytest.approx([getattr(theirs, f"relPos{axis}") / 100 for axis in "NED"])
        assert vector.sigma_ned == pytest.approx([getattr(theirs, f"acc{axis}") / 1000 for axis in "NED"])
        assert (vector.fixed, vector.moving_base) == (theirs.carrSoln == 2, theirs.isMoving)


ORACLES = {
    framer.RXM_RAWX: agrees_on_rawx,
    framer.NAV_PVT: agrees_on_pvt,
    framer.RXM_SFRBX: agrees_on_sfrbx,
    framer.NAV_RELPOSNED: agrees_on_relposned,
}


def test_every_real_capture_decodes_as_pyubx2_reads_it(data):
    decoded = dict.fromkeys(ORACLES, 0)
    for content in captures(data).values():
        frames = Framer().feed(content)
        for kind, agrees in ORACLES.items():
            alike = [frame for frame in frames if frame.protocol == "UBX" and frame.kind == kind and frame.payload]
            for frame in alike[:: len(alike) // MOST_CHECKED + 1]:
                ours = decode(frame.data)
                agrees(ours, UBXReader.parse(frame.data))
                decoded[kind] += len(ours)
    assert min(decoded.values()) > 100


def test_real_sentences_decode_as_pynmeagps_reads_them(data):
    fixes = 0
    for content in captures(data).values():
        frames = [frame for frame in Framer().feed(content[:100_000]) if frame.data[3:7] in (b"GGA,", b"RMC,")]
        for frame in frames[-MOST_CHECKED:]:
            theirs = NMEAReader.parse(frame.data + b"\r\n")
            for fix in decode(frame.data, sentence("GPGGA,235959.99,0000.0,N,00000.0,E,1,9,1,0,M,0,M,,"))[:1]:
                assert np.degrees(fix.position[:2]) == pytest.approx((theirs.lat, theirs.lon))
                if frame.kind == b"GGA":
                    assert fix.position[2] == pytest.approx(theirs.alt + (theirs.sep or 0))
                elif theirs.cog != "":
                    assert math.hypot(*fix.velocity_ned) == pytest.approx(theirs.spd * 0.514444, rel=1e-5)
                fixes += 1
    assert fixes > 150


@pytest.mark.parametrize("name", ["gpsd/ublox-zed-f9t-rtcm3.log", "pyubx2/pygpsdata-MIXED-RTCM3.log"])
def test_real_mixed_streams_are_cut_where_pyubx2_cuts_them(data, name):
    content = (data / "gnss" / name).read_bytes()
    theirs = [raw.rstrip() if raw[0] == 36 else raw for raw, _ in UBXReader(io.BytesIO(content), parsing=False)]
    assert [frame.data for frame in Framer().feed(content)] == theirs


def test_a_real_log_that_lost_bytes_gives_the_same_epochs_in_reads_of_any_size(data):
    content = gzip.decompress((data / "gnss/m8p-static-33cm/base-20181004-1236.ubx.gz").read_bytes())

    def tags(size):
        samples = decode_log(content[at : at + size] for at in range(0, len(content), size))
        return [sample.tow for sample in samples if isinstance(sample, RawEpoch)]

    assert len(tags(len(content))) >= 294
    assert tags(61) == tags(len(content))


def test_a_real_receiver_is_named_and_its_id_read(data):
    frames = Framer().feed((data / "gnss/pyubx2/ucenter-ZEDF9P-configdebug.log").read_bytes())
    versions = {ubx.version(frame.payload) for frame in frames if frame.kind == framer.MON_VER}
    assert versions == {None, ("u-blox ZED-F9P", "HPG 1.32", 27.31)}  # None for the polls
    frames = Framer().feed((data / "gnss/relposned-moving-base/20210922-125248.ubx").read_bytes())
    assert [ubx.unique_id(each.payload) for each in frames if each.kind == framer.SEC_UNIQID] == ["194daa9258"]


@pytest.mark.parametrize(
    ("hardware", "extensions", "model", "too_old"),
    [
        ("00080000", ["PROTVER=20.30", "MOD=NEO-M8P-2"], "u-blox NEO-M8P", False),
        ("00080000", ["PROTVER 15.00", "GPS;SBAS"], "u-blox M8", False),
        ("00070000", ["PROTVER 14.00"], "u-blox 7", True),
        ("00040007", [], "u-blox 6", True),
    ],
)
def test_older_firmware_states_its_version_in_other_ways(hardware, extensions, model, too_old):
    payload = "2.01".ljust(30, "\0") + hardware.ljust(10, "\0") + "".join(text.ljust(30, "\0") for text in extensions)
    version = ubx.version(payload.encode())
    assert (version.model, version.too_old) == (model, too_old)


def test_the_real_moving_base_message_has_its_stated_heading(data):
    ((north, east, _),) = [
        each.vector_ned for each in decode((data / "gnss/relposned-moving-base/relposned.ubx").read_bytes())
    ]
    assert math.degrees(math.atan2(east, north)) % 360 == pytest.approx(344.54628, abs=0.01)


@functools.cache
def pvt(tow):
    moment = datetime.datetime.fromtimestamp(earth.utc_from_gps(2400, tow), datetime.UTC)
    when = dict(zip(("year", "month", "day", "hour", "min", "second"), moment.timetuple(), strict=False))
    valid = {"validDate": 1, "validTime": 1, "fixType": 3, "gnssFixOk": 1}
    return UBXMessage("NAV", "NAV-PVT", GET, iTOW=round(tow % earth.WEEK * 1000), **when, **valid).serialize()


@functools.cache
def rawx(tow, **fields):
    week, tow = divmod(tow, earth.WEEK)
    fields = {"week": 2400 + int(week), "rcvTow": tow, "numMeas": 1, "svId_01": 3} | fields
    return UBXMessage("RXM", "RXM-RAWX", GET, **fields).serialize()


@pytest.mark.parametrize("start", [1000, earth.WEEK - 5])
def test_receivers_clock_offsets_reach_no_stamp(start):
    decoder = ReceiverDecoder()
    for step in range(12):
        for receiver, offset in enumerate((0.012, -0.013)):
            chunk = ReceiverBytes(50.0 + step, receiver, rawx(start + step + offset) + pvt(start + step))
            assert [sample.t for sample in decoder.feed(chunk)] == pytest.approx([50.0 + step] * 2, abs=1e-6)


def test_a_reset_of_the_receivers_clock_moves_no_stamp():
    decoder = ReceiverDecoder()
    for step in range(20):
        samples = decoder.feed(ReceiverBytes(50.0 + step, 0, rawx(step + 1 + (0.012 if step >= 8 else -0.012))))
        samples += decoder.feed(ReceiverBytes(50.05 + step, 0, pvt(step + 1)))
        assert [sample.t for sample in samples] == pytest.approx([50.0 + step] * 2, abs=1e-6)


def test_the_time_of_a_receiver_with_no_fix_yet_is_not_believed():
    decoder, no_fix = ReceiverDecoder(), UBXMessage("NAV", "NAV-PVT", GET, fixType=0).serialize()
    for step in range(20):
        data = rawx(step + 0.2) + no_fix if step < 10 else rawx(step) + pvt(step)
        assert {round(sample.t, 6) for sample in decoder.feed(ReceiverBytes(50.0 + step, 0, data))} == {50.0 + step}


def test_raw_measurements_without_a_week_or_a_named_satellite_are_left_out():
    assert not decode(rawx(5.0, week=0))
    (epoch,) = decode(rawx(5.0, numMeas=2, svId_02=255, gnssId_02=6, clkReset=1))
    assert epoch.satellite.tolist() == [3]
    assert epoch.clock_reset and math.isnan(epoch.phase[0])


def test_a_geostationary_beidou_satellite_gets_its_half_cycle():
    beidou = {"gnssId_01": 3, "gnssId_02": 3, "svId_02": 20, "cpValid_01": 1, "cpValid_02": 1}
    assert decode(rawx(5.0, numMeas=2, cpMes_01=10.0, cpMes_02=10.0, **beidou))[0].phase.tolist() == [10.5, 10.0]


@pytest.mark.parametrize(
    ("flags", "fixed"), [(0x137, True), (0x117, True), (0x10F, False), (0x107, False), (0x177, False), (0x1B7, False)]
)
def test_only_a_fixed_baseline_from_a_measured_base_counts_as_fixed(flags, fixed):
    (vector,) = decode(ubx_frame(framer.NAV_RELPOSNED, b"\x01" + bytes(59) + flags.to_bytes(4, "little")))
    assert isinstance(vector, RelativePosition) and vector.fixed == fixed


@pytest.mark.parametrize("moving", [1, 0])
def test_a_normalised_baseline_is_a_heading_only_from_a_moving_base(moving):
    valid = {"gnssFixOK": 1, "relPosValid": 1, "carrSoln": 2, "relPosHeadingValid": 1, "relPosNormalized": 1}
    message = UBXMessage("NAV", "NAV-RELPOSNED", GET, version=1, relPosE=-100, isMoving=moving, **valid)
    assert decode(message.serialize()) == [ReceiverHeading(0.0, 0, math.radians(270), moving_base=True)] * moving


def gga(second, quality=1):
    return sentence(f"GPGGA,1200{second:05.2f},4530.00,S,12115.00,W,{quality},08,1.0,100.0,M,-20.0,M,,")


def rmc(second, motion="10.0,90.0", mode="A"):
    return sentence(f"GPRMC,1200{second:05.2f},A,4530.00,S,12115.00,W,{motion},190626,,,{mode}")


@pytest.mark.parametrize("order", [1, -1])
def test_the_gga_and_rmc_of_an_epoch_make_one_fix(order):
    (fix,) = decode(*[gga(1), rmc(1)][::order])
    assert fix.position == pytest.approx((math.radians(-45.5), math.radians(-121.25), 80.0))
    assert fix.velocity_ned == pytest.approx((0, 5.1444, 0), abs=1e-4)
    assert fix.utc == datetime.datetime(2026, 6, 19, 12, 0, 1, tzinfo=datetime.UTC).timestamp()
    assert not fix.vertical_velocity_known


def test_an_rmc_that_comes_less_often_than_gga_still_gives_its_velocity():
    fixes = decode(gga(1), gga(2), gga(3), rmc(3), gga(4), gga(5))
    assert sum(fix.position is not None for fix in fixes) == 5
    assert sum(fix.velocity_ned is not None for fix in fixes) == 1


def test_a_missing_course_is_rest_only_at_a_standstill():
    assert decode(gga(1), rmc(1, "0.02,"))[0].velocity_ned == (0, 0, 0)
    assert decode(gga(1), rmc(1, "20.0,"))[0].velocity_ned is None


def test_what_the_receiver_did_not_measure_is_left_out():
    guesses = [sentence(text) for text in ("GNHDT,,T", "GNHDT,nan,T", "GNHDT,400,T", "GNTHS,12.0,E", "GNHDT,12.0,T")]
    assert not decode(gga(1, quality=6), rmc(1, mode="E"), gga(2, quality=0), *guesses)


def test_a_heading_sent_as_both_ths_and_hdt_counts_once():
    assert len(decode(*[sentence("GNTHS,12.0,A"), sentence("GNHDT,12.0,T")] * 30)) == 30


def test_nmea_beside_nav_pvt_adds_no_second_fix():
    assert len(decode(*(message for second in range(30) for message in (pvt(second), rmc(second), gga(second))))) == 30


def test_of_a_backlog_of_headings_only_the_newest_is_passed_on():
    backlog = b"".join(sentence(f"GNHDT,{degrees},T") for degrees in (10, 20, 30))
    assert ReceiverDecoder().feed(ReceiverBytes(9.0, 1, backlog)) == [ReceiverHeading(9.0, 1, math.radians(30))]


def test_a_heading_sent_ahead_of_its_fix_is_not_dated_an_epoch_early():
    decoder = ReceiverDecoder()
    for step in range(5):
        (heading,) = decoder.feed(ReceiverBytes(step / 10, 0, sentence("GNHDT,12.0,T")))
        decoder.feed(ReceiverBytes(step / 10 + 0.01, 0, gga(step / 10)))
        assert heading.t == pytest.approx(step / 10)


@st.composite
def mangled_ubx(draw):
    """Damage that the checksum does not show."""
    relposned = ubx_frame(framer.NAV_RELPOSNED, b"\x01" + bytes(59) + b"\x37\x01\x00\x00")
    others = [ubx_frame(framer.RXM_SFRBX, b"\0\1\0\0\2" + bytes(11)), ubx_frame(framer.MON_VER, b"PROTVER=1" * 12)]
    frame = draw(st.sampled_from([pvt(9.0), rawx(9.0, cpValid_01=1, prValid_01=1), relposned, *others]))
    payload = bytearray(frame[6:-2])
    for place, patch in draw(st.lists(st.tuples(st.integers(0, len(payload) - 1), st.binary(max_size=8)), max_size=4)):
        payload[place : place + len(patch)] = patch
    return ubx_frame(frame[2:4], bytes(payload[: draw(st.none() | st.integers(0, 100))]))


@st.composite
def mangled_nmea(draw):
    whole = draw(st.sampled_from([gga(1), rmc(1), sentence("GNHDT,1,T"), sentence("GNTHS,1,A")]))
    fields = whole[1:-5].decode().split(",")
    odd = st.sampled_from(["", "nan", "inf", "-1", "1e999", "999999", "A", "235960"]) | st.text("0123456789.-eNS ")
    for place, text in draw(st.lists(st.tuples(st.integers(1, len(fields) - 1), odd), max_size=3)):
        fields[place] = text
    return sentence(",".join(fields[: draw(st.none() | st.integers(1, 14))]))


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(st.lists(mangled_ubx() | mangled_nmea() | st.binary(max_size=20), max_size=8))
@example(
    [
        ubx_frame(
            framer.RXM_RAWX, rawx(9.0)[6:22] + b"\x01\x00\x80\x7f\x01\x00\xf0\x7f" * 2 + b"\x01\x00\x80\x7f" + bytes(12)
        )
    ]
)
def test_nonsense_with_good_checksums_raises_nothing_and_gives_only_finite_numbers(messages):
    decoder = ReceiverDecoder()
    live = [each for step, message in enumerate(messages) for each in decoder.feed(ReceiverBytes(step, 0, message))]
    for sample in live + decode(*messages):
        assert math.isfinite(getattr(sample, "t", 0.0))
        if isinstance(sample, GnssFix):
            assert np.isfinite([*(sample.position or ()), *(sample.velocity_ned or ())]).all()
        elif isinstance(sample, RawEpoch):
            assert not np.isinf([sample.pseudorange, sample.phase, sample.doppler]).any()
        elif isinstance(sample, ReceiverHeading):
            assert 0 <= sample.heading <= math.tau
