"""The work of `ahrsd gnss`."""

import collections
import itertools
import math
import statistics
import sys
from pathlib import Path

from ahrsd.cli.progress import progress_bar
from ahrsd.errors import InputError
from ahrsd.gnss.attitude import survey
from ahrsd.gnss.outcome import Outcome, advice
from ahrsd.logs import baseline_csv
from ahrsd.logs.output_file import check_output, check_plot, drafted, open_output
from ahrsd.logs.receiver_log import ReceiverLogs, Selection
from ahrsd.samples import Vector

_REPORTS_FOR_LENGTH = 2000


def run_gnss(
    files: list[Path],
    navigation: list[Path],
    out: Path,
    plot: Path | None,
    layout: list[Vector] | None,
    selection: Selection,
    single_epoch: bool,
) -> None:
    check_output(out, files + navigation)
    if plot:
        check_plot(plot, files + navigation, out)
    with progress_bar("Reading orbits") as show:
        logs = ReceiverLogs(files, navigation, selection, show)
    antennas = layout or [(0.0, 0.0, 0.0), (_measure_length(logs), 0.0, 0.0)]
    reasons: collections.Counter[str] = collections.Counter()
    examples: dict[str, Outcome] = {}
    rows = []
    with open_output(out) as file, progress_bar("Solving") as show:
        file.write(baseline_csv.HEADER)
        for outcome in logs.solve(antennas, single_epoch, show):
            row = baseline_csv.row_of(outcome, antennas)
            file.write(row.encoded())
            if outcome.fit and not row.fixed:
                outcome = outcome._replace(reason="few satellites" if logs.raw else "float")
            reasons[outcome.reason] += 1
            examples[outcome.reason] = outcome
            if plot:
                rows.append(row)
        logs.check_solvable(reasons)
    if plot:
        from ahrsd.plots.baselines import plot_rows

        with drafted(plot) as draft:
            plot_rows(rows, draft)
    fixed, total = reasons.pop("fixed", 0), reasons.total()
    _say(f"{fixed} of {fixed + total} epochs fixed ({100 * fixed / (fixed + total):.1f}%)")
    if total > fixed:
        # A wrong spacing also slows the search, so it is named even if most epochs never got that far.
        misfits = [reason for reason in ("misfit", "upside down") if reasons[reason] > min(fixed, 2)]
        _say(advice(examples[misfits[0] if misfits else reasons.most_common(1)[0][0]]))


def _measure_length(logs: ReceiverLogs) -> float:
    if logs.raw:
        (length,) = survey.measure_lengths(logs.samples(), logs.orbits, 2)
        metres = length.metres if length.sure else math.nan
    else:
        metres = _reported_length(logs)
    if math.isnan(metres):
        logs.check_solvable(collections.Counter(each.reason for each in logs.solve([(0, 0, 0), (1, 0, 0)])))
        raise InputError("the distance between the antennas cannot be told from these logs; give it with --length")
    _say(f"the antennas measure {metres:.3f} m apart")
    return metres


def _reported_length(logs: ReceiverLogs) -> float:
    outcomes = itertools.islice(logs.solve([(0, 0, 0), (1, 0, 0)]), _REPORTS_FOR_LENGTH)
    lengths = [each.baselines.worst_distance()[2] for each in outcomes if each.baselines]
    return statistics.median(lengths) if lengths else math.nan


def _say(text: str) -> None:
    print(text, file=sys.stderr)
