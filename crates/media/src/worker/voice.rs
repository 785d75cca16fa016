//! The media path: a talker's packet in, and one copy out to each listener. It does not allocate.

use std::time::{Duration, Instant};

use mcptt_controlling::{Audience, ParticipantId, Received};
use mcptt_wire::rtp::Datagram;

use super::Worker;
use super::call::FanOut;
use super::floor::floor_message;
use super::network::Pair;
use crate::Channel;
use crate::metrics::Dropped;
use crate::socket::{BATCH, Envelope, Inbox};

/// After this many copies, a turn of voice ends with the packet in hand.
const COPIES_PER_TURN: usize = 4 * BATCH;

/// The batch of voice that is being worked through. It may take several turns.
#[derive(Debug)]
pub(super) struct Voice {
    pair: Pair,
    pub(super) inbox: Inbox,
}

impl Voice {
    pub(super) fn new() -> Self {
        Self { pair: Pair::SHARED, inbox: Inbox::new() }
    }
}

/// Gives floor control a turn after each batch of copies, however many packets make it up.
///
/// That cannot add or remove a call or a leg; only commands and timers do, and those wait.
struct FloorFirst<'a> {
    inbox: &'a mut Inbox,
    copies: usize,
}

impl FloorFirst<'_> {
    fn after(&mut self, copies: usize, worker: &mut Worker) {
        let batches = self.copies / BATCH;
        self.copies += copies;
        if self.copies / BATCH > batches {
            worker.network.poll(Some(Duration::ZERO));
            worker.serve_floor(self.inbox);
            worker.serve_backlog();
        }
    }
}

impl Worker {
    /// Goes on with the batch in hand, or takes one from a readable media socket.
    pub(super) fn serve_media(&mut self, voice: &mut Voice, floor_inbox: &mut Inbox) {
        if voice.inbox.oldest().is_none() {
            let Some(pair) = self.network.receive(Channel::Media, &mut voice.inbox) else { return };
            voice.pair = pair;
        }
        let mut floor_first = FloorFirst { inbox: floor_inbox, copies: 0 };
        while floor_first.copies < COPIES_PER_TURN
            && let Some((envelope, payload)) = voice.inbox.take()
        {
            let result = self
                .admit_voice(voice.pair, envelope, payload)
                .map(|(call, audience, packet)| self.forward(call, audience, packet, &mut floor_first));
            self.count_drop(result);
        }
    }

    /// The call and the audience of a packet that is to be heard.
    fn admit_voice<'a>(
        &mut self,
        pair: Pair,
        Envelope { source, arrival, .. }: Envelope,
        payload: Option<&'a [u8]>,
    ) -> Result<(usize, Audience, &'a [u8]), Dropped> {
        let Some((packet, Datagram::Voice(header))) =
            payload.map(|packet| (packet, Datagram::classify(packet)))
        else {
            let is_leg = self.routes.knows(pair, Channel::Media, source);
            return Err(if is_leg { why_not_voice(payload) } else { Dropped::UnknownSource });
        };
        let route =
            self.routes.find(pair, Channel::Media, source, header.ssrc).ok_or(Dropped::UnknownSource)?;
        let call = &mut self.calls[route.call];
        self.shared.metrics.media_in.inc();
        if !call.legs[route.leg].media_rate.admit(arrival) {
            return Err(Dropped::RateLimited);
        }
        let audience = call.core.handle_media(
            Received { now: Instant::now(), arrival },
            ParticipantId(route.leg),
            header.ssrc,
        );
        self.act_on_outputs(route.call, None);
        Ok((route.call, audience.ok_or(Dropped::NoPermission)?, packet))
    }

    fn forward(&mut self, index: usize, audience: Audience, packet: &[u8], floor_first: &mut FloorFirst<'_>) {
        // Listeners learn who talks before they hear it.
        let due = self.calls[index].outbox.latest;
        while !self.calls[index].outbox.has_sent(due) {
            self.send_batch(index);
            floor_first.after(BATCH, self);
        }
        let mut fan_out = FanOut::new(audience, &self.calls[index].legs);
        while !fan_out.is_done() {
            let recipients =
                fan_out.recipients(&self.calls[index].legs).map(|leg| leg.destination(Channel::Media));
            let (tried, sent) = self.network.send(Channel::Media, packet, recipients);
            self.shared.metrics.media_out.inc_by(sent as u64);
            floor_first.after(tried, self);
        }
    }
}

fn why_not_voice(payload: Option<&[u8]>) -> Dropped {
    let Some(payload) = payload else { return Dropped::TooLarge };
    match Datagram::classify(payload) {
        Datagram::Rtcp { .. } => mcptt_wire::decode(payload)
            .map(|packet| floor_message(packet).err().unwrap_or(Dropped::WrongPort))
            .find(|reason| *reason != Dropped::KeepAlive)
            .unwrap_or(Dropped::KeepAlive),
        Datagram::KeepAlive { .. } => Dropped::KeepAlive,
        _ => Dropped::Malformed,
    }
}
