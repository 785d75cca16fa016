//! The radios that press: each is a real floor participant, and each answer is checked against what the others did.

use std::time::{Duration, Instant};

use mcptt_client::{Config, FloorParticipant, Notification, State};
use mcptt_wire::mcpt::{DenyCause, Kind, Message, RevokeCause};

use super::{Call, Context, Port, is_after};
use crate::Fault;
use crate::plan::{QUEUE_DEPTH, RadioId, Role};
use crate::script::Press;

/// By then a Floor Revoke that was lost has been repeated.
const REVOKED_WITHIN: Duration = Duration::from_millis(1500);

/// A radio's latest press.
#[derive(Debug)]
pub(super) struct Button {
    participant: FloorParticipant,
    press: Press,
    /// Which of its presses this is.
    serial: u32,
    asked: Instant,
    /// The most other radios that were busy while it waited for its first answer.
    rivals: usize,
    /// When it heard that it has to wait.
    queued: Option<Instant>,
    is_granted: bool,
    /// The call's latest Message Sequence Number when it pressed, and once the press is over, that of its end.
    /// Sockets are read in any order, so only numbers tell which burst a message is about.
    edge: Option<u16>,
    /// That of a Floor Taken for this press.
    announced: Option<u16>,
}

impl Button {
    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.participant.poll_timeout()
    }

    /// The press that a message which arrived then is about, and its time if it found the floor idle.
    pub(super) fn press_by(&self, arrival: Instant) -> (u32, Option<Instant>) {
        if arrival < self.asked {
            return (self.serial.wrapping_sub(1), None);
        }
        (self.serial, Some(self.asked).filter(|_| self.rivals == 0))
    }

    /// Since when it has been in the queue, if it still is.
    pub(super) fn waiting_since(&self) -> Option<Instant> {
        self.queued.filter(|_| self.participant.state() == State::Queued)
    }
}

impl Call {
    /// If that radio is busy, the next free one presses in its place.
    pub(super) fn press(&mut self, press: Press, cx: &mut Context<'_>) {
        let mut in_turn = (press.radio..self.plan.radios).chain(0..press.radio);
        let Some(radio) = in_turn.find(|radio| !self.busy.contains(radio)) else { return };
        let (id, rivals) = (RadioId { call: self.number, radio }, self.busy.len());
        for other in &self.busy {
            if let Some(other) =
                self.buttons.get_mut(other).filter(|it| it.participant.state() == State::PendingRequest)
            {
                other.rivals = other.rivals.max(rivals);
            }
        }
        let mut config = Config::new(id.user(), id.ssrc());
        config.priority = Some(Role::of(radio).priority());
        let mut participant = FloorParticipant::new(cx.now, config);
        participant.press(cx.now);
        let serial = self.buttons.get(&radio).map_or(0, |last| last.serial.wrapping_add(1));
        let press = Press { radio, ..press };
        let (asked, edge) = (cx.now, self.latest);
        let button = Button {
            participant,
            press,
            serial,
            asked,
            rivals,
            queued: None,
            is_granted: false,
            edge,
            announced: None,
        };
        self.buttons.insert(radio, button);
        cx.tally.counts.requests += 1;
        self.follow(radio, cx.now, cx);
    }

    /// A burst has had its length.
    pub(super) fn release(&mut self, radio: u16, cx: &mut Context<'_>) {
        self.watch_queue(cx.now);
        let has_waited =
            |other: &Button| other.waiting_since().is_some_and(|since| since + REVOKED_WITHIN < cx.now);
        if self.supervisors_over(radio).any(has_waited) && !self.has_had_outage() {
            cx.tally.fault(Fault::NoPreemption);
        }
        if let Some(button) = self.buttons.get_mut(&radio) {
            button.participant.release(cx.now);
            self.follow(radio, cx.now, cx);
        }
    }

    pub(super) fn repeat_messages(&mut self, cx: &mut Context<'_>) {
        for radio in self.busy.clone() {
            if let Some(button) = self.buttons.get_mut(&radio) {
                let was_releasing = button.participant.state() == State::PendingRelease;
                button.participant.handle_timeout(cx.now);
                if was_releasing && button.participant.state() != State::PendingRelease {
                    self.note_outage();
                }
                self.follow(radio, cx.now, cx);
            }
        }
    }

    /// Gives a floor message to a radio's participant, if it has ever pressed.
    pub(super) fn answer(
        &mut self,
        radio: u16,
        message: &Message,
        arrival: Instant,
        cx: &mut Context<'_>,
    ) -> Result<(), Fault> {
        let is_grant = message.kind == Kind::Granted;
        let Some(button) = self.buttons.get_mut(&radio) else {
            return if is_grant { Err(Fault::UnaskedGrant) } else { Ok(()) };
        };
        if arrival < button.asked || !is_grant && !self.busy.contains(&radio) {
            return Ok(());
        }
        // A radio that has given up waiting may still be granted. Then its participant hands the floor back.
        let is_repeat = is_grant && std::mem::replace(&mut button.is_granted, true);
        if is_grant && !self.is_unsure && !self.busy.contains(&radio) {
            return Err(Fault::UnaskedGrant);
        } else if is_repeat && !self.is_unsure {
            return Ok(());
        }
        button.participant.handle_message(cx.now, message);
        self.follow(radio, arrival, cx);
        Ok(())
    }

