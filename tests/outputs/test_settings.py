import subprocess
import sys

import pytest

from ahrsd.errors import InputError
from ahrsd.outputs.settings import MqttSettings, PageSettings, StreamSettings, split_address


def test_too_much_for_the_baud_rate_is_refused_with_the_arithmetic():
    expected = "HDT 20 bytes × 10 Hz [+] XDR 42 bytes × 10 Hz = 620 bytes a second.* needs 6200 baud"
    with pytest.raises(InputError, match=expected):
        StreamSettings(serial="port", baud=4800, rate=10, sentences=("HDT", "XDR"))
    StreamSettings(serial="port", baud=4800, rate=7, sentences=("HDT", "XDR"))


def test_the_default_sentences_fit_the_default_baud_rate_at_50_hz():
    assert StreamSettings(serial="port", rate=50).chosen_sentences == ("HDT", "THS", "ROT", "XDR", "PASHR")


def test_letter_case_and_repeats_do_not_matter():
    assert StreamSettings("NMEA", "port", sentences=("hdt", "Gga", "HDT")).chosen_sentences == ("HDT", "GGA")


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        (StreamSettings, {}, "either serial"),
        (StreamSettings, {"serial": "port", "udp": "127.0.0.1:1"}, "either serial"),
        (StreamSettings, {"serial": "port", "protocol": "can"}, "'can'.*nmea, mavlink, gdl90"),
        (StreamSettings, {"serial": "port", "sentences": ("MWV",)}, "'MWV'.*HDT, HDM"),
        (StreamSettings, {"serial": "port", "sentences": ()}, "empty"),
        (StreamSettings, {"serial": "port", "protocol": "gdl90", "sentences": ("HDT",)}, "belongs to"),
        (StreamSettings, {"serial": "port", "protocol": "mavlink", "baud": 9600}, "ATTITUDE 40 bytes × 20 Hz"),
        (StreamSettings, {"serial": "port", "role": "vehicle"}, 'role belongs to protocol = "mavlink"'),
        (StreamSettings, {"discover": True}, 'discover belongs to protocol = "gdl90"'),
        (StreamSettings, {"serial": "port", "discover_on": "127.0.0.1:1"}, "needs discover = true"),
        (StreamSettings, {"tcp": "10110"}, "tcp cannot be '10110'.*HOST:PORT"),
        (MqttSettings, {"host": ""}, "bare name"),
        (MqttSettings, {"host": "localhost:1883"}, "bare name"),
        (MqttSettings, {"password_file": "secret"}, "needs a username"),
        (MqttSettings, {"ca_file": "ca.pem"}, "needs tls"),
        (PageSettings, {"host": "http://localhost"}, "bare name"),
    ],
)
def test_what_cannot_work_is_refused_by_name(kind, keys, words):
    with pytest.raises(InputError, match=words):
        kind(**keys)


def test_a_password_in_a_url_is_not_repeated():
    with pytest.raises(InputError) as refusal:
        MqttSettings(host="mqtt://pilot:hunter2@localhost")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("text", ["localhost", ":4000", "localhost:0", "localhost:65536", "a..b:1", "::1:4000"])
def test_udp_needs_a_host_and_a_port(text):
    with pytest.raises(InputError, match="HOST:PORT"):
        StreamSettings(udp=text)


def test_an_ipv6_address_stands_in_brackets():
    assert split_address("[::1]:4000", "udp") == ("::1", 4000)


@pytest.mark.parametrize(
    ("streams", "used"),
    [
        ("", ""),
        ("settings.StreamSettings(serial='port')", "stream serial_link nmea reading motion"),
        ("settings.StreamSettings('gdl90', udp='127.0.0.1:9')", "stream udp_link gdl90 reading motion"),
    ],
)
def test_what_is_not_configured_is_not_imported(streams, used):
    script = (
        "import sys; from ahrsd.outputs import registry, settings;"
        f"registry.create_outputs('kite', None, [{streams}], None); print(*sys.modules)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    ours = {name.removeprefix("ahrsd.outputs.") for name in modules if name.startswith("ahrsd.outputs.")}
    assert ours == {"registry", "settings", "base", "encoder", *used.split()}
    assert modules & {"pymavlink", "aiomqtt", "serial"} == ({"serial"} if "serial" in used else set())
