//! Plays a chart: each input, followed by everything that it brings about, indented and in order.
//!
//! The call has the clients A to E, and the bearers 1 and 2 with a subchannel each.
//!
//! | Input | |
//! |---|---|
//! | `A -> Request` | from a client |
//! | `B,C <= Taken(A)#5! @9` | the controlling function's copies: talker, number, `!` to ask for an Ack, SSRC |
//! | `B <= Taken(A) ssrc=2 barred broadcast dual multi track purpose=2` | more fields |
//! | `B,C <= rtp 7,8 ssrc=2 ts=0 marker` | its copies of voice |
//! | `announce Taken(A)#5`, `speak A`, `request`, `burst` | from a controlling function in the process |
//! | `listen 1 A,B`, `unlisten A`, `join A`, `early A`, `form aligned A`, `leave A` | call control |
//! | `bearers 1`, `numbering PerCall`, `full 1`, `free 1`, `withdraw 1`, `release`, `wait 500` | and the rest |
//!
//! Output goes to a client, to `CF(A)`, to `gp1` (general purpose) or to `sub1`, or is an event. `@` is the
//! time in milliseconds. `given` plays an input without listing its output.

use std::fmt::Write;
use std::time::{Duration, Instant};

use mcptt_participating::{
    Call, Client, Config, Coverage, Destination, Event, LegId, Numbering, Pool, Reason, Route,
};
use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, Profile, Purpose, QueueInfo, TrackInfo};
use mcptt_wire::rtp::Header;

pub(crate) const OWN_SSRC: u32 = 0x5e5e;

pub(crate) const NUMBERINGS: [Numbering; 4] =
    [Numbering::Detect, Numbering::PerCall, Numbering::PerType, Numbering::PerParticipant];

pub(crate) fn tmgi(number: u8) -> Tmgi {
    Tmgi { service_id: [0, 0, number], plmn: None }
}

pub(crate) fn subchannel(tmgi: Tmgi) -> Subchannel {
    let address = [233, 252, 0, tmgi.service_id[2]].into();
    Subchannel { audio_m_line: 1, floor: Some((2, 5002)), media_port: 5000, address }
}

pub(crate) fn config(bearers: impl IntoIterator<Item = u8>) -> Config {
    let mut config = Config::default();
    (config.group, config.bearers) =
        ("sip:harbour@example.org".into(), bearers.into_iter().map(tmgi).collect());
    config
}

pub(crate) fn name(LegId(leg): LegId) -> &'static str {
    &"ABCDE"[leg..=leg]
}

/// A call with A to E, of whom nobody listens yet.
pub(crate) fn call() -> Call {
    let mut call = Call::new(OWN_SSRC, config([1, 2]));
    for leg in (0..5).map(LegId) {
        call.join(leg, Client::default());
        call.connect(leg, name(leg));
    }
    call
}

fn legs(text: &str) -> Vec<LegId> {
    text.split(',').map(|name| LegId("ABCDE".find(name).unwrap())).collect()
}

pub(crate) fn message(text: &str, ssrc: u32) -> Message {
    let (text, asks) = text.strip_suffix('!').map_or((text, false), |text| (text, true));
    let (text, number) =
        text.split_once('#').map_or((text, None), |(text, number)| (text, number.parse().ok()));
    let (kind, talker) =
        text.split_once('(').map_or((text, None), |(kind, rest)| (kind, rest.strip_suffix(')')));
    let mut message = Message::new(*Kind::ALL.iter().find(|it| format!("{it:?}") == kind).unwrap(), ssrc);
    message.ack_required = asks;
    let identity = if message.kind == Kind::Taken { Field::GrantedPartyIdentity } else { Field::UserId };
    message.fields.extend(talker.map(|talker| identity(talker.into())));
    message.fields.extend(number.map(Field::MessageSequenceNumber));
    match message.kind {
        Kind::Deny | Kind::Revoke => message.with(Field::RejectCause { cause: 1, phrase: String::new() }),
        Kind::QueuePositionInfo => message.with(Field::QueueInfo(QueueInfo { position: 1, priority: 0 })),
        _ => message,
    }
}

