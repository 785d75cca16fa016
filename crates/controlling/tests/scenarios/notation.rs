//! The words of a chart: names, settings, messages and events.

use std::fmt::Write;
use std::time::Duration;

use mcptt_controlling::{Event, Participant, ParticipantId, Urgency, Who};
use mcptt_wire::mcpt::{
    DenyCause, Field, FloorIndicator, Kind, Location, Message, Profile, Purpose, QueueInfo, RevokeCause,
    Source, TrackInfo,
};

pub(crate) const SERVER_SSRC: u32 = 0x5e5e_0000;

pub(crate) fn id(name: &str) -> ParticipantId {
    ParticipantId((name.as_bytes()[0] - b'A').into())
}

pub(crate) fn name(id: ParticipantId) -> String {
    char::from(b'A' + u8::try_from(id.0).unwrap()).into()
}

/// A's SSRC is 0xa, B's 0xb, and the controlling function's 0xcf.
pub(crate) fn ssrc(name: &str) -> u32 {
    if name == "CF" { 0xcf } else { u32::from(name.as_bytes()[0] - b'A') + 0xa }
}

pub(crate) fn number(hex: &str) -> u32 {
    u32::from_str_radix(hex.trim_start_matches("0x"), 16).unwrap()
}

pub(crate) fn duration(text: &str) -> Duration {
    match text.strip_suffix("ms") {
        Some(millis) => Duration::from_millis(millis.parse().unwrap()),
        None if text == "forever" => Duration::MAX,
        None => Duration::from_secs(text.trim_end_matches('s').parse().unwrap()),
    }
}

pub(crate) fn urgency(word: &str) -> Urgency {
    match word {
        "emergency" => Urgency::Emergency,
        "peril" => Urgency::ImminentPeril,
        "normal" => Urgency::Normal,
        _ => panic!("not an urgency: {word}"),
    }
}

pub(crate) fn settings(name: &str, options: &str) -> Participant {
    let mut participant = Participant::new(&name[..1]);
    for option in options.trim_matches(['[', ']']).split_terminator(',') {
        match option.split_once('=').unwrap_or((option, "")) {
            ("max", priority) => participant.max_priority = Some(priority.parse().unwrap()),
            ("ssrc", hex) => participant.ssrc = Some(number(hex)),
            ("user", user) => participant.user = user.into(),
            ("alias", alias) => participant.functional_alias = Some(alias.into()),
            ("initiator", _) => participant.initiator = true,
            ("dispatcher", _) => participant.dispatcher = true,
            ("anonymous", _) => participant.anonymous = true,
            ("ncf", _) => participant.non_controlling = true,
            ("rel13", _) => participant.profile = Profile::Rel13,
            ("ackbit", _) => participant.ack_bit = true,
            ("noqueue", _) => participant.queueing = false,
            ("implicit", _) => participant.implicit_request = true,
            ("recvonly", _) => participant.receive_only = true,
            (word, _) => participant.urgency = urgency(word),
        }
    }
    participant
}

