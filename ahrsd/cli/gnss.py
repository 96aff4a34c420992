"""`ahrsd gnss`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE FILE...",
            help="A log for each antenna, the primary one first: UBX with RXM-RAWX or NAV-RELPOSNED, or RINEX 3.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="OUT.csv", help="Where the attitudes go; - for standard output.")],
    length: Annotated[
        float | None,
        typer.Option(metavar="M", help="Metres between two antennas, the second ahead.", show_default="measured"),
    ] = None,
    antenna: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z", help="An antenna's place in metres forward, right and down; once for each log."),
    ] = None,
    nav: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="RINEX navigation data, for logs without RXM-SFRBX.")
    ] = None,
    systems: Annotated[
        str | None,
        typer.Option(metavar="G,R,E,C,J", help="Of GPS, GLONASS, Galileo, BeiDou and QZSS.", show_default="all"),
    ] = None,
    bands: Annotated[
        str | None, typer.Option(metavar="1,2,5,6", help="The frequency bands to use.", show_default="all")
    ] = None,
    single_epoch: Annotated[
        bool, typer.Option("--single-epoch", help="Solve each epoch on its own, with a laxer test. For comparisons.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw heading, fix state and residuals, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Attitude from the logs of two to four receivers alone."""
    from ahrsd.cli import gnss_options
    from ahrsd.cli.progress import progress_bar, say
    from ahrsd.workflows.gnss import run_gnss

    layout = gnss_options.layout(len(files), length, antenna or [])
    selection = gnss_options.selection(systems, bands)
    run_gnss(files, nav or [], out, plot, layout, selection, single_epoch, stage=progress_bar, say=say)
