import termios
import time

import pytest
import serial

from ahrsd.outputs.settings import StreamSettings
from tests.outputs.bench import Bench, solution
from tests.outputs.far_ends import Cable
from tests.outputs.sentences import parse
from tests.waiting import wait_until

FAST = {"rate": 100, "baud": 230400}


def test_every_sentence_parses_at_the_chosen_baud_rate(tmp_path):
    with Cable(tmp_path / "port") as cable, Bench(streams=[StreamSettings(serial=str(tmp_path / "port"), **FAST)]):
        lines = cable.read_until(b"PASHR", 11).decode().split("\r\n")[:50]
        assert termios.tcgetattr(cable.near)[5] == termios.B230400
    assert [line.partition(",")[0] for line in lines] == ["$GNHDT", "$GNTHS", "$GNROT", "$IIXDR", "$PASHR"] * 10
    assert all(parse(line) for line in lines)


def test_a_port_may_come_late_vanish_and_return(tmp_path):
    path = tmp_path / "port"
    with Bench(streams=[StreamSettings(serial=str(path))]) as bench:
        for heading in (10, 20):
            assert str(path) in bench.wait_for("output 0", "failed", "is it plugged in").detail
            bench.solution = solution(heading=heading)
            with Cable(path) as cable:
                assert cable.read_until(b"\n").startswith(b"$GNHDT,%d.00" % heading)
                assert bench.health("output 0").state == "ok"


def test_a_reader_that_stops_is_named_and_then_gets_the_present(tmp_path):
    streams = [StreamSettings(serial=str(tmp_path / name), **FAST) for name in ("stopped", "reading")]
    with (
        Cable(tmp_path / "stopped") as stopped,
        Cable(tmp_path / "reading") as reading,
        Bench(streams=streams) as bench,
    ):
        wait_until(lambda: reading.read_until(b"\n") and bench.health("output 0").state == "failed", 15)
        reading.read_until(b"PASHR", 100)
        assert "reader has stopped reading" in bench.health("output 0").detail
        bench.solution = solution(heading=77)
        data = stopped.read_until(b"$GNHDT,77.00", 3)
        health, other = bench.health("output 0"), bench.health("output 1")
    assert data.index(b"\0") <= 4096, "no more is old than what the reader's own side of the terminal held"
    assert b"123.40" not in data[4096:]
    assert (health.state, health.facts["outages"]) == ("ok", 1)
    assert other.facts["outages"] == 0


def test_a_short_pause_in_reading_tears_no_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr("ahrsd.outputs.serial_link._STALL", 60)
    with (
        Cable(tmp_path / "port") as cable,
        Bench(streams=[StreamSettings(serial=str(tmp_path / "port"), **FAST)]) as bench,
    ):
        dropped = bench.wait_for("output 0", "ok").facts["dropped"]
        wait_until(lambda: bench.health("output 0").facts["dropped"] > dropped + 3)
        bench.solution = solution(heading=77)
        lines = cable.read_until(b"$GNHDT,77.00").decode().split("\r\n")[:-1]
    assert len(lines) > 100 and all(parse(line) for line in lines)


def test_a_uart_that_does_not_drain_is_given_no_more(tmp_path, monkeypatch):
    with Cable(tmp_path / "port") as cable, Bench(streams=[StreamSettings(serial=str(tmp_path / "port"))]) as bench:
        cable.read_until(b"PASHR")
        monkeypatch.setattr(serial.Serial, "out_waiting", 500)
        sent = bench.wait_for("output 0", "failed", "blocked").facts["sent"]
        time.sleep(0.2)
        assert bench.health("output 0").facts["sent"] == sent
        monkeypatch.undo()
        bench.wait_for("output 0", "ok", seconds=5)


def test_a_file_that_is_no_port_is_named_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("keep")
    with Bench(streams=[StreamSettings(serial=str(tmp_path / "notes"))]) as bench:
        bench.wait_for("output 0", "failed", "is not a serial port")
    assert (tmp_path / "notes").read_text() == "keep"


@pytest.mark.parametrize("protocol", ["mavlink", "gdl90"])
def test_a_port_in_use_is_named_and_taken_when_free(tmp_path, protocol):
    path = tmp_path / "port"
    with (
        Cable(path) as cable,
        serial.Serial(str(path), exclusive=True) as rival,
        Bench(streams=[StreamSettings(protocol, str(path))]) as bench,
    ):
        bench.wait_for("output 0", "failed", "in use by another program")
        rival.close()
        start = {"mavlink": b"\xfd", "gdl90": b"\x7e"}[protocol]
        assert cable.read_until(start).startswith(start)
