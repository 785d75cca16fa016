//! The datagrams of scripted radios, which answer nothing. They take the words of [`crate::notation`].
//!
//! Call control and the ranked system are written octet by octet here, so that the radios do not only read what
//! their own codec has written. `octets …` is a literal datagram on the floor's port, and `monp …` one on that of
//! call control.

use std::net::SocketAddr;

use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, QueueInfo};

use crate::network::Datagram;
use crate::notation::{
    BITS, GROUP, MEDIA_PORT, START_TIME, address, call_type, duration, kind, names, octets, ssrc, value,
};

/// One AMR-WB frame without data, octet-aligned.
pub(crate) const SPEECH: &[u8] = &[0xf0, 0x7c];

/// `sequence` counts the datagrams that the radio has sent before.
pub(crate) fn datagram(sender: &str, words: &[&str], sequence: u16) -> Datagram {
    let subject = words[0].split(['(', ')']).nth(1).unwrap_or(sender);
    let script = Script { sender, subject, words, sequence };
    let media_port = script.number("ports", MEDIA_PORT);
    let (port, octets) = match kind(words[0]) {
        "octets" => (media_port + 2, octets(&words[1..])),
        "monp" => (GROUP.port(), octets(&words[1..])),
        "RTP" => (media_port, [&[0x80, 96], &script.sequence()[..], &[0; 4], &id(sender), SPEECH].concat()),
        kind => match script.call_control(kind) {
            Some(octets) => (GROUP.port(), octets),
            None => (media_port + 2, script.ranked(kind).unwrap_or_else(|| script.floor(kind))),
        },
    };
    let ip = value(words, "to").map_or(GROUP, address).ip();
    Datagram { sender: sender.into(), destination: SocketAddr::new(ip, port), octets }
}

struct Script<'a> {
    sender: &'a str,
    /// The name in brackets, or else the sender's.
    subject: &'a str,
    words: &'a [&'a str],
    sequence: u16,
}

