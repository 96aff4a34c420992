"""`ahrsd install-service`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ahrsd.errors import InputError


def _configured_ports(path: Path) -> list[str]:
    from ahrsd.service.config import load_config

    try:
        return load_config(path).serial_ports if os.path.exists(path) else []
    except InputError as error:
        print(f"gpsd and ModemManager are not kept off the configured ports, because {error}")
        return []


def command(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")] = False,
    root: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the files under this folder, and run no command.")
    ] = Path("/"),
) -> None:
    """Make ahrsd start at boot, under systemd.

    It installs the service, its user and its udev rules. An existing configuration is kept. The service runs ahrsd
    from where it is installed now.
    """
    from ahrsd.systemd import install

    live = root.resolve() == Path("/")
    steps = install.plan(root, _configured_ports(root / install.CONFIGURATION.relative_to("/")))
    commands = install.commands() if live else []
    would = "would " if dry_run else ""
    if not dry_run:
        install.check_writable(steps)
    for step in steps:
        print(f"{would}{step.action} {step.path}")
        if not dry_run:
            install.carry_out(step)
    for words in commands:
        print(f"{would}run {' '.join(words)}")
        if not dry_run:
            install.run(words)
    if dry_run:
        return
    if live:
        print(f"\nahrsd now starts at boot. Check {install.CONFIGURATION}, then: sudo systemctl restart ahrsd")
    else:
        print(f"\nOn that system, create the service's user with: sudo {' '.join(install.CREATE_USER)}")