pub(crate) fn message(name: &str, kind: &str, details: &[&str]) -> Message {
    let new = |kind| Message::new(kind, ssrc(name));
    let users: Vec<_> =
        details.iter().filter(|word| word.starts_with(char::is_uppercase)).map(ToString::to_string).collect();
    let (kind, subject) = kind.trim_end_matches(')').split_once('(').unwrap_or((kind, ""));
    let mut message = match kind {
        "Cancelled" => {
            new(Kind::QueuedFloorRequests).with(Field::QueuedRequestsPurpose(Purpose::CANCEL_NOTIFICATION))
        }
        "Stop" | "Resume" => {
            new(Kind::UnicastMediaFlowControl).with(Field::MediaFlow { resume: kind == "Resume" })
        }
        "Cancel" => {
            let mut message =
                new(Kind::QueuedFloorRequests).with(Field::QueuedRequestsPurpose(Purpose::CANCEL_REQUEST));
            message.fields.extend((!users.is_empty()).then_some(Field::QueuedUsers(users)));
            message
        }
        "RevokeRequest" => new(Kind::RevokeRequest).with(Field::RevokeRequestUserId(users.concat())),
        _ => new(*Kind::ALL.iter().find(|known| short_name(**known) == kind).unwrap()),
    };
    message.fields.extend((!subject.is_empty()).then(|| subject_field(message.kind, subject)));
    for detail in details.iter().filter(|word| !word.starts_with(char::is_uppercase)) {
        let track = |queueing, references: &str| {
            Field::TrackInfo(TrackInfo::new(queueing, "unknown", references.split(',').map(number).collect()))
        };
        match detail.split_once('=').unwrap_or((detail, "")) {
            ("ack", _) => message.ack_required = true,
            ("type", subtype) => {
                let subtype: u8 = subtype.parse().unwrap();
                message.fields.push(Field::MessageType { subtype: subtype & 15, ack_bit: subtype > 15 });
            }
            ("source", source) => message.fields.push(Field::Source(Source(source.parse().unwrap()))),
            ("from", hex) => message.ssrc = number(hex),
            ("emergency", _) => message.fields.push(Field::FloorIndicator(FloorIndicator::EMERGENCY)),
            ("peril", _) => message.fields.push(Field::FloorIndicator(FloorIndicator::IMMINENT_PERIL)),
            ("track", references) => message.fields.push(track(true, references)),
            ("noqueue_track", references) => message.fields.push(track(false, references)),
            ("user", user) => message.fields.push(Field::UserId(user.into())),
            ("alias", alias) => message.fields.push(Field::FunctionalAlias(alias.into())),
            ("cell", area) => {
                message.fields.push(Field::Location(Location::MbsfnArea(area.parse().unwrap())));
            }
            ("ssrc", hex) => message.fields.push(Field::Ssrc(number(hex))),
            ("ssrcs", list) => message.fields.push(Field::SsrcList(list.split(',').map(number).collect())),
            ("users", list) => {
                message.fields.push(Field::GrantedUsers(list.split(',').map(Into::into).collect()));
            }
            ("duration", seconds) => message.fields.push(Field::Duration(seconds.parse().unwrap())),
            ("indicator", hex) => {
                message.fields.push(Field::FloorIndicator(FloorIndicator::from_bits_retain(
                    number(hex).try_into().unwrap(),
                )));
            }
            (count, _) if count.starts_with('#') => {
                message.fields.push(Field::MessageSequenceNumber(count[1..].parse().unwrap()));
            }
            (priority, _) => message.fields.push(Field::FloorPriority(priority.parse().unwrap())),
        }
    }
    // The controlling function of a temporary group that queues, unless the chart says more.
    if name == "CF" && message.indicator().is_none() && has_indicator(message.kind) {
        message.fields.push(Field::FloorIndicator(FloorIndicator::from_bits_retain(0x8500)));
    }
    message
}

/// What the brackets of `Taken(Z)`, `Deny(1)` or `QPI(2)` stand for.
fn subject_field(kind: Kind, subject: &str) -> Field {
    match kind {
        Kind::Taken => Field::GrantedPartyIdentity(subject.into()),
        Kind::QueuePositionInfo => {
            Field::QueueInfo(QueueInfo { position: subject.parse().unwrap(), priority: 0 })
        }
        Kind::Deny | Kind::Revoke => {
            let cause = subject.parse().unwrap();
            Field::RejectCause { cause, phrase: phrase(kind, cause).unwrap().into() }
        }
        _ => Field::UserId(subject.into()),
    }
}

fn phrase(kind: Kind, cause: u16) -> Option<&'static str> {
    if kind == Kind::Deny { DenyCause(cause).phrase() } else { RevokeCause(cause).phrase() }
}

fn has_indicator(kind: Kind) -> bool {
    !matches!(kind, Kind::Ack | Kind::QueuedFloorRequests)
}

