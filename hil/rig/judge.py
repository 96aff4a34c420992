"""Holds a run against its scenario's limits."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ahrsd.hil.rig.errors import Errors, mqtt_errors, serial_errors
from ahrsd.hil.rig.faults import FAULTS, Fault
from ahrsd.hil.rig.stage import OUTPUT_RATE, Run
from ahrsd.samples import Array, Flags

_LONGEST_SILENCE = 0.5
_IN_TRANSIT = 0.1
"""Seconds after a link's return in which what it held may still be arriving."""
_MQTT, _SERIAL = "mqtt", "output 0"


class Check(NamedTuple):
    name: str
    passed: bool
    measured: str
    limit: str = ""


def at_most(name: str, measured: float, limit: float, unit: str) -> Check:
    shown = f"{measured:.2f}{unit}" if math.isfinite(measured) else "never"
    return Check(name, bool(measured <= limit), shown, f"at most {limit:g}{unit}")


def accuracy_errors(run: Run) -> Errors:
    return _mqtt(run, on_arrival=False)


def judge(run: Run) -> list[Check]:
    checks = []
    outputs = {_MQTT: _mqtt(run, on_arrival=True)}
    if run.stayed_up is not None:
        last_words = run.log.strip().rpartition("\n")[2]
        clean = run.stayed_up and "Traceback" not in run.log
        checks += [Check("stays up", clean, "yes" if clean else f"no: {last_words}"), _readable(run)]
        outputs[_SERIAL] = serial_errors(run.observer.sentences, run.trajectory, run.scenario.limits.heading_source)
    checks += _steady_checks(run, outputs)
    for fault in run.faults:
        checks += _fault_checks(run, outputs, fault)
    return checks


def _mqtt(run: Run, on_arrival: bool) -> Errors:
    scenario = run.scenario
    return mqtt_errors(
        run.observer.attitudes, run.trajectory, scenario.filter, scenario.limits.heading_source, on_arrival
    )


def _during(times: Array, faults: list[Fault], after: float) -> Flags:
    inside = np.zeros(len(times), dtype=bool)
    for fault in faults:
        inside |= (times >= fault.at) & (times <= fault.end + after)
    return inside


def _readable(run: Run) -> Check:
    stalls = [fault for fault in run.faults if fault.part == _SERIAL]
    times = np.array(run.observer.unreadable)
    after_a_stall = int(_during(times, stalls, run.scenario.limits.recover).sum())
    refused = len(times) - min(after_a_stall, len(stalls))  # dropping a stalled port's backlog tears one line
    return Check("pynmea2 reads every sentence", refused == 0, f"{refused} refused", "none")


def _steady_checks(run: Run, outputs: dict[str, Errors]) -> Iterator[Check]:
    limits, errors = run.scenario.limits, accuracy_errors(run)

    def calm(times: Array) -> Flags:
        return (times >= limits.settle) & (times < run.scenario.seconds) & ~_during(times, run.faults, limits.recover)

    judged = calm(errors.arrival)
    lapses = sum(int((~each.whole & calm(each.arrival)).sum()) for each in outputs.values())
    yield Check("valid when settled", lapses == 0 and bool(judged.any()), f"{lapses} lapses in {judged.sum()}", "none")
    yield at_most("tilt error", _largest(errors.tilt[judged]), limits.tilt, "°")
    if limits.heading_source != "none":
        yield at_most("heading error", _largest(errors.heading[judged]), limits.heading, "°")
    calm_seconds = calm(np.arange(0.0, run.scenario.seconds, 0.01)).sum() * 0.01
    rate = judged.sum() / max(calm_seconds, 0.01)
    yield Check("message rate", bool(abs(rate / OUTPUT_RATE - 1) < 0.05), f"{rate:.1f} Hz", f"{OUTPUT_RATE} Hz ± 5%")

    worst = silence = 0.0
    sensor_faults = [fault for fault in run.faults if fault.part not in (_MQTT, _SERIAL, "loop", "clock")]
    onsets = [Fault(fault.kind, fault.at) for fault in sensor_faults]
    for link, heard in outputs.items():
        outages = [fault for fault in run.faults if fault.part == link]
        excused = _during(heard.arrival, onsets, limits.flag) | _during(heard.arrival, outages, _IN_TRANSIT)
        worst = max(worst, heard.worst[~excused].max(initial=0.0))
        times = np.concatenate([[limits.settle], heard.arrival[heard.arrival > limits.settle], [run.scenario.seconds]])
        pauses = [fault for fault in run.faults if fault.part == "loop"]
        excused = _during(times[1:], outages, limits.recover) | _during(times[1:], pauses, _LONGEST_SILENCE)
        silence = max(silence, np.diff(times)[~excused].max(initial=0.0))
    yield at_most("worst while valid", worst, limits.wrong, "°")
    yield at_most("longest silence", silence, _LONGEST_SILENCE, " s")


