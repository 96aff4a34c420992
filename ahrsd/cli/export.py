"""`ahrsd export`"""

import contextlib
import sys
from pathlib import Path
from typing import Annotated, BinaryIO

import typer


def command(
    source: Annotated[Path, typer.Argument(metavar="FILE.mcap", help="Any file of a recorded run.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the files go.")] = Path(),
) -> None:
    """Write a recording's receiver data as .ubx files, and its corrections as .rtcm3.

    They suit `ahrsd gnss`, RTKLIB and u-center.
    """
    from ahrsd.cli.progress import progress_bar
    from ahrsd.errors import InputError
    from ahrsd.logs.output_file import check_output, open_output
    from ahrsd.logs.recording.reader import Gap, Recording
    from ahrsd.samples import Corrections, ReceiverBytes

    recording = Recording(source)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out names the folder for the .ubx files")
    paths: dict[str, Path] = {}
    files: dict[str, BinaryIO] = {}
    gaps = 0
    with contextlib.ExitStack() as stack, progress_bar(source.name) as progress:
        for event in recording.events(progress):
            gaps += isinstance(event, Gap) and bool(files)
            if isinstance(event, ReceiverBytes | Corrections):
                name = "corrections.rtcm3" if isinstance(event, Corrections) else f"receiver{event.receiver}.ubx"
                if name not in files:
                    out.mkdir(parents=True, exist_ok=True)
                    paths[name] = path = out / f"{source.stem}-{name}"
                    check_output(path, [part.path for part in recording.parts])
                    files[name] = stack.enter_context(open_output(path))
                files[name].write(event.data)
    if not files:
        raise InputError(f"{source} has no bytes from any receiver")
    for note in recording.notes():
        print(note, file=sys.stderr)
    if gaps:
        print(f"Bytes are missing where the recording has a gap ({gaps} in all).", file=sys.stderr)
    for _, path in sorted(paths.items()):
        print(path)
