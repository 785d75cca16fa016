// The call's trace as a message sequence chart.

import { byId, html, svg } from './dom.js';

/** @typedef {import('./api.js').Message} Message */
/** @typedef {{message: Message, lane: string, label: string, count: number}} Row */

const [MESSAGES_KEPT, NAMED_LANES] = [256, 4];
const [ROW_HEIGHT, TIME_WIDTH, MIN_LANE_WIDTH, LETTER_WIDTH] = [28, 88, 64, 7];

// No ID has a space, so the names of these lanes cannot be taken for participants.
const [OTHERS, EVERYONE, SERVER, MBMS, CONTROLLING] = [' others', ' everyone', ' server', ' MBMS', ' controlling'];

/** @type {Record<string, string>} */
const TONES = {
  'Floor Request': 'request',
  'Floor Release': 'request',
  'Floor Granted': 'talking',
  'Floor Taken': 'talking',
  'Floor Queue Position Info': 'queued',
  'Floor Deny': 'revoking',
  'Floor Revoke': 'revoking',
};

/**
 * The one field of each message that a reader looks for. A tooltip has the rest.
 * @type {Record<string, (value: any) => string>}
 */
const DETAILS = {
  granted_party_identity: (uri) => String(uri).replace(/^sips?:|@.*$/g, ''),
  reject_cause: ({ cause }) => `cause ${cause}`,
  queue_info: ({ position }) => `position ${position}`,
  floor_priority: (priority) => `priority ${priority}`,
};

export class Chart {
  constructor() {
    /** @type {Message[]} */
    this.messages = [];
    this.view = byId('chart');
    new ResizeObserver(() => this.draw()).observe(this.view);
  }

  /** @returns {number} The number of the latest message. */
  latest() {
    return this.messages.length ? this.messages[this.messages.length - 1].number : 0;
  }

  /**
   * @param {Message[]} messages
   * @param {boolean} isWhole The messages replace those that are shown.
   */
  add(messages, isWhole) {
    const before = this.messages;
    this.messages = [...(isWhole ? [] : before), ...messages].slice(-MESSAGES_KEPT);
    if (JSON.stringify(before) !== JSON.stringify(this.messages)) {
      this.draw();
    }
  }

  draw() {
    const { view } = this;
    if (this.messages.length === 0) {
      view.replaceChildren(html('p', { class: 'empty' }, 'No floor message yet.'));
      return;
    }
    const followsEnd = view.scrollHeight - view.scrollTop - view.clientHeight < 2 * ROW_HEIGHT;
    const [rows, lanes] = arrange(this.messages);
    const laneWidth = Math.max(MIN_LANE_WIDTH, (view.clientWidth - TIME_WIDTH) / lanes.length);
    const [width, height] = [Math.floor(TIME_WIDTH + laneWidth * lanes.length), (rows.length + 0.5) * ROW_HEIGHT];
    /** @type {(lane: string) => number} */
    const x = (lane) => TIME_WIDTH + (lanes.indexOf(lane) + 0.5) * laneWidth;
    const names = lanes.map((lane) =>
      svg('text', { x: x(lane), y: 19 }, shorten(lane.trim(), laneWidth / LETTER_WIDTH), svg('title', {}, lane)));
    view.replaceChildren(
      svg('svg', { class: 'lanes', width, height: ROW_HEIGHT }, ...names),
      svg('svg', { width, height, role: 'img', 'aria-label': 'Message sequence chart' },
        ...lanes.map((lane) => svg('path', { class: 'lifeline', d: `M${x(lane)} 0V${height}` })),
        ...rows.map((row, index) => arrow(row, x(SERVER), x(row.lane), (index + 0.8) * ROW_HEIGHT, width))));
    if (followsEnd) {
      view.scrollTop = view.scrollHeight;
    }
  }
}

/**
 * Gives lanes to the participants that were heard of last, and makes one row of a message and its repeats.
 * @param {Message[]} messages
 * @returns {[Row[], string[]]}
 */
function arrange(messages) {
  const ids = messages.filter(({ peer }) => peer === 'participant').map(({ participant }) => participant || '');
  const named = [...new Set(ids.reverse())].slice(0, NAMED_LANES).sort();
  /** @type {Row[]} */
  const rows = [];
  for (const message of messages) {
    const [lane, label] = [laneOf(message, named), labelOf(message)];
    // A repeated message goes both to everyone and to the bearer, so the rows of those two lanes alternate.
    const recent = rows.slice(-2).reverse();
    const repeated = recent.find((row) => row.lane === lane && row.message.direction === message.direction);
    if (repeated && repeated.label === label && recent[0].label === label) {
      repeated.count += 1;
    } else {
      rows.push({ message, lane, label, count: 1 });
    }
  }
  const all = [...named, OTHERS, EVERYONE, SERVER, MBMS, CONTROLLING];
  return [rows, all.filter((lane) => lane === SERVER || rows.some((row) => row.lane === lane))];
}

/**
 * @param {Message} message
 * @param {string[]} named
 * @returns {string}
 */
function laneOf({ peer, participant }, named) {
  switch (peer) {
    case 'participant':
      return named.find((id) => id === participant) || OTHERS;
    case 'participants':
      return EVERYONE;
    case 'controlling':
      return CONTROLLING;
    default:
      return MBMS;
  }
}

/**
 * @param {Message} message
 * @returns {string}
 */
function labelOf({ message, fields }) {
  const field = fields.find(({ name }) => name in DETAILS);
  const name = message.replace(/^Floor | Group To Bearer$| Position Info$/g, '');
  return field ? `${name} · ${shorten(DETAILS[field.name](field.value), 18)}` : name;
}

/**
 * @param {string} text
 * @param {number} most
 * @returns {string}
 */
function shorten(text, most) {
  return text.length > most ? `${text.slice(0, Math.floor(most) - 1)}…` : text;
}

/**
 * @param {Row} row
 * @param {number} server The x of the server's lane.
 * @param {number} peer The x of the other end's lane.
 * @param {number} y
 * @param {number} width The chart's width.
 * @returns {SVGElement}
 */
function arrow({ message, lane, label, count }, server, peer, y, width) {
  const [from, to] = message.direction === 'in' ? [peer, server] : [server, peer];
  const barb = from < to ? -6 : 6;
  const time = new Date(message.time);
  const text = `${lane === OTHERS ? `${message.participant}: ` : ''}${label}${count > 1 ? ` ×${count}` : ''}`;
  const tooltip = [message.message, ...message.fields.map(({ name, value }) => `${name}: ${JSON.stringify(value)}`)];
  // A label ends at the server's lane or starts there, unless it would then leave the chart.
  const [anchor, x] = peer < server ? ['end', server - 10] : ['start', Math.min(server + 10, width - text.length * LETTER_WIDTH)];
  return svg('g', { class: lane === MBMS ? 'mbms' : TONES[message.message] || 'plain' },
    svg('title', {}, tooltip.join('\n')),
    svg('text', { class: 'time', x: 10, y: y + 1 },
      `${time.toLocaleTimeString('en-GB')}.${String(time.getMilliseconds()).padStart(3, '0')}`),
    svg('path', { class: 'arrow', d: `M${from} ${y}H${to}m${barb} -4l${-barb} 4l${barb} 4` }),
    svg('text', { class: 'label', x, y: y - 6, 'text-anchor': anchor }, text));
}
