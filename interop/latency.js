// `@pubnub/chat` doing the work of `benches/compare/latency/`: `node latency.js ORIGIN`.
// The first line of input names the work to prepare, and the second starts it.

import { createInterface } from "node:readline";
import { Membership } from "@pubnub/chat";
import { chatClient } from "./clients.js";

const chat = await chatClient({ origin: process.argv[2], userId: "bench" });
const room = await chat.getChannel("room");
if (!room) throw new Error("no channel");

/** @param {number} found @param {number} expected */
function expect(found, expected) {
  if (found !== expected) throw new Error(`found ${found}, not ${expected}`);
}

/**
 * Every row of a list, stopping at the known total to spare the SDK a last, empty page.
 * @template Row
 * @param {number} total
 * @param {(next?: string) => Promise<[Row[], string | undefined]>} fetchPage
 */
async function all(total, fetchPage) {
  /** @type {Row[]} */
  const rows = [];
  for (let next; rows.length < total; ) {
    const [page, cursor] = await fetchPage(next);
    if (!page.length) break;
    rows.push(...page);
    next = cursor;
  }
  expect(rows.length, total);
  return rows;
}

function myMemberships() {
  return all(300, async (next) => {
    const { memberships, page } = await chat.currentUser.getMemberships({ page: { next } });
    return [memberships, page.next];
  });
}

/**
 * Resolves when the SDK says that what `subscribe` asked for is being listened to.
 * @param {() => void} subscribe
 */
function listening(subscribe) {
  return new Promise((resolve) => {
    chat.sdk.addListener({
      status: ({ category }) => {
        if (/Connected|SubscriptionChanged/.test(category)) resolve(undefined);
      },
    });
    subscribe();
  });
}

const ignore = () => {};

/**
 * Each prepares, and gives the part that is timed.
 * @type {Record<string, () => Promise<() => Promise<unknown>>>}
 */
const works = {
  MyChannels: async () => async () => {
    const mine = await myMemberships();
    await listening(() => Membership.streamUpdatesOn(mine, ignore));
  },
  OpenConversation: async () => async () => {
    const subscribed = listening(() => room.onMessageReceived(ignore));
    expect((await room.getHistory({ count: 25 })).messages.length, 25);
    await subscribed;
  },
  React: async () => {
    await listening(() => room.onMessageReceived(ignore));
    const { messages } = await room.getHistory({ count: 25 });
    return () => messages[0].toggleReaction("x");
  },
  Members: async () => async () => {
    const members = await all(5000, async (next) => {
      const answer = await room.getMembers({ page: { next } });
      return [answer.members, answer.page.next];
    });
    await listening(() => Membership.streamUpdatesOn(members, ignore));
  },
  Unread: async () => () =>
    all(300, async (next) => {
      const { countsByChannel, page } = await chat.fetchUnreadMessagesCounts({ page: { next } });
      return [countsByChannel, page.next];
    }),
  Invite: async () => {
    const users = await all(200, async (next) => {
      const answer = await chat.getUsers({ filter: 'id LIKE "m*"', page: { next } });
      return [answer.users, answer.page.next];
    });
    return async () => {
      await room.inviteMultiple(users.slice(0, 100));
      await room.inviteMultiple(users.slice(100));
    };
  },
  Listen: async () => {
    const mine = await myMemberships();
    return () => listening(() => mine.forEach(({ channel }) => channel.onMessageReceived(ignore)));
  },
};

/** @type {(() => Promise<unknown>) | undefined} */
let timed;
for await (const line of createInterface({ input: process.stdin })) {
  if (timed) await timed();
  else timed = await works[JSON.parse(line)]();
  console.log('"done"');
}
process.exit();
