// An official SDK as a contender: `node bench.js SDK ORIGIN JOB`. `cargo bench` starts it.
// The job and the output are those of `benches/common/{job,meter}.rs`.

import { setTimeout as sleep } from "node:timers/promises";
import { chatClient, coreClient } from "./clients.js";

const CHANNEL = "room";
const IDLE_SECONDS = 10;

const [sdk, origin, jobText] = process.argv.slice(2);
/** @type {{work: string, members: number, perRound: number, warmUp: number, rounds: number}} */
const job = JSON.parse(jobText);
const settings = { origin, userId: "bench" };

/** @typedef {{custom?: Record<string, unknown> | null}} Row */

function usage() {
  const { userCPUTime, systemCPUTime, maxRSS, voluntaryContextSwitches } = process.resourceUsage();
  return {
    cpuMicros: userCPUTime + systemCPUTime,
    peakBytes: maxRSS * 1024,
    sleeps: voluntaryContextSwitches,
    at: performance.now(),
  };
}

let before = usage();
let deliveries = 0;
let checksum = 0;

function ready() {
  console.log('"ready"');
  before = usage();
}

/** @param {Row} row */
function count(row) {
  deliveries += 1;
  checksum += Number(row.custom?.seq);
  if (deliveries === job.warmUp * job.perRound) before = usage();
  if (deliveries === (job.warmUp + job.rounds) * job.perRound) stop();
}

/** @param {string} text */
function countText(text) {
  count({ custom: { seq: parseInt(text, 10) } });
}

function stop() {
  const after = usage();
  const seconds = (after.at - before.at) / 1000;
  const sample = { before, after, seconds, deliveries, checksum: deliveries ? checksum : null };
  console.log(JSON.stringify(sample));
  process.exit();
}

/**
 * Goes once through the members.
 * @template T
 * @param {(next?: string) => Promise<[T[], string | undefined]>} fetchPage
 * @param {(row: T) => void} visit
 */
async function walk(fetchPage, visit) {
  for (let seen = 0, next; seen < job.members; ) {
    const [rows, cursor] = await fetchPage(next);
    rows.forEach(visit);
    seen += rows.length;
    next = cursor;
  }
}

/** @param {(next?: string) => Promise<[Row[], string | undefined]>} fetchPage */
async function page(fetchPage) {
  ready();
  for (;;) await walk(fetchPage, count);
}

/**
 * Runs `subscribe`, and reports when the client has a cursor. The events then drive the rest.
 * @param {import("pubnub")} client
 * @param {() => void} subscribe
 */
async function listen(client, subscribe) {
  await new Promise((resolve) => {
    client.addListener({
      status: ({ category }) => category === "PNConnectedCategory" && resolve(undefined),
    });
    subscribe();
  });
  if (job.work !== "idle") return ready();
  await sleep(1000);
  ready();
  await sleep(IDLE_SECONDS * 1000);
  stop();
}

async function runCore() {
  const client = coreClient(settings);
  if (job.work === "page") {
    return page(async (next) => {
      const answer = await client.objects.getChannelMembers({ channel: CHANNEL, page: { next } });
      return [answer.data, answer.next];
    });
  }
  client.addListener({
    objects: ({ message }) => count(/** @type {Row} */ (message.data)),
    message: ({ message }) => countText(/** @type {{text: string}} */ (message).text),
  });
  await listen(client, () => client.subscribe({ channels: [CHANNEL] }));
}

async function runChat() {
  const { Membership } = await import("@pubnub/chat");
  const chat = await chatClient(settings);
  const room = await chat.getChannel(CHANNEL);
  if (!room) throw new Error("no channel");
  /** @typedef {import("@pubnub/chat").Membership} Member */
  /** @type {(next?: string) => Promise<[Member[], string | undefined]>} */
  const fetchPage = async (next) => {
    const answer = await room.getMembers({ page: { next } });
    return [answer.members, answer.page.next];
  };
  if (job.work === "page") return page(fetchPage);
  if (job.work === "timeline") {
    return listen(chat.sdk, () => room.onMessageReceived((message) => countText(message.text)));
  }

  /** @type {Member[]} */
  const members = [];
  await walk(fetchPage, (member) => members.push(member));
  await listen(chat.sdk, () => {
    // The SDK moves the changed membership to the end of the list.
    if (job.work === "list") Membership.streamUpdatesOn(members, (all) => count(all[all.length - 1]));
    else members.forEach((member) => member.onUpdated(count));
  });
}

await (sdk === "pubnub" ? runCore() : runChat());
