//! Plays a message sequence chart against a [`Call`] in fake time.
//!
//! A chart is a list of inputs, each followed by everything that it brings about, in order. Whatever a
//! chart does not list must not happen.
//!
//! | Line | Meaning |
//! |---|---|
//! | `call A B[max=5,noqueue] t3=0s` | starts the call with these participants and this policy |
//! | `given …` | an input whose results other charts cover |
//! | `A joins [..]`, `A becomes [..]`, `A leaves`, `policy …` | call control |
//! | `revoke 6 [A]`, `dequeue A` | an operator |
//! | `A -> Request [5] [emergency]`, `A -> Release [ack]`, `A -> QPR`, `A -> RTP` | from a client |
//! | `A -> RTP from 5ms ago` | a packet that has waited in its socket |
//! | `wait 4s`, `A talks 10s` | time passes; `talks` sends RTP every 100 ms, and then once more |
//! | `A B <- Taken(C) #2` | one message, or one fan-out, with all its recipients |
//! | `@4s` | the time since the call started, for the lines below |
//! | `event Idle`, `refused NoProcedure` | an event of the call; the input had no effect |
//!
//! A message may leave out the words after its first, and an event may be left out altogether in a
//! chart that lists none. RTP that `talks` sends is not listed.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::{Duration, Instant};

use mcptt_controlling::{
    Audience, Call, Config, Event, OnInactivity, Participant, ParticipantId, Received, Refused, Urgency,
};
use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Message, RevokeCause};

const SERVER_SSRC: u32 = 0x5e5e_0000;

pub(crate) fn chart(text: &str) {
    let lines: Vec<_> = text.lines().map(|line| line.split("//").next().unwrap().trim()).collect();
    let lines: Vec<_> = lines.into_iter().filter(|line| !line.is_empty()).collect();
    let mut stage = Stage::new(lines.iter().any(|line| line.starts_with("event ")));
    for step in lines.chunk_by(|_, next| is_output(next)) {
        let (input, expected) = step.split_first().unwrap();
        let actual = stage.play(input.trim_start_matches("given "));
        if input.starts_with("given ") {
            assert!(expected.is_empty() && !actual.iter().any(|line| line.starts_with("refused")), "{input}");
            continue;
        }
        let agrees =
            expected.len() == actual.len() && expected.iter().zip(&actual).all(|(a, b)| describes(a, b));
        assert!(agrees, "after `{input}`\nexpected {expected:#?}\ngot {actual:#?}");
    }
}

fn is_output(line: &str) -> bool {
    line.contains("<-") || ["@", "event ", "refused "].iter().any(|start| line.starts_with(start))
}

/// The same recipients and message, and no detail that is not so.
fn describes(expected: &str, actual: &str) -> bool {
    let words = |text: &str| text.split_whitespace().map(str::to_owned).collect::<Vec<_>>();
    let (Some((to, message)), Some((actual_to, actual_message))) =
        (expected.split_once("<-"), actual.split_once("<-"))
    else {
        return expected == actual;
    };
    let (message, actual_message) = (words(message), words(actual_message));
    words(to) == words(actual_to)
        && message[0] == actual_message[0]
        && message.iter().all(|w| actual_message.contains(w))
}

struct Stage {
    start: Instant,
    now: Instant,
    config: Config,
    call: Call,
    present: BTreeSet<ParticipantId>,
    shows_events: bool,
    seen: Vec<String>,
}

impl Stage {
    fn new(shows_events: bool) -> Self {
        let now = Instant::now();
        let mut config = Config::default();
        config.ssrc = SERVER_SSRC;
        let call = Call::new(now, config, []);
        Self { start: now, now, config, call, present: BTreeSet::new(), shows_events, seen: Vec::new() }
    }

    fn play(&mut self, input: &str) -> Vec<String> {
        let words: Vec<_> = input.split_whitespace().collect();
        if let Err(refused) = self.act(&words) {
            self.seen.push(format!("refused {refused:?}"));
        }
        self.drain();
        std::mem::take(&mut self.seen)
    }

