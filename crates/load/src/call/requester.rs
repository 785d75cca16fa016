//! The radios that request the floor. Each runs a real floor participant, and each answer that it gets is checked against
//! what the other radios did.

use std::time::{Duration, Instant};

use mcptt_client::{Config, FloorParticipant, Notification, State};
use mcptt_wire::mcpt::{DenyCause, Kind, Message, RevokeCause};

use super::{Call, Context, Port, Verdict, is_after};
use crate::Fault;
use crate::plan::{QUEUE_DEPTH, RadioId, Role};
use crate::script::Press;

/// Within this time a server repeats a Floor Revoke that was lost.
const REVOKED_WITHIN: Duration = Duration::from_millis(1500);

/// A radio's floor participant, and its latest press.
#[derive(Debug)]
pub(super) struct Requester {
    pub(super) participant: FloorParticipant,
    press: Press,
    /// Counts the radio's presses.
    serial: u32,
    asked: Instant,
    /// The most other radios that were busy while the request waited for its first answer.
    contenders: usize,
    /// When the radio heard that its request is queued.
    queued: Option<Instant>,
    is_granted: bool,
    /// The call's latest Message Sequence Number at the press, and once the press is over, at its end. Sockets are read in
    /// any order, so only these numbers tell which burst a message is about.
    boundary: Option<u16>,
    /// The Message Sequence Number of a Floor Taken for this press.
    announced: Option<u16>,
}

impl Requester {
    /// The serial of the press that a message with this arrival time is about, and the press's time if the floor was idle.
    pub(super) fn press_by(&self, arrival: Instant) -> (u32, Option<Instant>) {
        if arrival < self.asked {
            return (self.serial.wrapping_sub(1), None);
        }
        (self.serial, Some(self.asked).filter(|_| self.contenders == 0))
    }

    /// Since when the request has been in the queue, if it still is.
    pub(super) fn waiting_since(&self) -> Option<Instant> {
        self.queued.filter(|_| self.participant.state() == State::Queued)
    }
}

impl Call {
    /// Requests the floor. If the press's radio is busy, the next free radio presses instead.
    pub(super) fn press(&mut self, press: Press, cx: &mut Context<'_>) {
        let mut in_turn = (press.radio..self.plan.radios).chain(0..press.radio);
        let Some(radio) = in_turn.find(|radio| !self.busy.contains(radio)) else { return };
        let id = RadioId { call: self.number, radio };
        let contenders = self.busy.len();
        for other in &self.busy {
            if let Some(other) =
                self.requesters.get_mut(other).filter(|it| it.participant.state() == State::PendingRequest)
            {
                other.contenders = other.contenders.max(contenders);
            }
        }
        let mut config = Config::new(id.user(), id.ssrc());
        config.priority = Some(Role::of(radio).priority());
        let mut participant = FloorParticipant::new(cx.now, config);
        participant.press(cx.now);
        let serial = self.requesters.get(&radio).map_or(0, |last| last.serial.wrapping_add(1));
        let requester = Requester {
            participant,
            press: Press { radio, ..press },
            serial,
            asked: cx.now,
            contenders,
            queued: None,
            is_granted: false,
            boundary: self.latest,
            announced: None,
        };
        self.requesters.insert(radio, requester);
        cx.tally.counts.requests += 1;
        self.follow(radio, cx);
    }

    /// Releases the floor at the planned end of a burst.
    pub(super) fn release(&mut self, radio: u16, cx: &mut Context<'_>) {
        self.check_queue(cx.now);
        let has_waited =
            |other: &Requester| other.waiting_since().is_some_and(|since| since + REVOKED_WITHIN < cx.now);
        if self.supervisors_over(radio).any(has_waited) && !self.has_had_outage() {
            cx.tally.fault(Fault::NoPreemption);
        }
        if let Some(requester) = self.requesters.get_mut(&radio) {
            requester.participant.release(cx.now);
            self.follow(radio, cx);
        }
    }

    pub(super) fn repeat_messages(&mut self, cx: &mut Context<'_>) {
        for radio in self.busy.clone() {
            if let Some(requester) = self.requesters.get_mut(&radio) {
                let was_releasing = requester.participant.state() == State::PendingRelease;
                requester.participant.handle_timeout(cx.now);
                if was_releasing && requester.participant.state() != State::PendingRelease {
                    self.note_outage();
                }
                self.follow(radio, cx);
            }
        }
    }

    /// Gives a floor message to a radio's participant, if the radio has ever pressed.
    pub(super) fn answer(&mut self, radio: u16, message: &Message, cx: &mut Context<'_>) -> Verdict {
        let is_grant = message.kind == Kind::Granted;
        let Some(requester) = self.requesters.get_mut(&radio) else {
            return if is_grant { Err(Fault::UnaskedGrant) } else { Ok(()) };
        };
        if cx.arrival < requester.asked || !is_grant && !self.busy.contains(&radio) {
            return Ok(());
        }
        // A radio that has given up waiting may still be granted. Then its participant hands the floor back.
        let is_repeat = is_grant && std::mem::replace(&mut requester.is_granted, true);
        if is_grant && !self.is_unsure && !self.busy.contains(&radio) {
            return Err(Fault::UnaskedGrant);
        } else if is_repeat && !self.is_unsure {
            return Ok(());
        }
        requester.participant.handle_message(cx.now, message);
        self.follow(radio, cx);
        Ok(())
    }