pub(crate) fn with(mut message: Message, option: &str) -> Message {
    if let Some(ssrc) = option.strip_prefix('@') {
        message.ssrc = ssrc.parse().unwrap();
        return message;
    }
    message.with(match option {
        "barred" => Field::PermissionToRequest(false),
        "broadcast" => Field::FloorIndicator(FloorIndicator::BROADCAST),
        "dual" => Field::FloorIndicator(FloorIndicator::DUAL_FLOOR),
        "multi" => Field::FloorIndicator(FloorIndicator::MULTI_TALKER),
        "purpose=1" => Field::QueuedRequestsPurpose(Purpose::CANCEL_RESULT),
        "purpose=2" => Field::QueuedRequestsPurpose(Purpose::CANCEL_NOTIFICATION),
        "track" => Field::TrackInfo(TrackInfo::new(true, "unknown", vec![1])),
        _ => Field::Ssrc(option.trim_start_matches("ssrc=").parse().unwrap()),
    })
}

pub(crate) fn describe(datagram: &[u8]) -> String {
    let message = match mcptt_wire::decode(datagram).next().unwrap().unwrap() {
        mcptt_wire::Message::Floor(message) => message,
        mcptt_wire::Message::Mbms(message) => return message.kind.name().split(' ').next().unwrap().into(),
        other => panic!("{other:?}"),
    };
    let mut text = format!("{:?}", message.kind);
    for field in &message.fields {
        match field {
            Field::GrantedPartyIdentity(talker) | Field::UserId(talker) => write!(text, "({talker})"),
            Field::MessageSequenceNumber(number) => write!(text, "#{number}"),
            Field::PermissionToRequest(false) => write!(text, " barred"),
            Field::Source(source) => write!(text, " source={}", source.0),
            Field::MessageType { subtype, .. } => write!(text, " type={subtype}"),
            _ => Ok(()),
        }
        .unwrap();
    }
    text + if message.ack_required { "!" } else { "" } + if message.early_ids { " early" } else { "" }
}

struct Stage {
    call: Call,
    start: Instant,
    now: Instant,
    free: Vec<Tmgi>,
    output: Vec<String>,
}

fn pool(free: &mut Vec<Tmgi>) -> impl Pool {
    |tmgi| free.iter().position(|it| *it == tmgi).map(|index| subchannel(free.remove(index)))
}

