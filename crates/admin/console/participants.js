// The participants of the open call, and who is on which bearer.

import { Excerpt, button, byId, html, input, line, show, tag } from './dom.js';

/** @typedef {import('./api.js').Participant} Participant */

const NAMES_SHOWN = 12;

export class Roster {
  /** @param {import('./floor.js').Act} act */
  constructor(act) {
    this.act = act;
    /** @type {Participant[]} */
    this.participants = [];
    /** @type {import('./api.js').Floor | undefined} */
    this.floor = undefined;
    this.excerpt = new Excerpt('more-participants', () => this.draw());
    input('participant-filter').oninput = () => this.draw();
  }

  draw() {
    const sought = input('participant-filter').value.trim().toLowerCase();
    const matching = this.participants.filter(({ id, user, floor, listening, node, unreachable }) =>
      [id, user, floor, listening ? listening.tmgi : 'unicast', node, unreachable ? 'unreachable' : '']
        .join(' ').toLowerCase().includes(sought));
    const rows = this.excerpt.of(matching).map((participant) => ({ ...participant, state: this.stateOf(participant) }));
    show(byId('participants'), rows, (participant) => this.row(participant));
  }

  /**
   * A participant's state, taken from the floor where possible, since the floor is read more often.
   * @param {Participant} participant
   * @returns {string}
   */
  stateOf({ id, state }) {
    if (!this.floor) {
      return state;
    }
    if (this.floor.talkers.some((talker) => talker.participant === id)) {
      return this.floor.state === 'revoking' && state === 'revoking' ? state : 'talking';
    }
    return this.floor.queue.some((queued) => queued.participant === id) ? 'queued' : 'listening';
  }

  /**
   * @param {Participant} participant
   * @returns {HTMLElement}
   */
  row({ id, user, floor, state, urgency, max_priority: priority, dispatcher, receive_only: receiveOnly, listening, node, unreachable }) {
    const remove = () => window.confirm(`Remove ${id} from the call?`) && this.act('DELETE', `participants/${id}`);
    const rights = [priority !== undefined && `priority ${priority}`, dispatcher && 'dispatcher', receiveOnly && 'receive only'];
    return html('tr', {},
      html('td', {},
        html('div', { class: 'row' },
          html('span', { class: 'clip', title: `${id} at ${floor}` }, id),
          urgency !== 'normal' && tag(urgency, urgency),
          unreachable && tag('unreachable', 'unreachable'),
          line('quiet fill', rights.filter(Boolean).join(', '))),
        html('div', { class: 'row' }, line('quiet fill', user), node && line('quiet node', `on ${node}`))),
      html('td', {}, tag(state, state)),
      html('td', {}, listening ? tag('mbms', listening.tmgi) : tag('plain', 'unicast')),
      html('td', {}, button('Remove', `Remove ${id} from the call`, remove)));
  }

  /**
   * @param {import('./api.js').Call} call
   * @param {import('./api.js').Bearer[]} bearers The call's bearers that are provisioned.
   */
  drawBearers(call, bearers) {
    byId('bearer-panel').hidden = call.bearers.length === 0;
    const rows = call.bearers.map((tmgi) => {
      const bearer = bearers.find(({ id }) => id === tmgi);
      const held = bearer && bearer.conversations.find((conversation) => conversation.call === call.id);
      const listeners = this.participants.filter(({ listening }) => listening && listening.tmgi === tmgi);
      const names = listeners.slice(0, NAMES_SHOWN).map(({ id }) => id).join(', ');
      const state = held ? `on ${held.address} port ${held.media_port}` : 'not mapped';
      return { tmgi, names, count: listeners.length, state: bearer ? state : 'not provisioned', tone: held ? 'mbms' : 'plain' };
    });
    show(byId('bearers'), rows, ({ tmgi, names, count, state, tone }) =>
      html('div', { class: `place ${tone}` },
        html('div', { class: 'row' }, html('b', { class: 'fill' }, tmgi), tag(tone, state)),
        line('quiet', count ? `${count.toLocaleString('en')} listening: ${names}${count > NAMES_SHOWN ? ', …' : ''}` : 'Nobody listens.')));
  }
}
