import logging
import subprocess

import pytest

from ahrsd.errors import InputError
from ahrsd.outputs.broker import Broker
from ahrsd.outputs.settings import MqttSettings
from tests.outputs.bench import Bench
from tests.outputs.mosquitto import Mosquitto, Subscriber

PASSWORD = "größer als #1 "


@pytest.fixture(scope="module")
def folder(program, tmp_path_factory):
    """Holds the broker's certificate, a stranger's, and the passwords."""
    folder = tmp_path_factory.mktemp("secrets")
    for name in ("broker", "stranger"):
        request = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -addext keyUsage=digitalSignature,keyCertSign "
            f"-keyout {name}.key -out {name}.pem"
        )
        subprocess.run([program("openssl"), *request.split()], cwd=folder, check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "pilot", PASSWORD], check=True)
    (folder / "mqtt-password").write_text(PASSWORD + "\n", encoding="utf-8")
    (folder / "wrong").write_text("not" + PASSWORD, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def broker(program, folder):
    guards = (f"password_file {folder}/users", f"certfile {folder}/broker.pem", f"keyfile {folder}/broker.key")
    with Mosquitto(program("mosquitto"), folder, *guards) as running:
        yield running


@pytest.fixture
def settings(broker, folder, monkeypatch):
    monkeypatch.chdir(folder)
    right = {
        "port": broker.guarded_port,
        "username": "pilot",
        "password_file": "mqtt-password",
        "tls": True,
        "ca_file": "broker.pem",
    }
    return lambda **changes: MqttSettings(**right | changes)


def test_attitude_goes_over_tls_with_a_password_that_is_never_shown(broker, settings, caplog):
    caplog.set_level(logging.DEBUG)
    with Subscriber(broker.port) as subscriber, Bench(settings()) as bench:
        assert subscriber.wait_for("attitude", 10)[-1].content["roll"] == -10
    assert "größer" not in f"{caplog.text} {bench.health('mqtt')} {settings()} {subscriber.messages}"


def test_the_password_may_be_a_systemd_credential(settings, folder, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(folder))
    with Bench(settings(password_file=None)) as bench:
        bench.wait_for("mqtt", "ok")


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", ""), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n\r\n")])
def test_the_password_file_may_come_from_any_editor(settings, tmp_path, encoding, ending):
    (tmp_path / "secret").write_bytes((PASSWORD + ending).encode(encoding))
    with Bench(settings(password_file=str(tmp_path / "secret"))) as bench:
        bench.wait_for("mqtt", "ok")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"password_file": "wrong"}, "refused the login"),
        ({"username": None, "password_file": None}, "refused the login"),
        ({"ca_file": "stranger.pem"}, "fails verification"),
        ({"ca_file": None}, "fails verification"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"tls": False, "ca_file": None}, "expects TLS"),
    ],
)
def test_a_refusal_names_its_cause_and_nothing_is_sent(settings, changes, words):
    with Bench(settings(**changes)) as bench:
        health = bench.wait_for("mqtt", "failed", words)
    assert health.facts["sent"] == 0 and "größer" not in health.detail


def test_tls_never_falls_back_to_plain_text(broker, settings):
    with Bench(settings(port=broker.port)) as bench:
        assert bench.wait_for("mqtt", "failed", "is that its TLS port").facts["sent"] == 0


@pytest.mark.parametrize(
    ("content", "key", "words"),
    [
        (None, "password_file", "cannot be read: No such file"),
        (b"\n", "password_file", "on its first line"),
        (b"x" * 70000, "password_file", "on its first line"),
        (b"gr\xf6\xdfer", "password_file", "not UTF-8"),
        (None, "ca_file", "cannot be read: No such file"),
        (b"words", "ca_file", "holds no PEM certificate"),
    ],
    ids=["no file", "empty", "endless", "Latin-1", "no certificate file", "no certificate"],
)
def test_a_file_that_cannot_work_is_named(tmp_path, content, key, words):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=words):
        Broker(MqttSettings(username="pilot", tls=True, **{key: str(tmp_path / "file")}))


def test_a_password_file_that_comes_late_is_named_and_then_used(settings, tmp_path):
    with Bench(settings(password_file=str(tmp_path / "secret"))) as bench:
        bench.wait_for("mqtt", "failed", "secret cannot be read")
        (tmp_path / "secret").write_text(PASSWORD, encoding="utf-8")
        bench.wait_for("mqtt", "ok")