    /// Carries out what a participant wants after an input that came at `time`.
    fn follow(&mut self, radio: u16, time: Instant, cx: &mut Context<'_>) {
        let Some(Button { participant, .. }) = self.buttons.get_mut(&radio) else { return };
        while let Some(Ok(datagram)) = participant.poll_transmit().map(|message| message.encode()) {
            (cx.send)(radio, Port::Floor, &datagram);
        }
        let (state, notifications) =
            (participant.state(), std::iter::from_fn(|| participant.poll_notification()));
        for notification in notifications.collect::<Vec<_>>() {
            if let Some(fault) = self.judge(radio, &notification, time, cx) {
                cx.tally.fault(fault);
            }
        }
        if state != State::HasPermission {
            self.stop_voice(radio, cx.now);
        }
        if state != State::HasNoPermission {
            self.busy.insert(radio);
        } else if let Some(button) = self.buttons.get_mut(&radio).filter(|_| self.busy.remove(&radio)) {
            button.edge = self.latest;
        }
    }

    /// A Floor Taken must be for a press that was not over by its number.
    pub(super) fn judge_taken(&mut self, talker: u16, number: Option<u16>) -> Result<&Button, Fault> {
        let button = self.buttons.get_mut(&talker).ok_or(Fault::FalseTalker)?;
        if number.is_some_and(|number| is_after(number, button.edge)) && !self.is_unsure {
            if !self.busy.contains(&talker) {
                return Err(Fault::FalseTalker);
            }
            button.announced = number;
        }
        Ok(button)
    }

    /// A Floor Idle must not follow the Floor Taken of a radio that is still talking.
    pub(super) fn judge_idle(&self, number: Option<u16>) -> Result<(), Fault> {
        let mut talkers = self.voices.iter().filter_map(|voice| self.buttons.get(&voice.radio));
        let is_false = number.is_some_and(|number| talkers.any(|talker| is_after(number, talker.announced)));
        if is_false && !self.is_unsure { Err(Fault::FalseIdle) } else { Ok(()) }
    }

    fn judge(
        &mut self,
        radio: u16,
        notification: &Notification,
        time: Instant,
        cx: &mut Context<'_>,
    ) -> Option<Fault> {
        let (button, counts) = (self.buttons.get_mut(&radio)?, &mut cx.tally.counts);
        let (rivals, can_queue) = (button.rivals, Role::of(radio) != Role::CannotQueue);
        let is_answer =
            matches!(notification, Notification::Granted | Notification::Queued(_) | Notification::Denied(_));
        if is_answer && button.queued.is_none() {
            cx.tally.answer.time(time.saturating_duration_since(button.asked));
        }
        let fault = match *notification {
            Notification::Granted => return self.judge_grant(radio, time, cx),
            Notification::TimedOut => {
                self.is_unsure = true;
                return Some(Fault::Unanswered);
            }
            Notification::Queued(_) if button.queued.is_none() => {
                button.queued = Some(time);
                counts.queued += 1;
                (rivals == 0 || !can_queue).then_some(Fault::WrongAnswer)
            }
            Notification::Denied(cause) => {
                counts.denied += 1;
                let is_right = match cause {
                    DenyCause::ANOTHER_HAS_PERMISSION => rivals > 0 && !can_queue,
                    DenyCause::QUEUE_FULL => rivals > QUEUE_DEPTH,
                    // The server may have a limit on talkers.
                    _ => cause == DenyCause::NO_RESOURCES,
                };
                (!is_right).then_some(Fault::WrongAnswer)
            }
            // Its node is cut off from the others.
            Notification::Revoked(RevokeCause::NO_RESOURCES) => {
                self.note_cut_off(radio);
                None
            }
            Notification::Revoked(cause) if self.voices.iter().any(|voice| voice.radio == radio) => {
                let is_right =
                    cause == RevokeCause::PREEMPTED && self.supervisors_over(radio).next().is_some();
                counts.preempted += u64::from(is_right);
                (!is_right).then_some(Fault::WrongRevoke)
            }
            _ => None,
        };
        fault.filter(|_| !self.is_unsure)
    }

    fn judge_grant(&mut self, radio: u16, arrival: Instant, cx: &mut Context<'_>) -> Option<Fault> {
        let &Button { press, asked, queued, .. } = self.buttons.get(&radio)?;
        self.watch_queue(arrival);
        let is_held = self.is_second_talker(radio, arrival);
        let released = self.released.map(|(_, released)| released).filter(|released| *released > asked);
        // It was certainly in the queue when the floor fell free, and ranks higher or was there first.
        let is_ahead = |other: &Button| {
            let (own, theirs) = (Role::of(radio).priority(), Role::of(other.press.radio).priority());
            other.waiting_since().is_some_and(|since| {
                theirs >= own && since < asked
                    || theirs > own && released.is_some_and(|released| since < released)
            })
        };
        let has_jumped = self.others(radio).any(is_ahead);
        match released {
            Some(released) => cx.tally.handover.time(arrival.saturating_duration_since(released)),
            None if queued.is_none() => cx.tally.access.time(arrival - asked),
            None => {}
        }
        cx.tally.counts.granted += 1;
        cx.tally.counts.taken.expected += self.listeners();
        self.start_voice(press, cx.now);
        is_held.then_some(Fault::TwoTalkers).or((has_jumped && !self.is_unsure).then_some(Fault::QueueJumped))
    }

    /// The busy radios but this one.
    fn others(&self, radio: u16) -> impl Iterator<Item = &Button> {
        self.busy.iter().filter(move |other| **other != radio).filter_map(|other| self.buttons.get(other))
    }

    /// Those of them that pre-empt it.
    fn supervisors_over(&self, radio: u16) -> impl Iterator<Item = &Button> {
        self.others(radio)
            .filter(move |other| Role::of(other.press.radio).priority() > Role::of(radio).priority())
    }
}
