"""The page in a real browser, judged where it can be by what is on the screen."""

import contextlib
import math

import numpy as np
import pytest

from ahrsd.hil.rig.broker import free_port
from ahrsd.outputs.settings import PageSettings
from tests.outputs.bench import PANEL, Bench, solution
from tests.outputs.page.browser import Browser
from tests.waiting import wait_until

SIDES = (("left", "right"), ("top", "bottom"))
SATELLITES = [
    {"name": "G05", "azimuth": 90, "elevation": 30, "strength": 44, "used": True},
    {"name": "E11", "azimuth": 0, "elevation": 60, "strength": 31, "used": False},
]


@pytest.fixture(scope="module")
def browser(program):
    with contextlib.closing(Browser(program("chromedriver"), program("chromium"))) as running:
        yield running


@pytest.fixture
def bench(browser):
    with Bench(page=PageSettings(port=0)) as running:
        running.url = running.wait_for("page", "ok").facts["url"]
        browser.errors()
        browser.open(running.url)
        wait_until(lambda: flags(browser) == [], 30)
        yield running
        assert browser.errors() == []
        browser.open("about:blank")


def flags(browser):
    return browser.evaluate(
        "[...document.querySelectorAll('.flag')].filter(each => each.offsetHeight).map(each => each.textContent)"
    )


def face(browser, instrument):
    box = browser.box(f"#{instrument} .face")
    return np.asarray(browser.screenshot().crop([round(box[side]) for side in ("left", "top", "right", "bottom")]), int)


def horizon(browser):
    """Its slope in degrees anticlockwise, and how far below the middle it lies, as a share of the height."""
    pixels = face(browser, "attitude")
    sky, margin = pixels[..., 2] > pixels[..., 0], 15
    left, right = sky[:, margin].sum(), sky[:, -margin].sum()
    return math.degrees(math.atan2(left - right, sky.shape[1] - 2 * margin)), (left + right) / 2 / len(sky) - 0.5


def offset(browser, selector, origin):
    one, other = browser.box(selector), browser.box(origin)
    return [(one[start] + one[end] - other[start] - other[end]) / other["width"] for start, end in SIDES]


def test_right_wing_down_turns_the_horizon_anticlockwise(browser, bench):
    bench.solution = solution(20, 0)
    wait_until(lambda: horizon(browser) == (pytest.approx(20, abs=1), pytest.approx(0, abs=0.01)))
    assert (browser.text("#roll"), browser.text("#roll-sigma")) == ("+20.0°", "± 0.10°")


def test_nose_up_lowers_the_horizon(browser, bench):
    bench.solution = solution(0, 16)
    wait_until(lambda: horizon(browser) == (pytest.approx(0, abs=1), pytest.approx(0.2, abs=0.01)))


def test_heading_east_puts_north_on_the_left(browser, bench):
    bench.solution = solution(heading=90)
    wait_until(lambda: offset(browser, "#rose .cardinal", "#compass .dial") == pytest.approx([-0.75, 0], abs=0.02))
    wait_until(lambda: (browser.text("#heading-label"), browser.text("#heading")) == ("True", "090.0°"))
    bench.solution = solution(heading=359.996, heading_is_true=False)
    wait_until(lambda: (browser.text("#heading-label"), browser.text("#heading")) == ("Magnetic", "000.0°"))


def test_the_compass_goes_through_north_by_the_short_way(browser, bench):
    angle = "-document.getElementById('rose').transform.baseVal[0].angle"
    bench.solution = solution(heading=350)
    wait_until(lambda: abs(math.remainder(browser.evaluate(angle) - 350, 360)) < 0.1)
    browser.evaluate(
        f"window.seen = [], new MutationObserver(() => seen.push({angle})).observe(rose, {{attributes: true}})"
    )
    bench.solution = solution(heading=10)
    wait_until(lambda: abs(browser.evaluate(angle) - 10) < 0.1)
    seen = [math.remainder(each, 360) for each in browser.evaluate("seen")]
    assert max(map(abs, seen)) < 10.2


def test_the_ball_moves_to_the_side_of_the_slip_and_is_hidden_when_not_known(browser, bench):
    assert browser.evaluate("getComputedStyle(ball).visibility") == "hidden"
    for degrees, widths in (4, 1), (-90, -3):
        bench.solution = solution(slip=math.radians(degrees))
        wait_until(
            lambda at=widths: offset(browser, "#inclinometer rect", "#ball")[0] == pytest.approx(-2 * at, abs=0.1)
        )
    assert browser.evaluate("getComputedStyle(ball).visibility") == "visible"


