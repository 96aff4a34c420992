"""The work of `ahrsd gnss`."""

import collections
import itertools
import math
import statistics
from collections.abc import Callable
from pathlib import Path

from ahrsd.errors import InputError
from ahrsd.gnss.attitude import survey
from ahrsd.gnss.status import advice
from ahrsd.logs import baseline_csv
from ahrsd.logs.array_shape import measure_shape
from ahrsd.logs.output_file import check_output, check_plot, drafted, open_output
from ahrsd.logs.receiver_log import ReceiverLogs, Selection
from ahrsd.samples import Vector
from ahrsd.workflows import Stages

_REPORTS_FOR_LENGTH = 2000


def run_gnss(
    files: list[Path],
    navigation: list[Path],
    out: Path,
    plot: Path | None,
    layout: list[Vector] | None,
    selection: Selection,
    single_epoch: bool,
    *,
    stage: Stages,
    say: Callable[[str], None],
) -> None:
    check_output(out, files + navigation)
    if plot:
        check_plot(plot, files + navigation, out)
    with stage("Reading orbits") as show:
        logs = ReceiverLogs(files, navigation, selection, show)
    for each in logs.contents:
        if each.damage:
            say(f"{each.path}: {each.damage}")
    antennas = layout or (_measure_shape if len(files) > 2 else _measure_length)(logs, say)
    reasons: collections.Counter[str] = collections.Counter()
    details: dict[bool, str] = {}
    """The last cause given when the interferometer had failed, and when it had not"""
    rows = []
    with open_output(out) as file, stage("Solving") as show:
        file.write(baseline_csv.HEADER)
        for outcome in logs.solve(antennas, single_epoch, show):
            row = baseline_csv.row_of(outcome, antennas)
            file.write(row.encoded())
            if outcome.fit and not row.fixed:
                outcome = outcome._replace(reason="few satellites" if logs.raw else "float")
                details[False] = advice(outcome)
            elif not outcome.fit and (health := logs.interferometer.health(outcome.t)).detail:
                if health.state == "failed":
                    details[True] = health.detail
                elif outcome.reason != "misfit":  # which is not yet evidence against the antennas
                    details[False] = advice(outcome)
            reasons[outcome.reason] += 1
            if plot:
                rows.append(row)
        logs.check_solvable(reasons)
    if plot:
        from ahrsd.plots.baselines import plot_rows

        with drafted(plot) as draft:
            plot_rows(rows, draft)
    fixed, total = reasons.pop("fixed", 0), reasons.total()
    say(f"{fixed} of {fixed + total} epochs fixed ({100 * fixed / (fixed + total):.1f}%)")
    if total > fixed and details:
        say(details[max(details)])


def _measure_shape(logs: ReceiverLogs, say: Callable[[str], None]) -> list[Vector]:
    if logs.raw:
        raise InputError(
            f"{len(logs.contents)} logs need --antenna X,Y,Z for each when they have carrier phase; "
            "`ahrsd calibrate antennas` can measure them"
        )
    places = measure_shape(logs)
    pairs = itertools.combinations(enumerate(places), 2)
    say("the antennas measure " + ", ".join(f"{math.dist(a, b):.3f} m from {i} to {j}" for (i, a), (j, b) in pairs))
    say("taken as " + " ".join(f"--antenna {x:g},{y:g},{z:g}" for x, y, z in places))
    say("so heading is that of the line from antenna 0 to antenna 1; for the vehicle's, give their places on it")
    return places


def _measure_length(logs: ReceiverLogs, say: Callable[[str], None]) -> list[Vector]:
    if logs.raw:
        (length,) = survey.measure_lengths(logs.samples(), logs.orbits, 2)
        metres = length.metres if length.sure else math.nan
    else:
        metres = _reported_length(logs)
    if math.isnan(metres):
        logs.check_solvable(collections.Counter(each.reason for each in logs.solve([(0, 0, 0), (1, 0, 0)])))
        raise InputError("the distance between the antennas cannot be told from these logs; give it with --length")
    say(f"the antennas measure {metres:.3f} m apart")
    return [(0.0, 0.0, 0.0), (metres, 0.0, 0.0)]


def _reported_length(logs: ReceiverLogs) -> float:
    outcomes = itertools.islice(logs.solve([(0, 0, 0), (1, 0, 0)]), _REPORTS_FOR_LENGTH)
    lengths = [each.baselines.worst_distance()[2] for each in outcomes if each.baselines]
    return statistics.median(lengths) if lengths else math.nan
