//! The checks on what every radio receives: voice, Floor Taken and Floor Idle.

use std::time::{Duration, Instant};

use mcptt_client::Via;
use mcptt_wire::mcpt::{Kind, Message};

use super::{Call, Context, Heard, Verdict, is_after};
use crate::Fault;
use crate::frame::{FRAME, Frame};
use crate::plan::RadioId;
use crate::tally::Tally;

/// How long after a burst's start the end of the burst before may still arrive, as by another route.
const OVERLAP: Duration = Duration::from_millis(100);

/// The newest burst that a radio has heard.
#[derive(Debug, Clone, Copy)]
struct Burst {
    /// The first frame of the burst that has arrived, and when it did.
    first: Frame,
    arrival: Instant,
    /// The `place` of the frame that is due.
    next_place: u32,
    /// An older burst has been heard during this one, and counted as a fault.
    is_disturbed: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Receiver {
    /// One more than the highest frame number received.
    next_frame: u32,
    /// Which of the frames before `next_frame` have been received, the highest in bit 0.
    frames: u128,
    burst: Option<Burst>,
    /// The latest Message Sequence Number by unicast and by MBMS, indexed by [`Via`], since the two sockets are read in any
    /// order.
    numbers: [Option<u16>; 2],
    /// The last burst that a Floor Taken has announced: its talker, and the serial of the talker's press.
    told: Option<(u16, u32)>,
    pub(super) believes_idle: bool,
    /// When the radio's newest floor message arrived.
    newest: Instant,
}

impl Receiver {
    pub(super) fn new(start: Instant) -> Self {
        Self {
            next_frame: 0,
            frames: 0,
            burst: None,
            numbers: [None; 2],
            told: None,
            believes_idle: true,
            newest: start,
        }
    }

    /// Times the gaps in the newest burst, and detects an older burst that goes on beside it.
    fn follow_burst(&mut self, frame: &Frame, arrival: Instant, tally: &mut Tally) {
        self.burst.take_if(|burst| burst.first.burst < frame.burst);
        let burst =
            self.burst.get_or_insert(Burst { first: *frame, arrival, next_place: 0, is_disturbed: false });
        if frame.burst < burst.first.burst {
            let is_over_it = frame.sent > burst.first.sent || arrival > burst.arrival + OVERLAP;
            if is_over_it && !std::mem::replace(&mut burst.is_disturbed, true) {
                tally.fault(Fault::TwoVoices);
            }
        } else if let Some(missed) = frame.place.checked_sub(burst.next_place) {
            burst.next_place = frame.place.saturating_add(1);
            if missed > 0 {
                tally.voice_gap.time(FRAME * missed);
            }
        }
    }
}

impl Call {
    pub(super) fn hear(&mut self, radio: u16, heard: &Heard, via: Via, cx: &mut Context<'_>) {
        let outcome = match heard {
            Heard::Voice(frame) => self.hear_voice(radio, frame, via, cx),
            Heard::Control(mcptt_wire::Message::Floor(message)) => self.hear_message(radio, message, via, cx),
            Heard::Control(_) => Err(Fault::Damaged),
        };
        outcome.unwrap_or_else(|fault| cx.tally.fault(fault));
    }

    fn hear_voice(&mut self, radio: u16, frame: &Frame, via: Via, cx: &mut Context<'_>) -> Verdict {
        let is_own = frame.talker.radio == radio;
        if frame.talker.call != self.number || is_own && via == Via::Unicast {
            return Err(Fault::Misdelivered);
        }
        // A subchannel brings a talker its own voice.
        if is_own {
            return Ok(());
        }
        self.note_heard(radio, frame, cx.arrival, cx.tally);
        let receiver = &mut self.receivers[usize::from(radio)];
        receiver.follow_burst(frame, cx.arrival, cx.tally);
        let counts = &mut cx.tally.counts;
        if let Some(skipped) = frame.number.checked_sub(receiver.next_frame) {
            receiver.frames = receiver.frames.unbounded_shl(skipped.saturating_add(1)) | 1;
            receiver.next_frame = frame.number.saturating_add(1);
        } else {
            let bit = 1u128.unbounded_shl(receiver.next_frame - frame.number - 1);
            if receiver.frames & bit != 0 {
                return Err(Fault::Duplicate);
            }
            counts.reordered += 1;
            // A frame over two seconds behind the newest counts as lost, since it cannot be told from a duplicate.
            if bit == 0 {
                return Ok(());
            }
            receiver.frames |= bit;
        }
        counts.voice.delivered += 1;
        counts.emergency_voice.delivered += u64::from(self.plan.is_emergency);
        let since_start = cx.arrival.saturating_duration_since(self.start);
        cx.tally.voice.time(since_start.saturating_sub(Duration::from_nanos(frame.sent)));
        Ok(())
    }

    fn hear_message(&mut self, radio: u16, message: &Message, via: Via, cx: &mut Context<'_>) -> Verdict {
        if let Some(number) = message.sequence_number() {
            self.check_number(number);
            let last = &mut self.receivers[usize::from(radio)].numbers[via as usize];
            // The call's numbers may have gone half way round while this radio's node was down.
            if [*last, self.latest].iter().all(|newer| newer.is_some_and(|it| is_after(it, Some(number)))) {
                return Err(Fault::StaleState);
            }
            *last = Some(number);
            self.latest = self.latest.filter(|latest| is_after(*latest, Some(number))).or(Some(number));
        }
        match message.kind {
            Kind::Taken => self.hear_taken(radio, message, cx)?,
            Kind::Idle => self.judge_idle(message.sequence_number())?,
            _ => {}
        }
        let receiver = &mut self.receivers[usize::from(radio)];
        if via == Via::Mbms && cx.arrival < receiver.newest {
            return Ok(());
        }
        if cx.arrival >= receiver.newest && matches!(message.kind, Kind::Idle | Kind::Taken | Kind::Granted) {
            receiver.believes_idle = message.kind == Kind::Idle;
        }
        receiver.newest = receiver.newest.max(cx.arrival);
        self.answer(radio, message, cx)
    }

    fn hear_taken(&mut self, radio: u16, taken: &Message, cx: &mut Context<'_>) -> Verdict {
        let talker = taken.granted_party().and_then(RadioId::from_user).filter(|it| it.call == self.number);
        let talker = talker.ok_or(Fault::FalseTalker)?.radio;
        let (press, asked) = self.judge_taken(talker, taken.sequence_number())?.press_by(cx.arrival);
        if talker != radio
            && self.receivers[usize::from(radio)].told.replace((talker, press)) != Some((talker, press))
        {
            cx.tally.counts.taken.delivered += 1;
            if let Some(asked) = asked {
                cx.tally.taken.time(cx.arrival - asked);
            }
        }
        Ok(())
    }
}
