//! What must hold at every moment, judged from outside the radios.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mcptt_client::Notification;
use mcptt_client::off_network::Event;
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::millis;
use super::network::Network;
use super::world::Radio;
use crate::{Verdict, require};

/// How long two radios that hear each other may both talk: without loss, and with up to 30%.
const TWO_TALKERS: [Duration; 2] = [millis(500), millis(1000)];

#[derive(Debug, Default)]
pub(super) struct Rules {
    /// For each pair that hear each other, since when both talk and when that was last seen.
    overlaps: BTreeMap<(usize, usize), (Duration, Duration)>,
    /// The longest overlap, without loss and with it.
    pub(super) longest_overlap: [Duration; 2],
    /// The frames of voice that were sent, and those of them that were sent while another radio talked too.
    pub(super) frames: [u64; 2],
    /// The rare situations that the run has come to.
    pub(super) seen: BTreeSet<&'static str>,
}

impl Rules {
    /// The radio `id` sends 20 ms of voice.
    pub(super) fn on_frame(
        &mut self,
        now: Duration,
        radios: &[Radio],
        network: &Network,
        id: usize,
    ) -> Verdict {
        let talks =
            |other: &usize| *other != id && radios[*other].is_on && radios[*other].client.has_permission();
        let others: Vec<_> = (0..radios.len()).filter(talks).collect();
        // Talk by several is counted once, for the first of them.
        if others.iter().all(|other| *other > id) {
            self.frames[0] += 1;
            self.frames[1] += u64::from(!others.is_empty());
        }
        // Calls on different ports know nothing of each other until they have merged.
        let is_heard = |other: &usize| {
            network.connects(id, *other)
                && radios[id].client.local_ports() == radios[*other].client.local_ports()
        };
        for other in others.into_iter().filter(is_heard) {
            let (since, seen) = self.overlaps.entry((id.min(other), id.max(other))).or_insert((now, now));
            if now > *seen + millis(20) {
                *since = now;
            }
            *seen = now;
            let overlap = now.saturating_sub(*since);
            let kind = usize::from(network.loss > 0);
            self.longest_overlap[kind] = self.longest_overlap[kind].max(overlap);
            self.seen.insert("two talkers");
            require!(
                overlap <= TWO_TALKERS[kind],
                "radios {id} and {other} have both talked for {overlap:?}"
            );
        }
        Ok(())
    }

    pub(super) fn on_event(&mut self, id: usize, event: &Event) -> Verdict {
        self.seen.extend(match event {
            Event::Ignored(reason, _) => {
                return Err(format!("radio {id} has ignored a datagram of its own group: {reason}"));
            }
            Event::Notified(Notification::Offered) => Some("an offer"),
            Event::Notified(Notification::Revoked(RevokeCause::PREEMPTED)) => Some("pre-emption"),
            Event::Notified(Notification::Revoked(RevokeCause::TOO_LONG)) => Some("T207"),
            Event::Notified(Notification::Denied(DenyCause::QUEUE_FULL)) => Some("a full queue"),
            Event::Notified(Notification::Denied(DenyCause::RECEIVE_ONLY)) => Some("a press in a broadcast"),
            Event::Notified(Notification::Arbitrator(None)) => Some("a lost arbitrator"),
            _ => None,
        });
        Ok(())
    }

    /// The radio has restarted.
    pub(super) fn forget(&mut self, id: usize) {
        self.overlaps.retain(|(one, other), _| *one != id && *other != id);
    }
}
