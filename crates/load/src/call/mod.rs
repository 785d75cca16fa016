//! The radios of one call, and the checks on what they hear. This module does no I/O and reads no clock.

mod outage;
mod receiver;
mod requester;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mcptt_client::Via;
use mcptt_wire::Message;

use self::outage::OutageDetector;
use self::receiver::Receiver;
use self::requester::Requester;
use crate::frame::{FRAME, Frame};
use crate::plan::RadioId;
use crate::script::{Press, Script};
use crate::tally::{Tally, nanoseconds};
use crate::{Fault, Plan};

/// Which of the server's two ports a datagram is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Port {
    Floor,
    Media,
}

/// The outcome of a check.
pub(crate) type Verdict = Result<(), Fault>;

/// The time, and where a call's outputs go.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    /// When the datagram that is being handled arrived, or the timer fell due.
    pub(crate) arrival: Instant,
    pub(crate) tally: &'a mut Tally,
    /// Sends a datagram from the radio with this number.
    pub(crate) send: &'a mut dyn FnMut(u16, Port, &[u8]),
}

/// A datagram that has been parsed, once for all the radios that hear it.
#[derive(Debug)]
pub(crate) enum Heard {
    Voice(Frame),
    Control(Message),
}

impl Heard {
    /// `None` if the datagram is damaged.
    pub(crate) fn read(datagram: &[u8]) -> Option<Self> {
        Frame::read(datagram)
            .map(Self::Voice)
            .or_else(|| mcptt_wire::decode(datagram).next()?.ok().map(Self::Control))
    }
}

/// A burst in progress.
#[derive(Debug)]
struct Voice {
    radio: u16,
    next: Instant,
    until: Instant,
    burst: u32,
    /// How many frames of the burst have been sent.
    frames: u32,
}

#[derive(Debug)]
pub(crate) struct Call {
    number: u16,
    plan: Plan,
    /// Without floor control, whoever presses just talks.
    is_controlled: bool,
    start: Instant,
    /// From this time on, no radio presses or talks.
    end: Instant,
    script: Script,
    /// What each radio has received, by its number.
    receivers: Vec<Receiver>,
    /// The radios that have ever pressed, each with its latest press.
    requesters: BTreeMap<u16, Requester>,
    /// The radios that have the floor, wait for it, or wait for their release to be confirmed.
    busy: BTreeSet<u16>,
    /// The bursts in progress: at most one, unless the server is wrong.
    voices: Vec<Voice>,
    frames: u32,
    bursts: u32,
    /// The last talker that released the floor, and when.
    released: Option<(u16, Instant)>,
    /// The newest Message Sequence Number that any radio has had.
    latest: Option<u16>,
    /// A request has gone unanswered or a node has failed, so the server may know of requests that the radios have
    /// given up, or have dropped some that they have not.
    is_unsure: bool,
    /// Present only if the call's radios are spread over the nodes of a cluster.
    detector: Option<OutageDetector>,
}

impl Call {
    pub(crate) fn new(
        number: u16,
        plan: Plan,
        is_controlled: bool,
        seed: u64,
        (start, end): (Instant, Instant),
    ) -> Self {
        let random =
            fastrand::Rng::with_seed(fastrand::Rng::with_seed(seed).u64(..) ^ u64::from(number) << 32);
        Self {
            number,
            plan,
            is_controlled,
            start,
            end,
            script: Script::new(plan, random),
            receivers: vec![Receiver::new(start); plan.radios.into()],
            requesters: BTreeMap::new(),
            busy: BTreeSet::new(),
            voices: Vec::new(),
            frames: 0,
            bursts: 0,
            released: None,
            latest: None,
            is_unsure: false,
            detector: None,
        }
    }

    /// Ends the pressing and talking early.
    pub(crate) fn stop(&mut self, now: Instant) {
        self.end = self.end.min(now);
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let timers =
            self.busy.iter().filter_map(|radio| self.requesters.get(radio)?.participant.poll_timeout());
        timers.chain(self.voices.iter().map(|voice| voice.next)).chain(self.next_press()).min()
    }

