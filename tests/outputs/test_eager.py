import asyncio

from ahrsd.outputs.eager import start_eagerly


def test_work_runs_at_once_until_it_has_to_wait():
    async def main():
        done, go_on = [], asyncio.Event()

        async def work():
            done.append("begun")
            await go_on.wait()
            await asyncio.sleep(0)
            done.append("ended")

        rest = start_eagerly(work())
        assert done == ["begun"]
        await asyncio.sleep(0.001)
        assert not rest.done()
        go_on.set()
        await rest
        assert done == ["begun", "ended"]

        async def quick():
            done.append("quick")

        assert (start_eagerly(quick()), done[-1]) == (None, "quick")

    asyncio.run(main())
