// The totals, the list of calls, and the heading of the open call.

import { Excerpt, byId, html, input, line, show, tag } from './dom.js';

/** @typedef {import('./api.js').Call} Call */

const URGENCIES = ['emergency', 'imminent_peril', 'normal'];

/**
 * @param {Call} call
 * @returns {import('./api.js').Talker[]}
 */
function talkersOf(call) {
  return call.floor ? call.floor.talkers : [];
}

export class CallList {
  constructor() {
    /** @type {Call[]} */
    this.calls = [];
    this.open = '';
    this.excerpt = new Excerpt('more-calls', () => this.draw());
    input('call-filter').oninput = input('only-active').oninput = () => this.draw();
  }

  /**
   * @param {Call[]} calls
   * @param {string} open
   */
  update(calls, open) {
    // Only urgency changes the order, so that a call does not move from under the pointer when someone talks.
    this.calls = calls.sort((a, b) => URGENCIES.indexOf(a.urgency) - URGENCIES.indexOf(b.urgency));
    this.open = open;
    drawTotals(calls);
    this.draw();
  }

  draw() {
    const [sought, onlyActive] = [input('call-filter').value.trim().toLowerCase(), input('only-active').checked];
    const matching = this.calls.filter((call) => {
      const talkers = talkersOf(call).map((talker) => `${talker.participant} ${talker.user}`);
      const isActive = talkers.length > 0 || call.urgency !== 'normal';
      return (isActive || !onlyActive) && [call.id, call.uri, call.group, call.node, ...talkers].join(' ').toLowerCase().includes(sought);
    });
    const rows = this.excerpt.of(matching).map((call) => ({ call, isOpen: call.id === this.open }));
    show(byId('calls'), rows, ({ call, isOpen }) => row(call, isOpen));
  }
}

/**
 * @param {Call} call
 * @param {boolean} isOpen
 * @returns {HTMLElement}
 */
function row(call, isOpen) {
  const state = call.floor ? call.floor.state : 'relayed';
  const waiting = call.floor ? call.floor.queue.length : 0;
  const talkers = talkersOf(call).map((talker) => talker.participant).join(', ');
  return html('a', { class: 'call', href: `#${call.id}`, ...(isOpen && { 'aria-current': 'true' }) },
    html('div', { class: 'row' },
      html('b', { class: 'clip fill', title: call.id }, call.id),
      call.urgency !== 'normal' && tag(call.urgency, call.urgency),
      html('span', { class: 'quiet', title: 'Participants' }, call.participants.toLocaleString('en'))),
    html('div', { class: 'row' },
      line(`status fill ${state}`, talkers ? `● ${talkers}` : state),
      waiting > 0 && tag('queued', `${waiting} waiting`),
      call.node && line('quiet node', `on ${call.node}`)));
}

/** @param {Call[]} calls */
function drawTotals(calls) {
  /** @type {(count: (call: Call) => number) => number} */
  const sum = (count) => calls.reduce((total, call) => total + count(call), 0);
  const totals = [
    { name: 'Calls', tone: '', count: calls.length },
    { name: 'Participants', tone: '', count: sum((call) => call.participants) },
    { name: 'Talking', tone: 'talking', count: sum((call) => talkersOf(call).length) },
    { name: 'Waiting', tone: 'queued', count: sum((call) => (call.floor ? call.floor.queue.length : 0)) },
    { name: 'Emergencies', tone: 'emergency', count: sum((call) => Number(call.urgency === 'emergency')) },
  ];
  show(byId('totals'), totals, ({ name, tone, count }) =>
    html('span', { class: count ? tone : '' }, `${name} `, html('b', {}, count.toLocaleString('en'))));
}

/** @param {Call} call */
export function drawHeading({ id, uri, group, kind, mode, urgency, floor, node }) {
  const tags = [`${kind} call`, floor ? `${mode} mode` : 'relayed', ...(group ? [`group ${group}`] : [])];
  show(byId('heading'), [{ id, uri, tags, urgency, node }], () =>
    html('div', { class: 'row fill' },
      html('h2', { class: 'clip' }, id),
      urgency !== 'normal' && tag(urgency, urgency),
      line('quiet fill', uri || ''),
      node && line('quiet node', `on ${node}`),
      ...tags.map((text) => tag('plain', text))));
}
