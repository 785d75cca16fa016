//! What every radio hears: voice, Floor Taken and Floor Idle.

use std::time::{Duration, Instant};

use mcptt_client::Via;
use mcptt_wire::mcpt::{Kind, Message};

use super::{Call, Context, Heard, is_after};
use crate::Fault;
use crate::frame::{FRAME, Frame};
use crate::plan::RadioId;
use crate::tally::Tally;

/// How far the end of a burst may trail the start of the next, as on another way through the network.
const TRAIL: Duration = Duration::from_millis(100);

/// The newest burst that a radio has heard.
#[derive(Debug, Clone, Copy)]
struct Burst {
    /// The first of its frames to come, and when.
    first: Frame,
    arrival: Instant,
    /// The place of the frame that is due.
    next_place: u32,
    /// An older one has been heard over it.
    is_disturbed: bool,
}

#[derive(Debug, Clone)]
pub(super) struct Ear {
    /// One more than the highest frame number that it has had.
    next_frame: u32,
    /// Which of the frames before that it has had, the highest in bit 0.
    frames: u128,
    burst: Option<Burst>,
    /// The latest Message Sequence Number, by [`Via`]. Their sockets are read in any order.
    numbers: [Option<u16>; 2],
    /// The last burst that it was told of: its radio, and which press of that radio.
    told: Option<(u16, u32)>,
    believes_idle: bool,
    /// When the newest of its floor messages arrived.
    newest: Instant,
}

impl Ear {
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

    pub(super) fn believes_idle(&self) -> bool {
        self.believes_idle
    }

    /// Times the gaps in the newest burst, and finds an older one that goes on beside it.
    fn follow_burst(&mut self, frame: &Frame, arrival: Instant, tally: &mut Tally) {
        self.burst.take_if(|burst| burst.first.burst < frame.burst);
        let burst =
            self.burst.get_or_insert(Burst { first: *frame, arrival, next_place: 0, is_disturbed: false });
        if frame.burst < burst.first.burst {
            let is_over_it = frame.sent > burst.first.sent || arrival > burst.arrival + TRAIL;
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
    pub(super) fn hear(&mut self, radio: u16, heard: &Heard, way: (Via, Instant), cx: &mut Context<'_>) {
        let outcome = match heard {
            Heard::Voice(frame) => self.hear_voice(radio, frame, way, cx),
            Heard::Control(mcptt_wire::Message::Floor(message)) => self.hear_message(radio, message, way, cx),
            Heard::Control(_) => Err(Fault::Damaged),
        };
        outcome.unwrap_or_else(|fault| cx.tally.fault(fault));
    }

    fn hear_voice(
        &mut self,
        radio: u16,
        frame: &Frame,
        (via, arrival): (Via, Instant),
        cx: &mut Context<'_>,
    ) -> Result<(), Fault> {
        let is_own = frame.talker.radio == radio;
        if frame.talker.call != self.number || is_own && via == Via::Unicast {
            return Err(Fault::Misdelivered);
        }
        // A subchannel brings a talker its own voice.
        if is_own {
            return Ok(());
        }
        self.watch_heard(radio, frame, arrival, cx.tally);
        let ear = &mut self.ears[usize::from(radio)];
        ear.follow_burst(frame, arrival, cx.tally);
        let counts = &mut cx.tally.counts;
        if let Some(skipped) = frame.number.checked_sub(ear.next_frame) {
            ear.frames = ear.frames.unbounded_shl(skipped.saturating_add(1)) | 1;
            ear.next_frame = frame.number.saturating_add(1);
        } else {
            let bit = 1u128.unbounded_shl(ear.next_frame - frame.number - 1);
            if ear.frames & bit != 0 {
                return Err(Fault::Duplicate);
            }
            counts.reordered += 1;
            // Over two seconds behind the others, it is as good as lost, and may be a duplicate.
            if bit == 0 {
                return Ok(());
            }
            ear.frames |= bit;
        }
        counts.voice.delivered += 1;
        counts.emergency_voice.delivered += u64::from(self.plan.is_emergency);
        let since_start = arrival.saturating_duration_since(self.start);
        cx.tally.voice.time(since_start.saturating_sub(Duration::from_nanos(frame.sent)));
        Ok(())
    }

    fn hear_message(
        &mut self,
        radio: u16,
        message: &Message,
        (via, arrival): (Via, Instant),
        cx: &mut Context<'_>,
    ) -> Result<(), Fault> {
        if let Some(number) = message.sequence_number() {
            self.watch_number(number);
            let last = &mut self.ears[usize::from(radio)].numbers[via as usize];
            // The call's numbers may have gone half way round while this radio's node was down.
            if [*last, self.latest].iter().all(|newer| newer.is_some_and(|it| is_after(it, Some(number)))) {
                return Err(Fault::StaleState);
            }
            *last = Some(number);
            self.latest = self.latest.filter(|latest| is_after(*latest, Some(number))).or(Some(number));
        }
        match message.kind {
            Kind::Taken => self.hear_taken(radio, message, arrival, cx)?,
            Kind::Idle => self.judge_idle(message.sequence_number())?,
            _ => {}
        }
        let ear = &mut self.ears[usize::from(radio)];
        if via == Via::Mbms && arrival < ear.newest {
            return Ok(());
        }
        if arrival >= ear.newest && matches!(message.kind, Kind::Idle | Kind::Taken | Kind::Granted) {
            ear.believes_idle = message.kind == Kind::Idle;
        }
        ear.newest = ear.newest.max(arrival);
        self.answer(radio, message, arrival, cx)
    }

    fn hear_taken(
        &mut self,
        radio: u16,
        taken: &Message,
        arrival: Instant,
        cx: &mut Context<'_>,
    ) -> Result<(), Fault> {
        let talker = taken.granted_party().and_then(RadioId::from_user).filter(|it| it.call == self.number);
        let talker = talker.ok_or(Fault::FalseTalker)?.radio;
        let (press, asked) = self.judge_taken(talker, taken.sequence_number())?.press_by(arrival);
        if talker != radio
            && self.ears[usize::from(radio)].told.replace((talker, press)) != Some((talker, press))
        {
            cx.tally.counts.taken.delivered += 1;
            if let Some(asked) = asked {
                cx.tally.taken.time(arrival - asked);
            }
        }
        Ok(())
    }
}
