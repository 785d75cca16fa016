// Who talks and who waits.

import { now } from './api.js';
import { button, byId, html, line, show, tag } from './dom.js';

/** @typedef {(method: string, path: string, body?: object) => void} Act Sends a command for the open call. */

/** The most queued requests that are shown, since a queue may be thousands deep. */
const QUEUE_SHOWN = 50;

/**
 * @param {import('./api.js').Call} call
 * @param {Act} act
 */
export function drawFloor({ floor }, act) {
  const { state, talkers, queue } = floor || { state: '', talkers: [], queue: [] };
  // The API says only that some talker is being revoked, and not which.
  const tone = state === 'revoking' && talkers.length === 1 ? state : 'talking';
  const remark = floor ? 'The floor is idle.' : 'The floor is with the controlling function. Participants show what each was last told.';
  const rows = [
    ...talkers.map((talker) => ({ talker, tone })),
    ...queue.slice(0, QUEUE_SHOWN).map((queued) => ({ queued })),
    ...(queue.length > QUEUE_SHOWN ? [{ remark: `${queue.length - QUEUE_SHOWN} more wait.` }] : []),
    ...(talkers.length ? [] : [{ remark }]),
  ];
  show(byId('floor'), rows, (row) => {
    if ('talker' in row) {
      return talkerRow(row.talker, row.tone, act);
    }
    return 'queued' in row ? queuedRow(row.queued, act) : html('p', { class: 'empty' }, row.remark);
  });
  for (const clock of byId('floor').querySelectorAll('time')) {
    const seconds = Math.max(0, Math.floor((now() - Date.parse(clock.dateTime)) / 1000));
    clock.textContent = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
  }
}

/**
 * @param {import('./api.js').Talker} talker
 * @param {string} tone
 * @param {Act} act
 * @returns {HTMLElement}
 */
function talkerRow({ participant, user, priority, since, overriding }, tone, act) {
  return html('div', { class: `place row ${tone}` },
    html('div', { class: 'fill' }, html('div', { class: 'clip' }, html('b', {}, participant)), line('quiet', user)),
    tag(tone, overriding && tone === 'talking' ? 'overriding' : tone),
    tag('plain', `priority ${priority}`),
    html('time', { datetime: since }),
    button('Revoke', `Revoke the floor from ${participant}`, () => act('POST', 'floor/revoke', { participant })));
}

/**
 * @param {import('./api.js').Queued} queued
 * @param {Act} act
 * @returns {HTMLElement}
 */
function queuedRow({ participant, user, priority, position }, act) {
  return html('div', { class: 'place row queued' },
    html('span', { class: 'position' }, String(position)),
    html('b', { class: 'clip' }, participant),
    line('quiet fill', user),
    tag('plain', `priority ${priority}`),
    button('Remove', `Remove ${participant} from the queue`, () => act('DELETE', `floor/queue/${participant}`)));
}
