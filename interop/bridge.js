// Lets the Rust tests call the official SDKs. It asserts nothing: one JSON line in, one out.
//
// In:  {"target": value, "method": "a.b", "args": [values]}
// Out: {"ok": value} or {"error": {message, status}}, and at any time {"callback": n, "value": v}
//
// {"$ref": n} stands for an object kept here, and {"$callback": n} for a function that reports
// its argument. {"$bytes": text} is a buffer. Object 0 is the root.

import { createInterface } from "node:readline";
import * as sdk from "@pubnub/chat";
import PubNub from "pubnub";
import { chatClient, configuration, coreClient } from "./clients.js";

const { Channel, Chat, Membership, Message, User } = sdk;
/** The package exports more classes than it declares. @type {Record<string, any>} */
const classes = sdk;

/** @type {unknown[]} */
const kept = [{ chatClient, coreClient, configuration, Membership, download, fetchText }];

/**
 * The public fields of each class. They are getters, which `JSON.stringify` would not see.
 * @type {[Function, string[]][]}
 */
const FIELDS = [
  [User, ["id", "name", "email", "status", "type", "custom", "active"]],
  [Channel, ["id", "name", "description", "status", "type", "custom"]],
  [Membership, ["user", "channel", "status", "type", "custom", "lastReadMessageTimetoken"]],
  [Message, ["timetoken", "channelId", "userId", "text", "meta", "deleted", "reactions", "hasThread", "quotedMessage", "files"]],
  [classes.QuotedMessage, ["timetoken", "userId", "text"]],
  [classes.MessageDraft, ["value"]],
  [classes.MessageDraftV1, ["value"]],
  [classes.MessageDraftV2, ["value"]],
  [classes.MutedUsersManager, ["mutedUsers"]],
  [classes.ChannelGroup, ["id"]],
  [classes.Event, ["timetoken", "type", "payload", "channelId", "userId"]],
  [Chat, ["currentUser", "sdk", "mutedUsersManager"]],
  [PubNub, []],
  [Function, []],
];

/**
 * @param {any} value
 * @returns {unknown}
 */
function encode(value) {
  if (Object(value) !== value) return value;
  if (Array.isArray(value)) return value.map(encode);
  if (value instanceof Uint8Array) return [...value];
  const fields = FIELDS.find(([type]) => value instanceof type)?.[1];
  const entries = (fields ?? plainFields(value)).map((name) => [name, encode(value[name])]);
  if (fields) entries.push(["$ref", kept.push(value) - 1]);
  return Object.fromEntries(entries);
}

/** @param {object} value */
function plainFields(value) {
  const inherited = Object.getOwnPropertyDescriptors(Object.getPrototypeOf(value) ?? {});
  const getters = Object.keys(inherited).filter((name) => inherited[name].get);
  return [...Object.keys(value), ...getters.filter((name) => name !== "__proto__")];
}

/**
 * @param {string} _key
 * @param {any} value
 */
function decode(_key, value) {
  if (value?.$ref !== undefined) return kept[value.$ref];
  if (value?.$bytes !== undefined) return Buffer.from(value.$bytes);
  if (value?.$callback === undefined) return value;
  return (/** @type {unknown} */ item) =>
    send({ callback: value.$callback, value: encode(item) ?? null });
}

/**
 * A file's contents as text. The SDK's own file objects are streams.
 * @param {PubNub} client
 * @param {{channel: string, id: string, name: string}} file
 */
async function download(client, file) {
  return /** @type {any} */ (await client.downloadFile(file)).toString("utf8");
}

/**
 * What a browser would get from a file's URL.
 * @param {string} url
 */
async function fetchText(url) {
  if (new URL(url).hostname !== "127.0.0.1") throw new Error("the URL must be on loopback");
  const answer = await fetch(url);
  return { status: answer.status, text: await answer.text() };
}

/** @param {object} line */
function send(line) {
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

/** @param {{target: any, method: string, args: unknown[]}} request */
async function call({ target, method, args }) {
  const path = method.split(".");
  const owner = path.slice(0, -1).reduce((object, name) => object[name], target);
  return encode(await owner[path[path.length - 1]](...args)) ?? null;
}

// Standard output carries the protocol, so whatever the SDKs log goes beside it.
globalThis.console = new console.Console(process.stderr);

for await (const line of createInterface({ input: process.stdin })) {
  await call(JSON.parse(line, decode)).then(
    (ok) => send({ ok }),
    (error) => send({ error: { message: error.message, status: error.status?.statusCode } }),
  );
}
// Open polls would keep the process alive.
process.exit();