fn short_name(kind: Kind) -> String {
    match kind {
        Kind::QueuePositionRequest => "QPR".into(),
        Kind::QueuePositionInfo => "QPI".into(),
        Kind::ReleaseMultiTalker => "RMT".into(),
        Kind::QueuedFloorRequests => "Cancel".into(),
        other => format!("{other:?}"),
    }
}

/// Also checks what must hold for every message: the server's SSRC, the indicator, the cause's phrase.
pub(crate) fn describe(message: &Message) -> String {
    assert_eq!(message.ssrc, SERVER_SSRC);
    assert_eq!(message.indicator().is_some(), has_indicator(message.kind));
    describe_fields(message)
}

/// A message for the controlling function, with the SSRC in its header.
pub(crate) fn describe_uplink(message: &Message) -> String {
    let can_queue =
        message.fields.iter().all(|field| !matches!(field, Field::TrackInfo(track) if !track.queueing));
    format!(
        "{} from={:#x}{}",
        describe_fields(message),
        message.ssrc,
        if can_queue { "" } else { " noqueue" }
    )
}

/// Also checks that the message survives the wire.
fn describe_fields(message: &Message) -> String {
    let datagram = message.encode().unwrap();
    let on_the_wire: Vec<_> = mcptt_wire::decode(&datagram).collect();
    assert_eq!(on_the_wire, [Ok(mcptt_wire::Message::Floor(message.clone()))]);
    let list = |items: Vec<String>| items.join(",");
    let cell = |location: &Location| {
        if let Location::MbsfnArea(area) = location { area.to_string() } else { "-".into() }
    };
    let (mut head, mut details) = (short_name(message.kind), String::new());
    for field in &message.fields {
        match field {
            Field::GrantedPartyIdentity(user) | Field::UserId(user) => write!(head, "({user})"),
            Field::RejectCause { cause, phrase: text } => {
                assert_eq!(Some(text.as_str()), phrase(message.kind, *cause));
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
            Field::TrackInfo(track) => {
                write!(details, " track={}", list(track.references.iter().map(ToString::to_string).collect()))
            }
            Field::GrantedUsers(users) | Field::QueuedUsers(users) => {
                write!(details, " users={}", users.join(","))
            }
            Field::SsrcList(ssrcs) => {
                write!(details, " ssrcs={}", list(ssrcs.iter().map(|ssrc| format!("{ssrc:#x}")).collect()))
            }
            Field::FunctionalAlias(alias) => write!(details, " alias={alias}"),
            Field::FunctionalAliases(aliases) => write!(details, " aliases={}", aliases.join(",")),
            Field::Location(location) => write!(details, " cell={}", cell(location)),
            Field::Locations(locations) => {
                write!(details, " cells={}", list(locations.iter().map(cell).collect()))
            }
            Field::QueuedRequestsPurpose(purpose) => write!(details, " purpose={}", purpose.0),
            Field::QueuedRequestsResult(result) => write!(details, " result={result}"),
            other => write!(details, " {other:?}"),
        }
        .unwrap();
    }
    head + &details + if message.ack_required { " ack" } else { "" }
}

pub(crate) fn describe_event(event: Event) -> String {
    match event {
        Event::Granted { who: Who { user, .. }, priority, waited } => {
            let waited = waited.map(|time| format!(" waited={time:?}")).unwrap_or_default();
            format!("Granted({user}) priority={priority}{waited}")
        }
        Event::Queued { who, position, .. } => format!("Queued({}) position={position}", who.user),
        Event::Denied { who, cause } => format!("Denied({}) cause={}", who.user, cause.0),
        Event::Revoked { who, cause } => format!("Revoked({}) cause={}", who.user, cause.0),
        Event::Ended { who } => format!("Ended({})", who.user),
        Event::MediaFlow { participant, resumes } => {
            format!("MediaFlow({}) resumes={resumes}", name(participant))
        }
        other => format!("{other:?}"),
    }
}
