// The server's API, and the documents that the console reads from it.

/** @typedef {{participant: string, user: string, priority: number, since: string, overriding?: boolean}} Talker */
/** @typedef {{participant: string, user: string, priority: number, position: number}} Queued */
/** @typedef {{state: string, talkers: Talker[], queue: Queued[]}} Floor */
/**
 * @typedef {object} Call
 * @property {string} id
 * @property {string} [uri]
 * @property {string} [group]
 * @property {string} kind
 * @property {string} urgency
 * @property {string} mode
 * @property {string[]} bearers
 * @property {number} participants
 * @property {Floor} [floor] A relayed call has none.
 * @property {string} [node] In a cluster, the node that controls the call.
 */
/**
 * @typedef {object} Participant
 * @property {string} id
 * @property {string} user
 * @property {string} floor
 * @property {string} state
 * @property {string} urgency
 * @property {number} [max_priority]
 * @property {boolean} dispatcher
 * @property {boolean} receive_only
 * @property {{tmgi: string}} [listening]
 * @property {string} [node] In a cluster, the node that serves the participant.
 * @property {boolean} [unreachable] The participant's node is down.
 */
/**
 * @typedef {object} ClusterNode
 * @property {string} id
 * @property {string} role
 * @property {'up' | 'stopping' | 'down'} state
 * @property {string} address
 * @property {string} version
 * @property {number} calls
 * @property {number} participants
 */
/** @typedef {{id: string, conversations: {call: string, address: string, media_port: number}[]}} Bearer */
/**
 * @typedef {object} Message
 * @property {number} number
 * @property {string} time
 * @property {'in' | 'out'} direction
 * @property {string} peer
 * @property {string} [participant]
 * @property {string} message
 * @property {{name: string, value: any}[]} fields
 */

const TOKEN = 'mcptt-token';

/** The time for an answer. A server that hangs must show as disconnected, not as quiet. */
const TIMEOUT_MS = 8000;

/** How far the server's clock is ahead of the browser's, if that is more than the `Date` header can be off. */
let skew = 0;

/** @returns {number} The time on the server. */
export function now() {
  return Date.now() + skew;
}

/** An answer with an error status. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 * @returns {boolean}
 */
export function hasStatus(error, status) {
  return error instanceof Refusal && error.status === status;
}

/** @param {string} token */
export function signIn(token) {
  sessionStorage.setItem(TOKEN, encodeHeader(token.trim()));
}

/**
 * Makes a token safe for a header: `fetch` throws on characters that no valid token has.
 * @param {string} text
 * @returns {string}
 */
function encodeHeader(text) {
  return text.replace(/[^!-~]/g, '?');
}

/** @returns {boolean} */
export function hasToken() {
  return sessionStorage.getItem(TOKEN) !== null;
}

/**
 * @param {string} method
 * @param {string} path Below `/v1`.
 * @param {object} [body]
 * @returns {Promise<Response>}
 */
export async function send(method, path, body) {
  const headers = new Headers(body && { 'content-type': 'application/json' });
  if (hasToken()) {
    headers.set('authorization', `Bearer ${sessionStorage.getItem(TOKEN)}`);
  }
  const limit = new AbortController();
  window.setTimeout(() => limit.abort(), TIMEOUT_MS);
  const response = await fetch(`v1/${path}`, { method, headers, signal: limit.signal, body: JSON.stringify(body) });
  const ahead = Date.parse(response.headers.get('date') || '') - Date.now();
  skew = Math.abs(ahead) > 2000 ? ahead : 0;
  if (!response.ok) {
    const problem = await response.json().catch(() => ({ detail: response.statusText }));
    throw new Refusal(response.status, problem.detail);
  }
  return response;
}

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
export async function get(path) {
  return (await send('GET', path)).json();
}

/**
 * Every item of a list.
 * @param {string} path
 * @returns {Promise<any[]>}
 */
export async function getAll(path) {
  let page = await get(`${path}?limit=1000`);
  const items = page.items;
  while (page.next) {
    page = await get(`${path}?limit=1000&after=${page.next}`);
    items.push(...page.items);
  }
  return items;
}