    /// Does the one thing that is due first, so that each packet has a time of its own.
    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        let Some(due) = self.poll_timeout().filter(|due| *due <= cx.now) else { return };
        cx.tally.lateness.time(cx.now - due);
        if let Some(index) = self.voices.iter().position(|voice| voice.next == due) {
            self.speak(index, cx);
        } else if self.next_press() == Some(due)
            && let Some(press) = self.script.next()
        {
            if self.is_controlled { self.press(press, cx) } else { self.start_voice(press, cx.now) }
        } else {
            self.repeat_messages(cx);
        }
    }

    /// Acts on what has reached a radio's own socket.
    pub(crate) fn handle_unicast(&mut self, radio: u16, heard: &Heard, cx: &mut Context<'_>) {
        cx.tally.counts.datagrams_received += u64::from(matches!(heard, Heard::Voice(_)));
        self.hear(radio, heard, Via::Unicast, cx);
    }

    /// Acts on what has come on the call's subchannel.
    pub(crate) fn handle_multicast(&mut self, heard: &Heard, cx: &mut Context<'_>) {
        cx.tally.counts.datagrams_received += u64::from(matches!(heard, Heard::Voice(_)));
        for radio in self.plan.listeners() {
            self.hear(radio, heard, Via::Mbms, cx);
        }
    }

    /// When the burst in progress is to end.
    pub(crate) fn talks_until(&self) -> Option<Instant> {
        self.voices.first().map(|voice| voice.until.min(self.end))
    }

    /// Whether every radio has released the floor, and knows that it is idle.
    pub(crate) fn is_at_rest(&self) -> bool {
        self.busy.is_empty() && self.voices.is_empty() && self.receivers.iter().all(|it| it.believes_idle)
    }

    /// The last check of a run.
    pub(crate) fn finish(&self, tally: &mut Tally) {
        if !self.is_at_rest() {
            tally.fault(Fault::StuckFloor);
        }
    }

    fn next_press(&self) -> Option<Instant> {
        self.script.peek().and_then(|press| self.start.checked_add(press.at)).filter(|at| *at < self.end)
    }

    /// Starts a burst. Its frames keep the phase of the press, which is random. In the phase of the grant, the frames of
    /// many calls would bunch as the server's answers do.
    fn start_voice(&mut self, Press { at, radio, length }: Press, now: Instant) {
        let into_frame = nanoseconds(now.saturating_duration_since(self.start + at)) % nanoseconds(FRAME);
        let next = now + FRAME.saturating_sub(Duration::from_nanos(into_frame));
        self.voices.push(Voice { radio, next, until: next + length, burst: self.bursts, frames: 0 });
        self.bursts += 1;
    }

    fn speak(&mut self, index: usize, cx: &mut Context<'_>) {
        let voice = &mut self.voices[index];
        let radio = voice.radio;
        if voice.next >= voice.until.min(self.end) {
            self.stop_voice(radio, cx.now);
            return self.release(radio, cx);
        }
        let frame = Frame {
            talker: RadioId { call: self.number, radio },
            number: self.frames,
            burst: voice.burst,
            place: voice.frames,
            sent: nanoseconds(cx.now.saturating_duration_since(self.start)),
        };
        (cx.send)(radio, Port::Media, &frame.to_bytes());
        voice.next += FRAME;
        self.frames = self.frames.wrapping_add(1);
        voice.frames += 1;
        self.note_sent();
        let counts = &mut cx.tally.counts;
        let listeners = self.listeners();
        counts.packets_sent += 1;
        counts.voice.expected += listeners;
        counts.emergency_voice.expected += listeners * u64::from(self.plan.is_emergency);
    }

    fn stop_voice(&mut self, radio: u16, now: Instant) {
        if self.voices.extract_if(.., |voice| voice.radio == radio).count() > 0 {
            self.released = Some((radio, now));
        }
    }

    /// How many radios should hear a talker.
    fn listeners(&self) -> u64 {
        self.plan.radios.saturating_sub(1).into()
    }
}

/// Whether a Message Sequence Number comes after another, if there is one.
fn is_after(number: u16, other: Option<u16>) -> bool {
    other.is_some_and(|other| number.wrapping_sub(other).cast_signed() > 0)
}
