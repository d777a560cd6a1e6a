// `node read.js FILE [FROM_NS]` reads an MCAP file as Lichtblick does, through its indexes, and
// prints how many messages each topic has. Each is held against its schema in the file, and against
// Foxglove's own schema of that name.

import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const require = createRequire(import.meta.url);
const { McapIndexedReader } = require("@mcap/core");
const foxglove = require("@foxglove/schemas/jsonschema");
const Ajv = require("ajv");
const { decompress } = require("fzstd");

const [path, fromNs] = process.argv.slice(2);
const file = readFileSync(path);
const reader = await McapIndexedReader.Initialize({
  readable: {
    size: async () => BigInt(file.length),
    read: async (at, size) => file.subarray(Number(at), Number(at + size)),
  },
  decompressHandlers: { zstd: (data) => decompress(data) },
});

const parse = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
const ajv = new Ajv();
const validators = new Map();
for (const { id, name, data } of reader.schemasById.values()) {
  const [owner, type] = name.split(".");
  const schemas = owner === "foxglove" ? [parse(data), foxglove[type]] : [parse(data)];
  validators.set(
    id,
    schemas.map((schema) => ajv.compile(schema)),
  );
}

const counts = {};
let validated = 0;
for await (const message of reader.readMessages({ startTime: BigInt(fromNs ?? 0) })) {
  const { topic, schemaId } = reader.channelsById.get(message.channelId);
  counts[topic] = (counts[topic] ?? 0) + 1;
  for (const validate of validators.get(schemaId) ?? []) {
    if (!validate(parse(message.data))) {
      throw new Error(`${topic}: ${ajv.errorsText(validate.errors)}`);
    }
  }
  validated += validators.has(schemaId);
}
console.log(JSON.stringify({ counts, validated, stated: Number(reader.statistics.messageCount) }));