impl Script<'_> {
    fn number<T: std::str::FromStr>(&self, key: &str, default: T) -> T {
        value(self.words, key).map_or(default, |text| text.parse().ok().unwrap())
    }

    fn names(&self, key: &str) -> Vec<String> {
        value(self.words, key).into_iter().flat_map(|it| it.split(',')).flat_map(names).collect()
    }

    fn has(&self, word: &str) -> bool {
        self.words.contains(&word)
    }

    fn sequence(&self) -> [u8; 2] {
        self.number("sequence", self.sequence).to_be_bytes()
    }

    fn floor(&self, kind: &str) -> Vec<u8> {
        let user = |name: &str| Field::UserId(name.into());
        let priority = self.number("priority", 0);
        let stated_priority = value(self.words, "priority").map(|_| Field::FloorPriority(priority));
        let queued = |name: &str, position| {
            let info = Field::QueueInfo(QueueInfo { position, priority });
            vec![Field::Ssrc(ssrc(name)), Field::QueuedUserId(name.into()), info]
        };
        let subject = self.subject;
        let talker = Field::Ssrc(ssrc(value(self.words, "ssrc").unwrap_or(subject)));
        let (kind, mut fields) = match kind {
            "Request" => (Kind::Request, vec![user(subject)]),
            "Release" => (Kind::Release, vec![user(subject)]),
            "QPR" => (Kind::QueuePositionRequest, vec![user(subject)]),
            "Idle" => (Kind::Idle, vec![]),
            "Taken" => {
                (Kind::Taken, vec![Field::GrantedPartyIdentity(subject.into()), user(subject), talker])
            }
            "Deny" => {
                let cause = Field::RejectCause { cause: self.number("cause", 1), phrase: String::new() };
                (Kind::Deny, vec![cause, user(subject)])
            }
            "QPI" => {
                let place = queued(subject, self.number("position", 1));
                (Kind::QueuePositionInfo, [vec![user(self.sender)], place].concat())
            }
            "Granted" => {
                let queue = self.names("queue");
                let size = Field::QueueSize(queue.len().try_into().unwrap());
                let mut fields = vec![Field::Duration(30), talker, user(subject), size];
                fields.extend(queue.iter().zip(1..).flat_map(|(name, position)| queued(name, position)));
                (Kind::Granted, fields)
            }
            _ => panic!("not a message: {kind}"),
        };
        fields.splice(..0, stated_priority);
        let bits = BITS.iter().filter(|(word, _)| self.has(word)).map(|(_, bit)| bit).sum();
        fields.push(Field::FloorIndicator(FloorIndicator::from_bits_retain(bits)));
        fields.into_iter().fold(Message::new(kind, ssrc(self.sender)), Message::with).encode().unwrap()
    }

    fn ranked(&self, kind: &str) -> Option<Vec<u8>> {
        let urgency = if self.has("emergency") { 2 } else { 0 };
        let [high, low] = self.number("number", 1_u16).to_be_bytes();
        let request = [high, low, urgency, self.number("priority", 0)];
        let counted = |items: Vec<Vec<u8>>| [vec![items.len().try_into().unwrap()], items.concat()].concat();
        let entries = |key, state| -> Vec<_> {
            self.names(key).iter().map(|name| [&id(name)[..], &request, &[state]].concat()).collect()
        };
        let (subtype, body) = match kind {
            "Beacon" => {
                let rank = self.number("ranks", 0);
                let hears =
                    self.names("hears").iter().map(|name| [&id(name)[..], &[rank]].concat()).collect();
                let group = text(value(self.words, "group").unwrap_or("g"));
                (0, [self.number("key", 0_u32).to_be_bytes().into(), group, counted(hears)].concat())
            }
            "FloorRequest" => (1, request.into()),
            "FloorRelease" => (2, request.into()),
            "FloorRequestQuery" => (3, vec![]),
            "UserQuery" => (5, vec![]),
            "FloorQuery" => (7, vec![]),
            "FloorStatus" => (8, counted([entries("granted", 1), entries("queued", 0)].concat())),
            "ChairAction" => (9, vec![]),
            "Hello" => (11, vec![]),
            _ => return None,
        };
        let header = [0x80 | subtype, 204, 0, 0];
        let rank = [self.number("rank", 0)];
        let mut packet = [&header[..], &id(self.sender), b"MCRK", &self.sequence(), &rank, &body].concat();
        packet.resize(packet.len().next_multiple_of(4), 0);
        let length = u16::try_from(packet.len() / 4 - 1).unwrap();
        packet[2..4].copy_from_slice(&length.to_be_bytes());
        Some(packet)
    }

    /// A call has started `age` before the chart. A private call is between the sender and the radio that it is
    /// sent `to`.
    fn call_control(&self, kind: &str) -> Option<Vec<u8>> {
        let id = self.number("id", 1000_u16).to_be_bytes();
        let group = text(value(self.words, "group").unwrap_or("g"));
        let originator = text(self.subject);
        let peer = value(self.words, "to").filter(|to| *to != self.subject).unwrap_or(self.sender);
        let users = [originator.clone(), text(value(self.words, "callee").unwrap_or(peer))].concat();
        let sdp = text(&self.sdp());
        Some(match kind {
            "Probe" => [&[1], &*group].concat(),
            "Announcement" => {
                let call_type = [call_type(self.words).map_or(1, |it| it.0)];
                let interval = self.number("interval", 10_000_u16).to_be_bytes();
                let start = START_TIME - value(self.words, "age").map_or(0, |age| duration(age).as_secs());
                let start = &start.to_be_bytes()[3..];
                let mut octets = [
                    &[2],
                    &id[..],
                    &call_type,
                    &interval,
                    start,
                    start,
                    &group,
                    &sdp,
                    &originator,
                    &originator,
                ]
                .concat();
                octets.extend(self.has("confirm").then_some(0x80));
                octets.extend(self.has("response").then_some(0x81));
                octets
            }
            "Broadcast" => [&[6], &id[..], &[2], &originator, &group, &sdp].concat(),
            "BroadcastEnd" => [&[7], &id[..], &group, &originator].concat(),
            "Setup" => [&[8], &id[..], &[self.has("manual").into(), 5], &users, &sdp].concat(),
            "CallRelease" => [&[12], &id[..], &users].concat(),
            "AcceptAck" => [&[14], &id[..], &users].concat(),
            _ => return None,
        })
    }

    /// `sdp=` gives a whole SDP in hex.
    fn sdp(&self) -> String {
        if let Some(hex) = value(self.words, "sdp") {
            return String::from_utf8(octets(&[hex])).unwrap();
        }
        let ip = value(self.words, "to").map_or(GROUP, |_| address(self.sender)).ip();
        let port = self.number("ports", MEDIA_PORT);
        let profile = value(self.words, "profile").unwrap_or("RTP/AVP");
        let queueing = if self.has("queueing") { "a=fmtp:MCPTT mc_queueing\r\n" } else { "" };
        format!(
            "v=0\r\no=- 1 1 IN IP4 10.9.9.9\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\nm=audio {port} {profile} 96\r\n\
             a=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 octet-align=1\r\nm=application {} udp MCPTT\r\n{queueing}",
            port + 2
        )
    }
}

fn id(name: &str) -> [u8; 4] {
    ssrc(name).to_be_bytes()
}

fn text(text: &str) -> Vec<u8> {
    [&u16::try_from(text.len()).unwrap().to_be_bytes(), text.as_bytes()].concat()
}
