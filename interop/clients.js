// The only place where an official client is made. Left to their defaults, they call PubNub.

import PubNub from "pubnub";

/**
 * @typedef {object} Settings
 * @property {string} origin A URL such as `http://127.0.0.1:8090`.
 * @property {string} userId
 * @property {string} [secretKey]
 * @property {string} [authKey]
 * @property {string} [cipherKey]
 * @property {boolean} [legacy] Whether it writes the legacy cipher format.
 * @property {object} [chat] More settings of the Chat SDK.
 * @property {boolean} [wrapped] Whether texts travel as `{body}`, under other action names.
 */

/**
 * The configuration for either SDK. Throws unless the origin is on loopback.
 * @param {Settings} settings
 */
export function configuration({ origin, userId, secretKey, authKey, cipherKey, legacy }) {
  const host = /^https?:\/\/(127\.0\.0\.1:\d+)$/.exec(origin)?.[1];
  if (!host) throw new Error(`the origin must be http(s)://127.0.0.1:PORT, not ${origin}`);
  const keys = { subscribeKey: "sub-local", publishKey: "pub-local", secretKey, authKey };
  const makeModule = legacy ? "legacyCryptoModule" : "aesCbcCryptoModule";
  const cryptoModule = cipherKey ? PubNub.CryptoModule[makeModule]({ cipherKey }) : undefined;
  return { ...keys, cryptoModule, userId, origin: host, ssl: origin.startsWith("https:"), keepAlive: true };
}

/** @type {import("@pubnub/chat").ChatConfig["customPayloads"]} */
const WRAPPED = {
  getMessagePublishBody: ({ text }) => ({ body: text }),
  getMessageResponseBody: (/** @type {any} */ { message }) => /** @type {any} */ ({ type: "text", text: message.body }),
  editMessageActionName: "changed",
  deleteMessageActionName: "gone",
  reactionsActionName: "emoji",
};

/** @param {Settings} settings */
export function coreClient(settings) {
  return new PubNub(configuration(settings));
}

/** @param {Settings} settings */
export async function chatClient(settings) {
  // Loaded late, so that the benchmark does not charge it to the core SDK.
  const { Chat } = await import("@pubnub/chat");
  // Typing outlasts any test, so that only a signal can end it.
  const typingTimeout = 600_000;
  const customPayloads = settings.wrapped ? WRAPPED : undefined;
  return Chat.init({ ...settings.chat, ...configuration(settings), typingTimeout, customPayloads });
}
