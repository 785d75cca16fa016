//! A radio that has no server: what the steps do to it, and what it reports.

mod lines;
mod repeats;

use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use mcptt_client::Notification;
use mcptt_client::off_network::{CallState, Event, Message, Radio, Settings, State};
use mcptt_wire::mcpt::Kind;

use self::repeats::Repeats;
use super::line::{Direction, Line};
use super::radio::Report;
use super::{Observation, Step, User};

/// How long a radio that leaves may go on repeating its release or its hand-over.
const LINGER: Duration = Duration::from_millis(500);

/// How much a radio prints.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    All,
    /// Not the messages that it receives, which the other radios of the same output have printed as they sent them.
    Sent,
}

pub(crate) struct OffNetwork {
    radio: Radio,
    /// Each press starts a broadcast.
    pub(crate) broadcasts: bool,
    detail: Detail,
    repeats: Repeats,
    /// The last floor message that was printed since the radio last waited. It may say all that a notification does.
    printed: Option<Kind>,
    /// The state of the call that was last reported.
    call: CallState,
}

impl OffNetwork {
    /// Opens a radio on the interface that has the address `local`, and has it call.
    pub(crate) fn open(user: &User, settings: Settings, local: IpAddr, detail: Detail) -> io::Result<Self> {
        let mut radio = Radio::open(settings, user.keys[0].as_ref(), local)?;
        radio.client().call(Instant::now());
        let repeats = Repeats::default();
        Ok(Self { radio, broadcasts: false, detail, repeats, printed: None, call: CallState::Idle })
    }

    /// Takes a step that is an input to floor control.
    pub(crate) fn act(&mut self, step: &Step) {
        self.repeats.forget_requests();
        let now = Instant::now();
        let client = self.radio.client();
        match step {
            Step::Toggle if client.wants_floor() => client.release(now),
            Step::Press | Step::Toggle if self.broadcasts => client.broadcast(now),
            Step::Press | Step::Toggle => client.press(now),
            Step::Release => client.release(now),
            Step::Position => client.ask_position(now),
            _ => {}
        }
    }

    pub(super) fn is_queued(&mut self) -> bool {
        let client = self.radio.client();
        client.participant().is_some_and(|participant| participant.state() == State::Queued)
            || client.ranked().is_some_and(|ranked| ranked.state() == mcptt_client::State::Queued)
    }

    pub(super) async fn next(&mut self) -> Report {
        if let Some(report) = self.flush() {
            return report;
        }
        let event = self.radio.next().await;
        self.report(event)
    }

    pub(super) fn flush(&mut self) -> Option<Report> {
        let event = self.radio.flush();
        self.printed.take_if(|_| event.is_none());
        event.map(|event| self.report(event))
    }

    /// Gives up the floor, lets the others learn of that, and leaves the call.
    pub(super) async fn leave(mut self, mut print: impl FnMut(Line)) {
        self.radio.client().release(Instant::now());
        let linger = async {
            while self.radio.client().is_releasing() {
                self.next().await.line.map(&mut print);
            }
        };
        let _ = tokio::time::timeout(LINGER, linger).await;
        self.radio.client().leave(Instant::now());
        std::iter::from_fn(|| self.flush()).filter_map(|report| report.line).for_each(&mut print);
        if self.detail == Detail::All {
            print(lines::counts(self.radio.client().counts()));
        }
    }

    fn report(&mut self, event: Event) -> Report {
        let own = self.radio.client().settings().floor.ssrc;
        let observation = match &event {
            Event::Notified(Notification::Taken(_)) => Some(Observation::Taken),
            Event::Notified(Notification::Arbitrator(Some(it))) if it.id == own => Some(Observation::Elected),
            Event::Call(CallState::InCall(_)) => Some(Observation::InCall),
            Event::Notified(notification) => Observation::of(notification),
            Event::Hearing(_) => Some(Observation::Voice),
            _ => None,
        };
        let shows_all = self.detail == Detail::All;
        let line = match event {
            Event::Sent(message) => self.message(Direction::Out, &message),
            Event::Received(message) if shows_all => self.message(Direction::In, &message),
            Event::Notified(Notification::Neighbour(_)) if !shows_all => None,
            Event::Notified(notification) if !self.has_printed(&notification) => {
                lines::notification(&notification, own)
            }
            Event::Call(state) => lines::call(&std::mem::replace(&mut self.call, state), &self.call),
            Event::Speaking(ssrc) => Some(Line::voice(Direction::Out, ssrc)),
            Event::Hearing(ssrc) => Some(Line::voice(Direction::In, ssrc)),
            Event::Ignored(reason, from) => Some(lines::ignored(reason, from)),
            Event::NetworkError(error) => Some(lines::network_error(&error)),
            _ => None,
        };
        Report { line, observation }
    }

    fn message(&mut self, direction: Direction, message: &Message) -> Option<Line> {
        let line = lines::message(direction, message)?;
        let is_printed = self.repeats.admits(Instant::now(), message, &line);
        if let Message::Floor(message) = message {
            self.printed = is_printed.then_some(message.kind);
        }
        is_printed.then_some(line)
    }

    /// Whether the line of a floor message has just said the same.
    fn has_printed(&self, notification: &Notification) -> bool {
        matches!(
            (notification, self.printed),
            (Notification::Granted | Notification::Taken(_), Some(Kind::Granted | Kind::Taken))
                | (Notification::Queued(_), Some(Kind::Granted | Kind::QueuePositionInfo))
                | (Notification::Denied(_), Some(Kind::Deny))
                | (Notification::Idle, Some(Kind::Release))
        )
    }
}