    /// Sends a participant's messages and checks its notifications.
    fn follow(&mut self, radio: u16, cx: &mut Context<'_>) {
        let Some(Requester { participant, .. }) = self.requesters.get_mut(&radio) else { return };
        while let Some(Ok(datagram)) = participant.poll_transmit().map(|message| message.encode()) {
            (cx.send)(radio, Port::Floor, &datagram);
        }
        let state = participant.state();
        let notifications = std::iter::from_fn(|| participant.poll_notification());
        for notification in notifications.collect::<Vec<_>>() {
            if let Some(fault) = self.judge(radio, &notification, cx) {
                cx.tally.fault(fault);
            }
        }
        if state != State::HasPermission {
            self.stop_voice(radio, cx.now);
        }
        if state != State::HasNoPermission {
            self.busy.insert(radio);
        } else if let Some(requester) = self.requesters.get_mut(&radio).filter(|_| self.busy.remove(&radio)) {
            requester.boundary = self.latest;
        }
    }

    /// A Floor Taken must be for a press that, by the message's sequence number, was not yet over.
    pub(super) fn judge_taken(&mut self, talker: u16, number: Option<u16>) -> Result<&Requester, Fault> {
        let requester = self.requesters.get_mut(&talker).ok_or(Fault::FalseTalker)?;
        if number.is_some_and(|number| is_after(number, requester.boundary)) && !self.is_unsure {
            if !self.busy.contains(&talker) {
                return Err(Fault::FalseTalker);
            }
            requester.announced = number;
        }
        Ok(requester)
    }

    /// A Floor Idle must not follow the Floor Taken of a radio that is still talking.
    pub(super) fn judge_idle(&self, number: Option<u16>) -> Verdict {
        let mut talkers = self.voices.iter().filter_map(|voice| self.requesters.get(&voice.radio));
        let is_false = number.is_some_and(|number| talkers.any(|talker| is_after(number, talker.announced)));
        if is_false && !self.is_unsure { Err(Fault::FalseIdle) } else { Ok(()) }
    }

    fn judge(&mut self, radio: u16, notification: &Notification, cx: &mut Context<'_>) -> Option<Fault> {
        let requester = self.requesters.get_mut(&radio)?;
        let counts = &mut cx.tally.counts;
        let contenders = requester.contenders;
        let can_queue = Role::of(radio) != Role::CannotQueue;
        let is_answer =
            matches!(notification, Notification::Granted | Notification::Queued(_) | Notification::Denied(_));
        if is_answer && requester.queued.is_none() {
            cx.tally.answer.time(cx.arrival.saturating_duration_since(requester.asked));
        }
        let fault = match *notification {
            Notification::Granted => return self.judge_grant(radio, cx),
            Notification::TimedOut => {
                self.is_unsure = true;
                return Some(Fault::Unanswered);
            }
            Notification::Queued(_) if requester.queued.is_none() => {
                requester.queued = Some(cx.arrival);
                counts.queued += 1;
                (contenders == 0 || !can_queue).then_some(Fault::WrongAnswer)
            }
            Notification::Denied(cause) => {
                counts.denied += 1;
                let is_right = match cause {
                    DenyCause::ANOTHER_HAS_PERMISSION => contenders > 0 && !can_queue,
                    DenyCause::QUEUE_FULL => contenders > QUEUE_DEPTH,
                    // The server may have a limit on talkers.
                    _ => cause == DenyCause::NO_RESOURCES,
                };
                (!is_right).then_some(Fault::WrongAnswer)
            }
            // This cause says that the radio's node is cut off from the cluster.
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

    fn judge_grant(&mut self, radio: u16, cx: &mut Context<'_>) -> Option<Fault> {
        let &Requester { press, asked, queued, .. } = self.requesters.get(&radio)?;
        self.check_queue(cx.arrival);
        let is_held = self.is_second_talker(radio, cx.arrival);
        let released = self.released.map(|(_, released)| released).filter(|released| *released > asked);
        // Another request is ahead if it was queued first at no lower priority, or has a higher priority and was queued
        // before the floor fell free.
        let is_ahead = |other: &Requester| {
            let own = Role::of(radio).priority();
            let theirs = Role::of(other.press.radio).priority();
            other.waiting_since().is_some_and(|since| {
                theirs >= own && since < asked
                    || theirs > own && released.is_some_and(|released| since < released)
            })
        };
        let has_jumped = self.others(radio).any(is_ahead);
        match released {
            Some(released) => cx.tally.handover.time(cx.arrival.saturating_duration_since(released)),
            None if queued.is_none() => cx.tally.access.time(cx.arrival - asked),
            None => {}
        }
        cx.tally.counts.granted += 1;
        cx.tally.counts.taken.expected += self.listeners();
        self.start_voice(press, cx.now);
        is_held.then_some(Fault::TwoTalkers).or((has_jumped && !self.is_unsure).then_some(Fault::QueueJumped))
    }

    /// The busy radios other than `radio`.
    fn others(&self, radio: u16) -> impl Iterator<Item = &Requester> {
        self.busy.iter().filter(move |other| **other != radio).filter_map(|other| self.requesters.get(other))
    }

    /// The busy radios whose priority pre-empts `radio`.
    fn supervisors_over(&self, radio: u16) -> impl Iterator<Item = &Requester> {
        self.others(radio)
            .filter(move |other| Role::of(other.press.radio).priority() > Role::of(radio).priority())
    }
}
