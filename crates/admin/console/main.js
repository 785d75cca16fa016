// Keeps the page in step with the server. It polls rather than follows events, so it recovers from any gap.

import { Refusal, get, getAll, hasStatus, hasToken, send, signIn } from './api.js';
import { CallList, drawHeading } from './calls.js';
import { Chart } from './chart.js';
import { byId, html, input } from './dom.js';
import { drawFloor } from './floor.js';
import { drawNodes } from './nodes.js';
import { Roster } from './participants.js';

/** @typedef {import('./api.js').Call} Call */

const [PAUSE_MS, ROSTER_PAUSE_MS, NOTICE_MS] = [400, 1500, 8000];

/** The pause after a refresh is this many times its length, so that a large node is not kept busy by its console. */
const PAUSE_FACTOR = 4;

const list = new CallList();
const roster = new Roster(act);
const chart = new Chart();

/** The ID of the call that is shown. */
let open = '';

/** When the open call's participants, its bearers and all of its trace are next read. */
let rosterDue = 0;

/** When the nodes are next read. */
let nodesDue = 0;

/** Ends the present pause between refreshes, or skips the next if a refresh is in progress. */
let wake = () => {};

let noticeTimer = 0;

/** @param {unknown} error */
function notify(error) {
  const notice = byId('notice');
  notice.textContent = error instanceof Refusal ? `Refused: ${error.message}` : 'The server did not answer.';
  notice.hidden = false;
  window.clearTimeout(noticeTimer);
  noticeTimer = window.setTimeout(() => (notice.hidden = true), NOTICE_MS);
}

/** @type {import('./floor.js').Act} */
function act(method, path, body) {
  send(method, `calls/${open}/${path}`, body).then(() => (rosterDue = 0), notify).then(() => wake());
}

/** Downloads the open call's trace by script, since a link could not carry the token. */
async function download() {
  const name = `${open}.pcap`;
  const url = URL.createObjectURL(await (await send('GET', `calls/${open}/trace?format=pcap`)).blob());
  html('a', { href: url, download: name }).click();
  URL.revokeObjectURL(url);
}

async function refresh() {
  if (performance.now() >= nodesDue) {
    drawNodes((await getAll('nodes').catch(unlessGone)) || []);
    nodesDue = performance.now() + ROSTER_PAUSE_MS;
  }
  /** @type {Call[]} */
  const calls = await getAll('overview');
  // The first call opens by itself, but none takes the place of one that has ended: a click would hit the wrong one.
  const wanted = window.location.hash.slice(1) || open || (calls.length ? calls[0].id : '');
  const call = calls.find(({ id }) => id === wanted);
  if (wanted !== open || !call) {
    [open, rosterDue, roster.participants] = [wanted, 0, []];
    chart.add([], true);
    byId('bearer-panel').hidden = true;
  }
  list.update(calls, open);
  byId('call').hidden = !call;
  byId('nothing').hidden = Boolean(call);
  byId('nothing').textContent = calls.length ? 'That call has ended. Choose another.' : 'There are no calls.';
  if (call) {
    await refreshCall(call).catch(unlessGone);
  }
}

/** @param {Call} call */
async function refreshCall(call) {
  drawHeading(call);
  drawFloor(call, act);
  roster.floor = call.floor;
  roster.draw();
  const started = performance.now();
  const isDue = started >= rosterDue;
  // The whole trace is read now and then, since its numbers start again with the server or with a new call of this ID.
  chart.add((await get(`calls/${call.id}/trace?after=${isDue ? 0 : chart.latest()}`)).items, isDue);
  if (isDue) {
    roster.participants = await getAll(`calls/${call.id}/participants`);
    const bearers = await Promise.all(call.bearers.map((tmgi) => get(`bearers/${tmgi}`).catch(unlessGone)));
    roster.draw();
    roster.drawBearers(call, bearers.filter(Boolean));
    rosterDue = performance.now() + Math.max(ROSTER_PAUSE_MS, 5 * PAUSE_FACTOR * (performance.now() - started));
  }
}

/** @param {unknown} error */
function unlessGone(error) {
  if (!hasStatus(error, 404)) {
    throw error;
  }
}

/** @param {'live' | 'locked' | 'no connection'} state */
function setLink(state) {
  const [link, wasLocked] = [byId('link'), !byId('login').hidden];
  if (link.textContent !== state) {
    link.textContent = state;
  }
  link.className = state === 'live' ? 'talking' : 'emergency';
  byId('desk').classList.toggle('stale', state !== 'live');
  byId('desk').hidden = state === 'locked';
  byId('login').hidden = state !== 'locked';
  if (state === 'locked' && hasToken()) {
    byId('login-hint').textContent = 'The token is wrong.';
  }
  if (state === 'locked' && !wasLocked) {
    byId('token').focus();
  }
}

async function run() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = () => resolve(undefined)));
    const started = performance.now();
    const state = await refresh().then(
      () => /** @type {const} */ ('live'),
      (error) => (hasStatus(error, 401) ? 'locked' : 'no connection'));
    setLink(state);
    if (state !== 'locked') {
      const rest = state === 'live' ? PAUSE_FACTOR * (performance.now() - started) : 0;
      window.setTimeout(wake, Math.max(PAUSE_MS, rest));
    }
    await woken;
  }
}

window.onhashchange = () => wake();
byId('pcap').onclick = () => download().catch(notify);
byId('login').onsubmit = (event) => {
  event.preventDefault();
  signIn(input('token').value);
  input('token').value = '';
  wake();
};
run();