    fn act(&mut self, words: &[&str]) -> Result<(), Refused> {
        let now = self.now;
        match *words {
            ["call", ref rest @ ..] => {
                let (members, rules): (Vec<&str>, _) =
                    rest.iter().partition(|word| word.starts_with(char::is_uppercase));
                self.configure(&rules);
                self.present = members.iter().map(|word| id(word)).collect();
                self.call = Call::new(
                    now,
                    self.config,
                    members.iter().map(|word| (id(word), settings(word, &word[1..]))),
                );
            }
            ["policy", ref rules @ ..] => {
                self.configure(rules);
                self.call.reconfigure(now, self.config.urgency, self.config.policy);
            }
            ["wait", time] => self.wait(duration(time)),
            ["revoke", cause, ref talker @ ..] => {
                self.call.revoke(
                    now,
                    talker.first().map(|name| id(name)),
                    RevokeCause(cause.parse().unwrap()),
                )?;
            }
            ["dequeue", name] => self.call.dequeue(now, id(name))?,
            [name, "joins", ref options @ ..] => {
                self.call.join(now, id(name), settings(name, &options.concat()))?;
                self.present.insert(id(name));
            }
            [name, "becomes", options] => self.call.update(now, id(name), settings(name, options))?,
            [name, "leaves"] => {
                self.present.remove(&id(name));
                self.call.leave(now, id(name))?;
            }
            [name, "talks", time] => {
                let step = Duration::from_millis(100);
                for _ in 0..duration(time).as_millis() / step.as_millis() {
                    self.voice(name, ssrc(name));
                    self.wait(step);
                }
                self.voice(name, ssrc(name));
            }
            [name, "->", "RTP", "from", age, "ago"] => {
                let time = Received { now, arrival: now.checked_sub(duration(age)).unwrap() };
                let audience = self.call.handle_media(time, id(name), ssrc(name));
                self.seen.extend(audience.map(|audience| format!("{} <- RTP({name})", self.names(audience))));
            }
            [name, "->", "RTP", ref other_ssrc @ ..] => {
                let audience = self.voice(name, other_ssrc.first().map_or(ssrc(name), |text| number(text)));
                self.seen.extend(audience.map(|audience| format!("{} <- RTP({name})", self.names(audience))));
            }
            [name, "->", kind, ref details @ ..] => {
                self.call.handle_message(now, id(name), &message(name, kind, details))?;
            }
            _ => panic!("not an input: {words:?}"),
        }
        Ok(())
    }

    fn voice(&mut self, name: &str, ssrc: u32) -> Option<Audience> {
        let audience = self.call.handle_media(self.now, id(name), ssrc);
        self.drain();
        audience
    }

    fn wait(&mut self, time: Duration) {
        let until = self.now + time;
        while let Some(deadline) = self.call.poll_timeout().filter(|deadline| *deadline <= until) {
            self.now = deadline;
            self.call.handle_timeout(deadline);
            let before = self.seen.len();
            self.drain();
            if self.seen.len() > before {
                self.seen.insert(before, format!("@{:?}", deadline - self.start));
            }
        }
        self.now = until;
    }

    fn drain(&mut self) {
        while let Some(transmit) = self.call.poll_transmit() {
            let datagram = transmit.message.encode().unwrap();
            let on_the_wire: Vec<_> = mcptt_wire::decode(&datagram).collect();
            assert_eq!(on_the_wire, [Ok(mcptt_wire::Message::Floor(transmit.message.clone()))]);
            let to = self.names(transmit.to);
            if !to.is_empty() {
                self.seen.push(format!("{to} <- {}", describe(&transmit.message)));
            }
        }
        while let Some(event) = self.call.poll_event() {
            if self.shows_events {
                self.seen.push(format!("event {}", describe_event(event)));
            }
        }
    }

    fn names(&self, audience: Audience) -> String {
        if let Audience::One(only) = audience {
            assert!(self.present.contains(&only), "a message for {}, who has left", name(only));
        }
        let names: Vec<_> =
            self.present.iter().filter(|id| audience.includes(**id)).map(|id| name(*id)).collect();
        names.join(" ")
    }

    fn configure(&mut self, rules: &[&str]) {
        let policy = &mut self.config.policy;
        for rule in rules {
            match rule.split_once('=').unwrap() {
                ("t1", time) => policy.timers.t1 = duration(time),
                ("t2", time) => policy.timers.t2 = duration(time),
                ("t3", time) => policy.timers.t3 = duration(time),
                ("t4", time) => policy.timers.t4 = duration(time),
                ("t9", time) => policy.timers.t9 = duration(time),
                ("c7", count) => policy.timers.c7 = count.parse().unwrap(),
                ("depth", depth) => policy.queue_depth = depth.parse().unwrap(),
                ("default", priority) => policy.default_priority = priority.parse().unwrap(),
                ("preempt", priority) => policy.preempt_priority = priority.parse().unwrap(),
                ("inactivity", "release") => policy.on_inactivity = OnInactivity::Release,
                ("urgency", word) => self.config.urgency = urgency(word),
                ("first", number) => self.config.first_sequence_number = number.parse().unwrap(),
                _ => panic!("not a rule: {rule}"),
            }
        }
    }
}

fn id(name: &str) -> ParticipantId {
    ParticipantId((name.as_bytes()[0] - b'A').into())
}

fn name(id: ParticipantId) -> String {
    char::from(b'A' + u8::try_from(id.0).unwrap()).into()
}

/// A's SSRC is 0xa, B's 0xb.
fn ssrc(name: &str) -> u32 {
    u32::from(name.as_bytes()[0] - b'A') + 0xa
}

fn number(hex: &str) -> u32 {
    u32::from_str_radix(hex.trim_start_matches("0x"), 16).unwrap()
}