def _largest(errors: Array) -> float:
    given = np.abs(errors[np.isfinite(errors)])
    return float(given.max()) if len(given) else math.inf


def _fault_checks(run: Run, outputs: dict[str, Errors], fault: Fault) -> Iterator[Check]:
    limits = run.scenario.limits
    until = min([run.scenario.seconds, *(other.at for other in run.faults if other.at > fault.end)])
    name = fault.part.replace("mqtt speed", f"mqtt {run.scenario.sensors.mqtt_speed}")
    reports = [(each.arrival, _part(each.message, name)) for each in run.observer.statuses]
    before = [part for arrival, part in reports if arrival < fault.at][-1:] or [{"detail": "", "facts": {}}]
    reports = [(arrival, part) for arrival, part in reports if fault.at <= arrival <= until]

    named = next(((arrival, words) for arrival, part in reports if (words := _news(before[0], part))), None)
    # A broker that is away cannot pass on word of it. A count of outages on its return shows that it was noticed.
    delay = math.inf if named is None else (min(named[0], fault.end) if fault.part == _MQTT else named[0]) - fault.at
    check = at_most(f"{fault.kind}: named", delay, limits.notice, " s")
    yield check._replace(measured=f"{check.measured}: {named[1]}") if named else check

    if FAULTS[fault.kind].blinds:
        heard = outputs[_MQTT]
        trusting = np.isfinite(heard.tilt) & _during(heard.arrival, [fault], 0.0)
        trusting &= np.array([each.message["filter"] == run.scenario.filter for each in run.observer.attitudes], bool)
        yield at_most(
            f"{fault.kind}: flagged", heard.arrival[trusting].max(initial=fault.at) - fault.at, limits.flag, " s"
        )

    back = [_whole_again(heard, fault.end, until) for heard in outputs.values()]
    working = np.array([part["state"] not in ("failed", "starting") for _, part in reports], dtype=bool)
    back.append(_true_from(np.array([arrival for arrival, _ in reports]), working, fault.end))
    yield at_most(f"{fault.kind}: back", max(back) - fault.end, limits.recover, " s")


def _part(status: dict[str, Any], name: str) -> dict[str, Any]:
    part: dict[str, Any] = (status | status["sensors"] | status["links"])[name]
    return part


def _news(before: dict[str, Any], part: dict[str, Any]) -> str:
    if part["detail"] and part["detail"] != before["detail"] and part["state"] != "starting":
        return str(part["detail"])
    return (
        str(part["facts"]["last_fault"]) if part["facts"].get("outages", 0) > before["facts"].get("outages", 0) else ""
    )


def _whole_again(heard: Errors, since: float, until: float) -> float:
    within = heard.arrival < until
    resumed = np.diff(heard.arrival, prepend=-math.inf) < _LONGEST_SILENCE
    return _true_from(heard.arrival[within], (heard.whole & resumed)[within], since)


def _true_from(times: Array, good: Flags, since: float) -> float:
    """The first time after `since` from which all are good."""
    later = times[times > times[~good].max(initial=since)]
    return float(later[0]) if len(later) else math.inf
