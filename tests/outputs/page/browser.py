"""Headless Chromium, through the few WebDriver calls that the tests need."""

import base64
import http.client
import io
import json
import subprocess

from PIL import Image

from ahrsd.hil.rig.broker import free_port
from tests.waiting import wait_until

_ARGUMENTS = [
    "--headless=new",
    "--no-sandbox",  # CI runs as root
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-proxy-server",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # there is no internet
]


class Browser:
    def __init__(self, chromedriver, chromium):
        self._port, self._session = free_port(), ""
        self._driver = subprocess.Popen([chromedriver, f"--port={self._port}", "--silent"])
        options = {
            "goog:chromeOptions": {"binary": chromium, "args": _ARGUMENTS},
            "goog:loggingPrefs": {"browser": "SEVERE"},
        }
        try:
            wait_until(self._ready, 30)
            self._session = "/session/" + self._call("/session", capabilities={"alwaysMatch": options})["sessionId"]
        except BaseException:
            self.close()
            raise

    def close(self):
        try:
            if self._session:
                self._call("", "DELETE")
        finally:
            self._driver.terminate()
            self._driver.wait()

    def open(self, url, width=1280, height=800, scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": width < 600}
        self._call("/goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=size)
        self._call("/url", url=url)

    def evaluate(self, expression):
        return self._call("/execute/sync", script=f"return {expression}", args=[])

    def text(self, selector):
        return self.evaluate(f"document.querySelector({selector!r}).textContent")

    def box(self, selector):
        return self.evaluate(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")

    def errors(self):
        return [entry["message"] for entry in self._call("/se/log", type="browser")]

    def screenshot(self):
        return Image.open(io.BytesIO(base64.b64decode(self._call("/screenshot", "GET")))).convert("RGB")

    def _ready(self):
        try:
            return self._call("/status", "GET")["ready"]
        except ConnectionError:
            return False

    def _call(self, path, method="POST", **body):
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=120)
        try:
            connection.request(method, self._session + path, json.dumps(body) if method == "POST" else None)
            response = connection.getresponse()
            value = json.load(response)["value"]
        finally:
            connection.close()
        assert response.status == 200, value
        return value