fn duration(text: &str) -> Duration {
    match text.strip_suffix("ms") {
        Some(millis) => Duration::from_millis(millis.parse().unwrap()),
        None if text == "forever" => Duration::MAX,
        None => Duration::from_secs(text.trim_end_matches('s').parse().unwrap()),
    }
}

fn urgency(word: &str) -> Urgency {
    match word {
        "emergency" => Urgency::Emergency,
        "peril" => Urgency::ImminentPeril,
        _ => panic!("not an urgency: {word}"),
    }
}

fn settings(name: &str, options: &str) -> Participant {
    let mut participant = Participant::new(&name[..1]);
    for option in options.trim_matches(['[', ']']).split_terminator(',') {
        match option.split_once('=').unwrap_or((option, "")) {
            ("max", priority) => participant.max_priority = Some(priority.parse().unwrap()),
            ("ssrc", hex) => participant.ssrc = Some(number(hex)),
            ("user", user) => participant.user = user.into(),
            ("noqueue", _) => participant.queueing = false,
            ("implicit", _) => participant.implicit_request = true,
            ("recvonly", _) => participant.receive_only = true,
            (word, _) => participant.urgency = urgency(word),
        }
    }
    participant
}

fn message(name: &str, kind: &str, details: &[&str]) -> Message {
    let kind = Kind::ALL.iter().find(|known| short_name(**known) == kind).unwrap();
    let mut message = Message::new(*kind, ssrc(name));
    for detail in details {
        match *detail {
            "ack" => message.ack_required = true,
            "emergency" => message.fields.push(Field::FloorIndicator(FloorIndicator::EMERGENCY)),
            "peril" => message.fields.push(Field::FloorIndicator(FloorIndicator::IMMINENT_PERIL)),
            priority => message.fields.push(Field::FloorPriority(priority.parse().unwrap())),
        }
    }
    message
}

fn short_name(kind: Kind) -> String {
    match kind {
        Kind::QueuePositionRequest => "QPR".into(),
        Kind::QueuePositionInfo => "QPI".into(),
        other => format!("{other:?}"),
    }
}

/// Also checks what must hold for every message: the server's SSRC, the indicator, the cause's phrase.
fn describe(message: &Message) -> String {
    assert_eq!(message.ssrc, SERVER_SSRC);
    assert_eq!(message.indicator().is_some(), message.kind != Kind::Ack);
    let (mut head, mut details) = (short_name(message.kind), String::new());
    for field in &message.fields {
        match field {
            Field::GrantedPartyIdentity(user) => write!(head, "({user})"),
            Field::RejectCause { cause, phrase } => {
                let deny = message.kind == Kind::Deny;
                let standard = if deny { DenyCause(*cause).phrase() } else { RevokeCause(*cause).phrase() };
                assert_eq!(Some(phrase.as_str()), standard);
                write!(head, "({cause})")
            }
            Field::QueueInfo(info) => {
                write!(head, "({})", info.position).and(write!(details, " priority={}", info.priority))
            }
            Field::MessageSequenceNumber(number) => write!(details, " #{number}"),
            Field::Duration(seconds) => write!(details, " duration={seconds}"),
            Field::FloorPriority(priority) => write!(details, " priority={priority}"),
            Field::Ssrc(ssrc) => write!(details, " ssrc={ssrc:#x}"),
            Field::FloorIndicator(indicator) => write!(details, " indicator={:#06x}", indicator.bits()),
            Field::PermissionToRequest(permitted) => write!(details, " may_request={permitted}"),
            Field::Source(source) => write!(details, " source={}", source.0),
            Field::MessageType { subtype, ack_bit } => {
                write!(details, " type={}", subtype | u8::from(*ack_bit) << 4)
            }
            other => write!(details, " {other:?}"),
        }
        .unwrap();
    }
    head + &details
}

fn describe_event(event: Event) -> String {
    match event {
        Event::Granted { participant, priority, waited } => {
            let waited = waited.map(|time| format!(" waited={time:?}")).unwrap_or_default();
            format!("Granted({}) priority={priority}{waited}", name(participant))
        }
        Event::Queued { participant, position, .. } => {
            format!("Queued({}) position={position}", name(participant))
        }
        Event::Denied { participant, cause } => format!("Denied({}) cause={}", name(participant), cause.0),
        Event::Revoked { participant, cause } => format!("Revoked({}) cause={}", name(participant), cause.0),
        other => format!("{other:?}"),
    }
}

#[test]
fn a_chart_that_is_wrong_in_any_way_fails() {
    let right = "given call A B C\nA -> Request\nA <- Granted\nB C <- Taken(A) #2";
    chart(right);
    for (from, to) in
        [("\nA <- Granted", ""), ("B C <-", "B <-"), ("(A)", "(B)"), ("#2", "#3"), ("#2", "\nA <- Idle")]
    {
        assert!(std::panic::catch_unwind(|| chart(&right.replace(from, to))).is_err(), "{from} as {to}");
    }
}
