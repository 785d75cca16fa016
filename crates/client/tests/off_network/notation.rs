//! Datagrams and notifications in the words of a chart.
//!
//! The name in `Granted(B)`, `Deny(B)` and `QPI(B)` is whom the message is for, and in `Announcement(A)` who has
//! started the call. A floor message's `user`, `party` and `ssrc` are its fields 6, 4 and 14, and `fields` has all
//! IDs in wire order.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use mcptt_client::Notification;
use mcptt_client::off_network::{CallState, Event};
use mcptt_wire::mcpt::{self, FloorIndicator, Kind, Urgency};
use mcptt_wire::mcrk::{self, Entry, Primitive, State};
use mcptt_wire::monp::{self, CallType};
use mcptt_wire::rtp::Datagram;

pub(crate) const GROUP: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(239, 1, 1, 1)), 8809);
/// Floor control has the port that is higher by two.
pub(crate) const MEDIA_PORT: u16 = 20_000;
/// When a chart starts, in seconds since 1970.
pub(crate) const START_TIME: u64 = 0x6000_0000;

pub(crate) const BITS: [(&str, u16); 5] = [
    ("normal", 0x8000),
    ("broadcast", 0x4000),
    ("emergency", 0x1000),
    ("peril", 0x0800),
    ("queueing", 0x0400),
];
pub(crate) const STATES: [(&str, State); 4] = [
    ("granted", State::Granted),
    ("queued", State::Queued),
    ("denied", State::Denied),
    ("ended", State::Ended),
];
const CALL_TYPES: [&str; 5] = ["basic", "broadcast", "emergency", "peril", "private"];

/// A has 0xff, B 0xfe and so on. The crowd, from N1, has 0x1001 and up.
pub(crate) fn ssrc(name: &str) -> u32 {
    name[1..].parse().map_or(0xff - u32::from(name.as_bytes()[0] - b'A'), |number: u32| 0x1000 + number)
}

pub(crate) fn name(ssrc: u32) -> String {
    u8::try_from(ssrc).map_or_else(|_| format!("N{}", ssrc - 0x1000), |it| char::from(b'A' + !it).into())
}

/// One name, or those of `N1..N9`.
pub(crate) fn names(word: &str) -> Vec<String> {
    word.split_once("..").map_or(vec![word.into()], |(a, b)| (ssrc(a)..=ssrc(b)).map(name).collect())
}

pub(crate) fn address(name: &str) -> SocketAddr {
    (Ipv4Addr::from(0x0a00_0000 + ssrc(name)), 5000).into()
}

pub(crate) fn duration(text: &str) -> Duration {
    match text.strip_suffix("ms") {
        Some(millis) => Duration::from_millis(millis.parse().unwrap()),
        None => Duration::from_secs(text.strip_suffix('s').unwrap().parse().unwrap()),
    }
}

/// Words of hex digits, and of `'text'`.
pub(crate) fn octets(words: &[&str]) -> Vec<u8> {
    let hex = |word: &str| -> Vec<u8> {
        (0..word.len()).step_by(2).map(|at| u8::from_str_radix(&word[at..at + 2], 16).unwrap()).collect()
    };
    let read = |word: &&str| if word.starts_with('\'') { word.trim_matches('\'').into() } else { hex(word) };
    words.iter().flat_map(read).collect()
}

/// What follows the last `key=`.
pub(crate) fn value<'a>(words: &[&'a str], key: &str) -> Option<&'a str> {
    words.iter().rev().find_map(|word| word.strip_prefix(key)?.strip_prefix('='))
}

/// `Granted` of `Granted(B) priority=1`.
pub(crate) fn kind(text: &str) -> &str {
    text.split([' ', '(']).next().unwrap()
}

pub(crate) fn call_type(words: &[&str]) -> Option<CallType> {
    (1..).zip(CALL_TYPES).find(|(_, word)| words.contains(word)).map(|(number, _)| CallType(number))
}

