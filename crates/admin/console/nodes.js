// The nodes of a cluster. A server on its own has none, and shows nothing here.

import { byId, html, show, tag } from './dom.js';

/**
 * @param {number} count
 * @param {string} noun
 * @returns {string}
 */
function counted(count, noun) {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** @param {import('./api.js').ClusterNode[]} nodes */
export function drawNodes(nodes) {
  byId('nodes').hidden = nodes.length === 0;
  show(byId('nodes'), nodes, ({ id, role, state, address, version, calls, participants }) =>
    html('li', { class: 'row', title: `${id} at ${address}, version ${version}` },
      html('b', { class: 'clip' }, id),
      tag(state, state),
      html('span', { class: 'quiet clip' }, `${role}, ${counted(calls, 'call')}, ${counted(participants, 'participant')}`)));
}
