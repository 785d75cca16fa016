//! What every radio hears: voice, Floor Taken and Floor Idle.

use std::time::{Duration, Instant};

use mcptt_client::Via;
use mcptt_wire::mcpt::{Kind, Message};

use super::{Call, Context, Heard, is_after};
use crate::Fault;
use crate::frame::Frame;
use crate::plan::RadioId;

#[derive(Debug, Clone)]
pub(super) struct Ear {
    /// One more than the highest frame number that it has had.
    next_frame: u32,
    /// Which of the frames before that it has had, the highest in bit 0.
    frames: u128,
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
        Self { next_frame: 0, frames: 0, numbers: [None; 2], told: None, believes_idle: true, newest: start }
    }

    pub(super) fn believes_idle(&self) -> bool {
        self.believes_idle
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
        let (ear, counts) = (&mut self.ears[usize::from(radio)], &mut cx.tally.counts);
        // A subchannel brings a talker its own voice.
        if is_own {
            return Ok(());
        } else if let Some(skipped) = frame.number.checked_sub(ear.next_frame) {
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
            let last = &mut self.ears[usize::from(radio)].numbers[via as usize];
            if last.is_some_and(|last| is_after(last, Some(number))) {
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