/// `key=A,B,C`, unless there is nobody. A run of the crowd is written `N1..N9`.
pub(crate) fn roll(key: &str, names: impl IntoIterator<Item = String>) -> Option<String> {
    let names: Vec<_> = names.into_iter().collect();
    let runs = names.chunk_by(|a, b| a.len() > 1 && ssrc(a) + 1 == ssrc(b)).map(|run| match run {
        [first, .., last] => format!("{first}..{last}"),
        _ => run.concat(),
    });
    (!names.is_empty()).then(|| format!("{key}={}", runs.collect::<Vec<_>>().join(",")))
}

/// `granted=A queued=B,C ended=D entries=4`.
pub(crate) fn list(entries: &[Entry]) -> Vec<String> {
    let in_state = |state| entries.iter().filter(move |it| it.state == state).map(|it| name(it.id));
    let rolls = STATES.iter().filter_map(|(word, state)| roll(word, in_state(*state)));
    rolls.chain([format!("entries={}", entries.len())]).collect()
}

pub(crate) fn call_state(state: &CallState) -> String {
    match state {
        CallState::InCall(call) => format!("InCall({})", call.originator),
        CallState::Invited(call) => format!("Invited({})", call.originator),
        other => format!("{other:?}"),
    }
}

pub(crate) fn describe_event(event: &Event) -> Option<String> {
    Some(match event {
        Event::Call(state) => format!("Call {}", call_state(state)),
        Event::Notified(Notification::Denied(cause)) => format!("Denied({})", cause.0),
        Event::Notified(Notification::Revoked(cause)) => format!("Revoked({})", cause.0),
        Event::Notified(Notification::Taken(user)) => format!("Taken({})", user.as_deref().unwrap_or("?")),
        Event::Notified(Notification::Neighbour(radio)) => format!("Neighbour({})", name(radio.id)),
        Event::Notified(Notification::Arbitrator(radio)) => {
            format!("Arbitrator({})", radio.map_or("none".into(), |it| name(it.id)))
        }
        Event::Notified(other) => format!("{other:?}"),
        _ => return None,
    })
}

pub(crate) fn describe(sender: &str, destination: SocketAddr, datagram: &[u8]) -> String {
    let mut words = if destination.port() == GROUP.port() {
        call_control(&monp::Message::decode(datagram).unwrap())
    } else if let Datagram::Voice(header) = Datagram::classify(datagram) {
        assert_eq!(header.ssrc, ssrc(sender));
        vec![format!("RTP payload={}{}", header.payload_type, if header.marker { " marker" } else { "" })]
    } else {
        match &mcptt_wire::decode(datagram).collect::<Vec<_>>()[..] {
            [Ok(mcptt_wire::Message::Floor(message))] if message.ssrc == ssrc(sender) => floor(message),
            [Ok(mcptt_wire::Message::Ranked(message))] if message.sender.id == ssrc(sender) => {
                ranked(message)
            }
            other => panic!("not a message of {sender}'s own: {other:?}"),
        }
    };
    words.push(format!("port={}", destination.port()));
    words.join(" ")
}

fn floor(message: &mcpt::Message) -> Vec<String> {
    let mut words = vec![match message.kind {
        Kind::Granted | Kind::Deny => format!("{:?}({})", message.kind, message.user_id().unwrap()),
        Kind::QueuePositionInfo => format!("QPI({})", message.queued_user_id().unwrap()),
        Kind::QueuePositionRequest => "QPR".into(),
        other => format!("{other:?}"),
    }];
    words.extend(message.cause().map(|it| format!("cause={it}")));
    words.extend(message.priority().map(|it| format!("priority={it}")));
    words.extend(message.duration().map(|it| format!("duration={it}")));
    if message.kind == Kind::QueuePositionInfo {
        words.extend(
            message.queue_info().map(|it| format!("position={} priority={}", it.position, it.priority)),
        );
    }
    words.extend(roll("queue", message.queue().into_iter().map(|it| it.user)));
    words.extend(roll("user", message.user_id().map(String::from)));
    words.extend(roll("party", message.granted_party().map(String::from)));
    words.extend(roll("ssrc", message.audio_ssrc().map(name)));
    let bits = BITS.iter().filter(|(_, bit)| message.indicates(FloorIndicator::from_bits_retain(*bit)));
    words.extend(bits.map(|(word, _)| word.to_string()));
    let ids: Vec<_> = message.fields.iter().map(|field| field.id().to_string()).collect();
    words.push(format!("fields={}", ids.join(",")));
    words
}

