import socket

import pytest

from ahrsd.hil.rig.broker import free_port
from tests.outputs.far_ends import listener


@pytest.mark.realtime
def test_the_demo_sends_to_a_files_outputs_and_names_one_that_fails(ahrsd_command, tmp_path):
    with listener() as sock:
        target = f"127.0.0.1:{sock.getsockname()[1]}"
        (tmp_path / "mine.toml").write_text(
            f'name = "mine"\n[[output]]\nudp = "{target}"\nrate = 1\nsentences = ["XDR"]\n'
            f'[[output]]\nserial = "{tmp_path}/absent"\n'
        )
        result = ahrsd_command("demo", "--seconds", 7, "--mqtt-port", free_port(), "--outputs", tmp_path / "mine.toml")
        assert sock.recv(999, socket.MSG_DONTWAIT).startswith(b"$IIXDR")
    assert f"nmea to {target}" in result.stdout
    assert result.stdout.count("absent does not exist") == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [('name = "mine"', "has no [[output]] table"), ("[[output]]\nudp = 4", "output[0].udp cannot be")],
)
def test_a_file_that_cannot_work_is_refused_before_the_flight(ahrsd_here, tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    result = ahrsd_here("demo", "--outputs", tmp_path / "mine.toml")
    assert result.returncode and words in result.stderr