impl Stage {
    fn play(&mut self, line: &str) {
        let (call, now, bearer) = (&mut self.call, self.now, |text: &str| tmgi(text.parse().unwrap()));
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [from, "->", text] => {
                call.handle_uplink(
                    now,
                    legs(from)[0],
                    &message(text, 1).encode().unwrap(),
                    &mut pool(&mut self.free),
                );
            }
            [to, "<=", "rtp", sequences, ref options @ ..] => self.voice_copies(to, sequences, options),
            [to, "<=", text, ref options @ ..] => {
                let datagram = options
                    .iter()
                    .fold(message(text, 7), |message, option| with(message, option))
                    .encode()
                    .unwrap();
                for leg in legs(to) {
                    call.handle_downlink(now, leg, &datagram, &mut pool(&mut self.free));
                }
            }
            ["request"] => call.handle_request(now, &mut pool(&mut self.free)),
            ["announce", text] => {
                let message = message(text, OWN_SSRC);
                let talker = message.granted_party().map(|talker| legs(talker)[0]);
                let coverage = call.handle_announcement(
                    now,
                    &message.encode().unwrap(),
                    talker,
                    &mut pool(&mut self.free),
                );
                self.uncovered(coverage, talker, text);
            }
            ["speak", talker] => {
                let coverage = call.handle_voice(now, Some(legs(talker)[0]));
                self.drain();
                self.output.extend(
                    self.call.bearers(coverage).map(|tmgi| format!("sub{} <- rtp", tmgi.service_id[2])),
                );
                self.uncovered(coverage, Some(legs(talker)[0]), "rtp");
            }
            ["listen", number, who] => {
                for leg in legs(who) {
                    call.listen(leg, Some(bearer(number)));
                }
            }
            ["cover", number, who] => {
                for leg in legs(who) {
                    call.set_coverage(leg, &[bearer(number)]);
                }
            }
            ["uncover", who] => legs(who).into_iter().for_each(|leg| call.set_coverage(leg, &[])),
            ["unlisten", who] => legs(who).into_iter().for_each(|leg| call.listen(leg, None)),
            ["join", who] => call.connect(legs(who)[0], who),
            ["early", who] => {
                let mut client = Client::default();
                client.profile = Profile::Rel13_0;
                for leg in legs(who) {
                    call.join(leg, client);
                }
            }
            ["leave", who] => call.leave(legs(who)[0]),
            ["bearers", ref numbers @ ..] => {
                call.reconfigure(config(numbers.iter().map(|it| it.parse().unwrap())));
            }
            ["numbering", kind] => {
                let mut config = config([1, 2]);
                config.numbering = *NUMBERINGS.iter().find(|it| format!("{it:?}") == kind).unwrap();
                call.reconfigure(config);
            }
            ["form", form, who] => {
                let mut client = Client::default();
                client.amr_wb =
                    Some(if form == "aligned" { Form::OctetAligned } else { Form::BandwidthEfficient });
                for leg in legs(who) {
                    call.join(leg, client);
                }
            }
            ["burst"] => _ = call.handle_burst(now, &mut pool(&mut self.free)),
            ["full", number] => self.free.retain(|it| *it != bearer(number)),
            ["free", number] => self.free.push(bearer(number)),
            ["withdraw", number] => call.withdraw(bearer(number), Reason::BearerDeleted),
            ["release"] => call.release(),
            ["wait", millis] => self.wait(now + Duration::from_millis(millis.parse().unwrap())),
            _ => panic!("{line:?} is no input"),
        }
        self.drain();
    }

    fn voice_copies(&mut self, to: &str, sequences: &str, options: &[&str]) {
        let option =
            |name| options.iter().find_map(|it| it.strip_prefix(name)).map(|it: &str| it.parse().unwrap());
        for leg in legs(to) {
            for sequence in sequences.split(',').map(|it| it.parse::<u16>().unwrap()) {
                let (ssrc, timestamp) =
                    (option("ssrc=").unwrap_or(1), option("ts=").unwrap_or(sequence.into()));
                let header = Header {
                    marker: options.contains(&"marker"),
                    payload_type: 96,
                    sequence,
                    timestamp,
                    ssrc,
                };
                let route = self.call.handle_voice_copy(self.now, leg, &header);
                self.drain();
                match route {
                    Route::Unicast => self.output.push(format!("{} <- rtp {sequence}", name(leg))),
                    Route::Subchannel(tmgi) => {
                        self.output.push(format!("sub{} <- rtp {sequence}", tmgi.service_id[2]));
                    }
                    Route::Merged => {}
                }
            }
        }
    }

    fn uncovered(&mut self, coverage: Coverage, talker: Option<LegId>, what: &str) {
        self.drain();
        let others =
            (0..5).map(LegId).filter(|leg| Some(*leg) != talker && !self.call.covers(coverage, *leg));
        let others = others.map(name).collect::<Vec<_>>().join(",");
        self.output.push(format!("{others} <- {what}, saving {}", coverage.saved()));
    }

    fn wait(&mut self, until: Instant) {
        while let Some(deadline) = self.call.poll_timeout().filter(|deadline| *deadline <= until) {
            self.output.push(format!("@{}", (deadline - self.start).as_millis()));
            self.call.handle_timeout(deadline);
            self.drain();
        }
        self.now = until;
    }

    fn drain(&mut self) {
        while let Some(transmit) = self.call.poll_transmit() {
            let to = match transmit.to {
                Destination::Client(leg) => name(leg).into(),
                Destination::Controlling(leg) => format!("CF({})", name(leg)),
                Destination::GeneralPurpose(tmgi) => format!("gp{}", tmgi.service_id[2]),
                Destination::Subchannel(tmgi) => format!("sub{}", tmgi.service_id[2]),
            };
            self.output.push(format!("{to} <- {}", describe(&transmit.datagram)));
        }
        while let Some(event) = self.call.poll_event() {
            self.output.push(match event {
                Event::Mapped(tmgi) => format!("mapped {}", tmgi.service_id[2]),
                Event::Unmapped(tmgi, reason) => {
                    self.free.push(tmgi);
                    format!("unmapped {} {}", tmgi.service_id[2], reason.name())
                }
                Event::NoSubchannel(tmgi) => format!("no subchannel {}", tmgi.service_id[2]),
                other => panic!("{other:?}"),
            });
        }
    }
}

/// Whatever the chart does not list must not happen.
#[track_caller]
pub(crate) fn chart(text: &str) {
    let start = Instant::now();
    let mut stage =
        Stage { call: call(), start, now: start, free: vec![tmgi(1), tmgi(2)], output: Vec::new() };
    let lines: Vec<_> = text.lines().filter(|line| !line.trim().is_empty()).collect();
    let margin = lines[0].len() - lines[0].trim_start().len();
    let (mut expected, mut actual) = (String::new(), String::new());
    for line in lines.iter().map(|line| &line[margin..]) {
        writeln!(expected, "{line}").unwrap();
        if !line.starts_with(' ') {
            writeln!(actual, "{line}").unwrap();
            stage.play(line.trim_start_matches("given "));
            for output in stage.output.drain(..).filter(|_| !line.starts_with("given ")) {
                writeln!(actual, "    {output}").unwrap();
            }
        }
    }
    assert!(actual == expected, "what happened:\n{actual}");
}
