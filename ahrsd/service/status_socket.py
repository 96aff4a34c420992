"""Gives the status to `ahrsd status` with no broker between them. The socket is local, and is never read from."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from ahrsd.errors import InputError
from ahrsd.service.lock import abstract_address

_PATIENCE = 3.0


def _address(state_folder: Path) -> str:
    return abstract_address("status", str(state_folder.resolve()))


async def serve_status(state_folder: Path, status: Callable[[], dict[str, Any]]) -> asyncio.Server:
    class Reply(asyncio.Protocol):
        def connection_made(self, transport: asyncio.BaseTransport) -> None:
            assert isinstance(transport, asyncio.WriteTransport)
            with contextlib.closing(transport):
                transport.write(msgspec.json.encode(status()))

    try:
        return await asyncio.get_running_loop().create_unix_server(Reply, _address(state_folder))
    except OSError:
        raise InputError(f"another ahrsd keeps its state in {state_folder}; set service.state_folder") from None


def fetch_status(state_folder: Path) -> dict[str, Any]:
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(_PATIENCE)
        try:
            link.connect(_address(state_folder))
            with link.makefile("rb") as reply:
                status: dict[str, Any] = json.load(reply)
        except TimeoutError:
            raise InputError(f"the daemon is running but gave no answer in {_PATIENCE:g} s") from None
        except ValueError:
            raise InputError("the daemon is running but could not give its status; see its log") from None
        except OSError:
            raise InputError("no daemon is running with this configuration; see `systemctl status ahrsd`") from None
    return status
