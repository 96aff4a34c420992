"""Makes the outputs that a configuration asks for. Each kind is imported only if it is used, to spare memory."""

from collections.abc import Sequence

from ahrsd.outputs.base import Output
from ahrsd.outputs.settings import MqttSettings, PageSettings, StreamSettings


def create_outputs(
    name: str, mqtt: MqttSettings | None, streams: Sequence[StreamSettings], page: PageSettings | None
) -> dict[str, Output]:
    """Nothing is opened or read until an output runs, and what fails then shows in its health."""
    outputs: dict[str, Output] = {}
    if mqtt is not None:
        from ahrsd.outputs.mqtt import MqttOutput

        outputs["mqtt"] = MqttOutput(name, mqtt)
    for index, stream in enumerate(streams):
        from ahrsd.outputs.stream import StreamOutput

        outputs[f"output {index}"] = StreamOutput(name, stream)
    if page is not None:
        from ahrsd.outputs.page.server import PageOutput

        outputs["page"] = PageOutput(page)
    return outputs
