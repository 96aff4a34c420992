"""The loop's short cut for writers, as aiomqtt asks for them."""

import asyncio
import socket

import pytest

from ahrsd.service.loop import EagerWriteLoop


@pytest.mark.parametrize(("size", "fits"), [(100, True), (3_000_000, False)])
def test_what_fits_is_written_at_once_and_the_rest_when_there_is_room(size, fits):
    async def main(ours, theirs):
        loop, unsent, received = asyncio.get_running_loop(), bytearray(size), 0

        def write():
            del unsent[: ours.send(unsent)]
            if not unsent:
                loop.remove_writer(ours.fileno())

        loop.call_soon_threadsafe(loop.add_writer, ours.fileno(), write)
        assert len(unsent) < size
        assert (not unsent) == fits
        while received < size:
            received += len(await asyncio.wait_for(loop.sock_recv(theirs, size), 10))
        assert not loop.remove_writer(ours.fileno())

    ours, theirs = socket.socketpair()
    with ours, theirs, asyncio.Runner(loop_factory=EagerWriteLoop) as runner:
        ours.setblocking(False)
        theirs.setblocking(False)
        runner.run(main(ours, theirs))