fn ranked(message: &mcrk::Message) -> Vec<String> {
    let mut words = vec![message.primitive.name().to_owned(), format!("rank={}", message.sender.rank)];
    match &message.primitive {
        Primitive::Beacon { key_id, group, neighbours } => {
            let mut neighbours: Vec<_> = neighbours.iter().map(|it| name(it.id)).collect();
            neighbours.sort_by_key(|name| (name.len(), name.clone()));
            words.push(format!("group={group} key={key_id}"));
            words.extend(roll("hears", neighbours));
        }
        Primitive::FloorRequest(request) | Primitive::FloorRelease(request) => {
            words.push(format!("priority={}", request.priority));
            words.extend((request.urgency == Urgency::Emergency).then(|| "emergency".into()));
        }
        Primitive::Error(code) => words.push(format!("code={}", code.0)),
        other => words.extend(other.list().into_iter().flat_map(list)),
    }
    words
}

/// Each line of an SDP is one word, with `_` for a space.
fn call_control(message: &monp::Message) -> Vec<String> {
    use monp::Message as M;
    let word = |call_type: &CallType| CALL_TYPES[usize::from(call_type.0) - 1];
    let (text, sdp) = match message {
        M::Probe { group } => (format!("Probe group={group}"), ""),
        M::Announcement { call, confirm_mode, probe_response } => {
            let monp::GroupCall { originator, id, refresh_interval, type_changer, .. } = call;
            let flags = [(confirm_mode, " confirm"), (probe_response, " response")];
            let flags: String = flags.iter().filter(|(is_set, _)| **is_set).map(|(_, flag)| *flag).collect();
            let times =
                [call.start_time, call.type_change_time].map(|it| it.wrapping_sub(START_TIME).cast_signed());
            let call_type = word(&call.call_type);
            let text = format!(
                "Announcement({originator}) {call_type}{flags} id={id} interval={refresh_interval} \
                 start={}s changed={}s changer={type_changer}",
                times[0], times[1]
            );
            (text, &*call.sdp)
        }
        M::Accept { id, call_type, sender, .. } => {
            (format!("Accept {} id={id} user={sender}", word(call_type)), "")
        }
        M::Broadcast { call, call_type, sdp } => {
            (format!("Broadcast({}) {}", call.originator, word(call_type)), &**sdp)
        }
        M::BroadcastEnd(call) => (format!("BroadcastEnd({})", call.originator), ""),
        M::PrivateSetupRequest { call, is_manual, call_type, sdp } => (
            format!("Setup({}) {} callee={} manual={is_manual}", call.caller, word(call_type), call.callee),
            &**sdp,
        ),
        M::PrivateAccept { call, sdp } => (format!("SetupAccept({}) id={}", call.caller, call.id), &**sdp),
        M::PrivateAcceptAck(call) => (format!("AcceptAck({})", call.caller), ""),
        M::PrivateRelease(call) => (format!("CallRelease({})", call.caller), ""),
        M::PrivateReleaseAck(call) => (format!("ReleaseAck({})", call.caller), ""),
        other => panic!("no notation for {other:?}"),
    };
    let lines =
        sdp.lines().filter(|line| line.starts_with(['c', 'm', 'a'])).map(|line| line.replace(' ', "_"));
    [text].into_iter().chain(lines).collect()
}
