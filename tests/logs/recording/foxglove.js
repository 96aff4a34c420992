// Opens a recording by its index, as Foxglove does, checks the views against Foxglove's schemas, and prints them.

const { McapIndexedReader } = require("@mcap/core");
const schemas = require("@foxglove/schemas/jsonschema");
const Ajv = require("ajv");

async function main() {
  const file = require("fs").readFileSync(process.argv[2]);
  const reader = await McapIndexedReader.Initialize({
    readable: {
      size: async () => BigInt(file.length),
      read: async (start, length) => file.subarray(Number(start), Number(start + length)),
    },
    decompressHandlers: { zstd: (data, size) => require("fzstd").decompress(data, new Uint8Array(Number(size))) },
  });
  const ajv = new Ajv(), views = [];
  let count = 0;
  for await (const { channelId, logTime, data } of reader.readMessages({ validateCrcs: true })) {
    const { schemaId, topic } = reader.channelsById.get(channelId);
    const [maker, name] = reader.schemasById.get(schemaId).name.split(".");
    count++;
    if (maker !== "foxglove") continue;
    const message = JSON.parse(Buffer.from(data));
    if (!ajv.validate(schemas[name], message)) throw new Error(`${topic}: ${ajv.errorsText()}`);
    views.push({ topic, logged: Number(logTime) / 1e9, ...message });
  }
  const { messageCount, messageStartTime, messageEndTime } = reader.statistics;
  const span = [messageStartTime, messageEndTime].map((time) => Number(time) / 1e9);
  console.log(JSON.stringify({ count, stated: Number(messageCount), span, views }));
}

main();