def test_speed_altitude_and_load_show_in_either_units_and_go_with_the_data(browser, bench):
    def numbers():
        return [browser.text(f"#{name}") for name in ("speed", "altitude-label", "altitude", "climb", "load")]

    bench.solution = solution(**PANEL)
    wait_until(lambda: numbers() == ["50.0", "Pressure alt", "914", "+2.5", "1.5 g"])
    assert offset(browser, "#g-needle", "#g-scale .scale")[0] == pytest.approx(0, abs=0.01)  # midway from −1 to 4
    browser.evaluate("units.click()")
    wait_until(lambda: numbers() == ["97", "Pressure alt", "3000", "+500", "1.5 g"])
    browser.evaluate("units.click()")
    bench.solution = solution(**PANEL | {"pressure_altitude": None, "vertical_speed": None})
    wait_until(lambda: numbers() == ["50.0", "GNSS height", "1028", "+2.0", "1.5 g"])
    bench.solution = None
    wait_until(lambda: numbers() == ["–", "Altitude", "–", "–", "–"])


def test_an_invalid_attitude_is_covered_by_a_flag(browser, bench):
    bench.solution = solution(heading_valid=False)
    wait_until(lambda: flags(browser) == ["Heading invalid"])
    bench.solution = solution(tilt_valid=False, heading_valid=False)
    wait_until(lambda: flags(browser) == ["Attitude invalid", "Heading invalid"])
    red, _, blue = np.moveaxis(face(browser, "attitude"), 2, 0)
    assert np.mean(red > blue + 15) > 0.9 and np.mean(red > 200) > 0.1
    assert browser.text("#roll") == browser.text("#heading") == "–"
    bench.solution = solution()
    wait_until(lambda: flags(browser) == [])


@pytest.mark.realtime
def test_a_second_without_data_raises_the_flags(browser, bench):
    bench.solution = None
    delay = browser.evaluate(
        "new Promise(done => { const start = performance.now();"
        "setInterval(() => document.querySelector('#attitude.flagged') && done(performance.now() - start), 5) })"
    )
    assert 500 < delay < 1100
    assert flags(browser) == ["No data", "No data"]


def test_a_backlog_is_not_shown_as_live(browser, bench):
    bench.lag = 2.0
    wait_until(lambda: flags(browser) == ["No data", "No data"])
    bench.lag = 0.0
    wait_until(lambda: flags(browser) == [])


def test_it_reconnects_by_itself(browser):
    settings = PageSettings(port=free_port())
    with Bench(page=settings) as first:
        browser.open(first.wait_for("page", "ok").facts["url"])
        wait_until(lambda: flags(browser) == [], 30)
    wait_until(lambda: flags(browser) == ["No data", "No data"] and browser.text("#state") == "no data")
    with Bench(page=settings) as second:
        second.solution = solution(roll=33)
        wait_until(lambda: flags(browser) == [] and browser.text("#roll") == "+33.0°")
        browser.open("about:blank")


def test_the_status_shows_as_text_with_the_sky_and_the_history(browser, bench):
    markup = "<img src=x><b>bold</b>"
    carrier = {"state": "ok", "detail": "", "facts": {"fix": "fixed", "satellites": SATELLITES}}
    sources = {"carrier_phase": carrier, "magnetometer": {"state": "degraded", "detail": markup, "facts": {}}}
    bench.status = bench.status | {"name": markup, "sources": sources}
    wait_until(lambda: browser.text("#fix") == "fixed")
    assert browser.text("#name") == browser.text("#parts [data-state=degraded] small") == markup
    assert browser.text("#sky-count") == "1 of 2 satellites in use"
    assert offset(browser, ".satellite.used circle", "#sky .dial") == pytest.approx([2 / 3, 0], abs=0.02)
    assert offset(browser, ".satellite:not(.used) circle", "#sky .dial") == pytest.approx([0, -1 / 3], abs=0.02)
    wait_until(lambda: browser.evaluate("document.querySelector('#traces .heading path')?.getTotalLength()"))


@pytest.mark.parametrize(("width", "height"), [(320, 720), (390, 844), (768, 1024), (1440, 900)])
def test_the_instruments_fit_the_screen(browser, bench, width, height):
    bench.status = bench.status | {"name": "W" * 64}
    bench.solution = solution(**PANEL | {"pressure_altitude": 10000.0, "vertical_speed": -25.0, "load_factor": -1.0})
    browser.open(bench.url, width, height)
    wait_until(lambda: browser.text("#altitude") == "10000")
    assert browser.evaluate(
        "[...motion.querySelectorAll('dt, dd')].every(each => each.scrollWidth <= each.clientWidth)"
    )
    assert browser.box("#motion")["bottom"] <= height or width < 390
    wait_until(lambda: browser.text("#name") == "W" * 64)
    assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.box("#compass")["bottom"] <= height
    assert browser.box("#attitude .face")["width"] >= 270
