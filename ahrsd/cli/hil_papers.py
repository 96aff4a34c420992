"""`ahrsd hil papers`"""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ahrsd.errors import InputError

if TYPE_CHECKING:
    from ahrsd.hil.papers.findings import Findings


def command(
    names: Annotated[
        list[str] | None, typer.Argument(help="filarsky, slerp, chiang, jwo or khoder. All of them by default.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer and shorter runs: seconds, not minutes.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="For the random errors.")] = 0,
    plots: Annotated[Path | None, typer.Option(help="A folder to write a PNG for each paper in.")] = None,
) -> None:
    """Rerun the papers' experiments. Fails if a result is worse than the paper's for no known cause."""
    import numpy as np

    from ahrsd.hil.papers import EXPERIMENTS

    chosen = list(dict.fromkeys(name.lower() for name in names or EXPERIMENTS))
    if unknown := [name for name in chosen if name not in EXPERIMENTS]:
        raise InputError(f"there is no paper {unknown[0]!r}; choose from {', '.join(EXPERIMENTS)}")
    if plots:
        plots.mkdir(parents=True, exist_ok=True)

    claims = []
    for name in chosen:
        experiment = importlib.import_module(f"ahrsd.hil.papers.{EXPERIMENTS[name]}")
        findings: Findings = experiment.reproduce(np.random.default_rng(seed), quick)
        _show(findings)
        claims += findings.claims
        if plots:
            from ahrsd.hil.papers.plots import write_charts

            write_charts(findings, plots / f"{name}.png")
    verdicts, failed = [claim.verdict for claim in claims], sum(claim.failed for claim in claims)
    print(
        *(f"{each}: {verdicts.count(each)};" for each in ("agrees", "better", "worse", "assumed")), f"{failed} failed"
    )
    if failed:
        raise typer.Exit(1)


def _show(findings: "Findings") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    table = Table(
        "Claim", "Paper", "Ours", "mekf", "Verdict", title=findings.title, title_justify="left", box=box.SIMPLE
    )
    causes: list[str] = []
    for claim in findings.claims:
        verdict = claim.verdict + ", FAILED" * claim.failed
        if claim.cause:
            causes += [] if claim.cause in causes else [claim.cause]
            verdict += f" ({causes.index(claim.cause) + 1})"
        table.add_row(claim.what, claim.paper, claim.ours, claim.mekf, verdict, style="red" * claim.failed)
    console.print(table)
    for number, cause in enumerate(causes, 1):
        console.print(f"  ({number}) {cause}")
    console.print()
