"""A daemon on asyncio and aiomqtt with no work to do: a 100 Hz tick, a hop to a thread for the bus, and MQTT at 50 Hz.

Run as `python -m benchmarks.bare_loop PORT SECONDS`, it prints the 99th percentile of its lateness.
"""

import asyncio
import json
import sys

import aiomqtt


async def run(port: int, seconds: float) -> None:
    loop, lateness = asyncio.get_running_loop(), []
    async with aiomqtt.Client("127.0.0.1", port) as client:
        start = loop.time()
        for index in range(round(seconds * 100)):
            deadline = start + index / 100
            await asyncio.sleep(deadline - loop.time())
            lateness.append(loop.time() - deadline)
            await loop.run_in_executor(None, int)
            if index % 2:
                await client.publish("bare/attitude", json.dumps({"t": deadline, "seq": index, "q": [deadline] * 4}))
    print(sorted(lateness)[int(0.99 * len(lateness))])


if __name__ == "__main__":
    asyncio.run(run(int(sys.argv[1]), float(sys.argv[2])))
