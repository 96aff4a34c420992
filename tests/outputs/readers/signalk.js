// Connects to a port, checks each delta and the model that it builds against Signal K's schemas, and prints the model.

const { FullSignalK, validateDelta, validateFull } = require("@signalk/signalk-schema");

const self = "urn:mrn:signalk:uuid:00000000-0000-4000-8000-000000000000";
const model = new FullSignalK(self);
const input = require("net").connect(Number(process.argv[2]), "127.0.0.1");

require("readline").createInterface({ input }).on("line", (line) => {
  const delta = JSON.parse(line);
  const errors = validateDelta(delta).errors;
  model.addDelta({ context: `vessels.${self}`, ...delta });
  const tree = { ...JSON.parse(JSON.stringify(model.retrieve())), version: "1.0.0" };
  const full = validateFull(tree);
  if (!full.valid) errors.push(...full.errors); // it lists errors for a valid model too
  const messages = errors.map((error) => `${error.dataPath}: ${error.message}`);
  console.log(JSON.stringify({ errors: messages, ...tree.vessels[self].navigation }));
});
