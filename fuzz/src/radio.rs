//! A whole off-network client, given any datagrams, commands and pauses.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant, SystemTime};

use mcptt_client::off_network::{Client, Config, Environment, Settings, Target};
use mcptt_wire::mcpt::{self, Field, Kind, QueueInfo, QueuedUser, Urgency};
use mcptt_wire::mcrk::{self, Primitive, State};
use mcptt_wire::monp::{self, BroadcastCall, CallType, GroupCall, PrivateCall};
use mcptt_wire::rtp::{Datagram, Header};

use crate::input::{Input, user};

const GROUP: &str = "sip:group";
const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);

/// Long enough for a full list of absent radios to be granted and timed out, one after another.
const CALM: Duration = Duration::from_mins(8);

struct Radio {
    client: Client,
    now: Instant,
}

/// It sends only to its own address, and only what can be read. Left alone, it gets the floor.
pub(crate) fn run(input: &[u8]) {
    let input = &mut Input(input);
    let mut radio = Radio::new(input);
    while !input.0.is_empty() {
        radio.step(input);
        radio.drain();
    }
    if !matches!(radio.client.settings().target, Target::User(_)) {
        let end = radio.now + CALM;
        while !radio.client.has_permission() {
            assert!(radio.now < end, "the floor is stuck: {:?}", radio.client);
            radio.client.press(radio.now);
            radio.wait(Duration::from_secs(1));
        }
    }
}

impl Radio {
    fn new(input: &mut Input<'_>) -> Self {
        let group = Ipv4Addr::new(239, 0, 0, 1);
        let (target, ip) = match input.below(3) {
            0 => (Target::Group(GROUP.into()), group),
            1 => (Target::RankedGroup { group: GROUP.into(), rank: 1 }, group),
            _ => (Target::User(user(1)), PEER),
        };
        let mut settings = Settings::new(Config::new(user(2), 2), target, (ip, monp::PORT).into());
        settings.floor.urgency = urgency(input);
        settings.floor.priority = input.pick(&[0, 1, 255]);
        settings.floor.queue_depth = input.pick(&[16, 0, 1, 255]);
        settings.floor.queueing = !input.flag();
        settings.asks_user = input.flag();
        let now = Instant::now();
        let time_of_day = SystemTime::UNIX_EPOCH + Duration::from_secs(100);
        let environment =
            Environment { now, time_of_day, local: Ipv4Addr::new(192, 0, 2, 2).into(), seed: 1 };
        Self { client: Client::new(settings, None, environment).unwrap(), now }
    }

    fn step(&mut self, input: &mut Input<'_>) {
        let ports = self.client.local_ports();
        let (port, datagram) = match input.below(12) {
            0 | 1 => {
                let commands = [
                    Client::press,
                    Client::release,
                    Client::let_go,
                    Client::call,
                    Client::leave,
                    Client::broadcast,
                    Client::ask_position,
                ];
                input.pick(&commands)(&mut self.client, self.now);
                return self.client.speak(&[0]);
            }
            2 | 3 => {
                return self.wait(Duration::from_millis(input.pick(&[1, 40, 130, 330, 1000, 3300, 31_000])));
            }
            4 => (monp::PORT, self.call_message(input).encode().unwrap()),
            5 => (input.pick(&[monp::PORT, ports.floor, ports.media]), input.octets().to_vec()),
            6 => {
                let sequence = input.octet().into();
                let header =
                    Header { marker: false, payload_type: 96, sequence, timestamp: 0, ssrc: input.ssrc() };
                (ports.media, [&header.to_bytes()[..], &[0]].concat())
            }
            _ if self.client.ranked().is_some() => (ports.floor, ranked_message(input).encode().unwrap()),
            _ => (ports.floor, floor_message(input).encode().unwrap()),
        };
        self.client.handle_datagram(self.now, SocketAddr::from((PEER, 1)), port, &datagram);
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while let Some(deadline) = self.client.poll_timeout().filter(|deadline| *deadline <= end) {
            self.now = self.now.max(deadline);
            self.client.handle_timeout(self.now);
            self.drain();
        }
        self.now = end;
    }

    fn drain(&mut self) {
        while let Some(transmit) = self.client.poll_transmit() {
            assert_eq!(transmit.destination.ip(), self.client.settings().address.ip());
            let datagram = &transmit.datagram;
            assert!(if transmit.destination.port() == monp::PORT {
                monp::Message::decode(datagram).is_ok()
            } else {
                matches!(Datagram::classify(datagram), Datagram::Voice(_))
                    || mcptt_wire::decode(datagram).any(|it| it.is_ok())
            });
        }
        while self.client.poll_event().is_some() {}
    }

    fn call_message(&self, input: &mut Input<'_>) -> monp::Message {
        let id = input.octet().into();
        let call_type = CallType(input.octet() % 6);
        let address = self.client.settings().address.ip();
        let port = input.pick(&[30_000, 30_004, monp::PORT]);
        let format = if self.client.ranked().is_some() { "MCRK" } else { "MCPTT" };
        // The fuzzer's own octets reach the reader of SDP as one more line.
        let line = if input.below(4) == 1 { String::from_utf8_lossy(input.octets()) } else { "a=x".into() };
        let sdp = format!(
            "v=0\no=- 0 0 IN IP4 0.0.0.0\ns=-\nc=IN IP4 {address}\nt=0 0\n\
             m=audio {port} RTP/AVP 96\n{line}\nm=application 30002 udp {format}\n"
        );
        let group = GROUP.to_owned();
        let broadcast = BroadcastCall { id, group: group.clone(), originator: user(input.below(3)) };
        let private = PrivateCall { id, caller: user(input.below(3)), callee: user(input.below(3)) };
        match input.below(10) {
            0 | 1 => {
                let call = GroupCall {
                    id,
                    call_type,
                    refresh_interval: input.pick(&[10_000, 0, u16::MAX]),
                    start_time: input.pick(&[0, 100, monp::MAX_TIME]),
                    type_change_time: input.octet().into(),
                    group,
                    sdp,
                    originator: broadcast.originator,
                    type_changer: String::new(),
                };
                monp::Message::Announcement { call, confirm_mode: input.flag(), probe_response: input.flag() }
            }
            2 => monp::Message::Probe { group },
            3 => monp::Message::Broadcast { call: broadcast, call_type, sdp },
            4 => monp::Message::BroadcastEnd(broadcast),
            5 => {
                monp::Message::PrivateSetupRequest { call: private, is_manual: input.flag(), call_type, sdp }
            }
            6 => monp::Message::PrivateAccept { call: private, sdp },
            7 => monp::Message::PrivateAcceptAck(private),
            8 => monp::Message::PrivateRelease(private),
            _ => monp::Message::PrivateReleaseAck(private),
        }
    }
}

fn urgency(input: &mut Input<'_>) -> Urgency {
    input.pick(&[Urgency::Normal, Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency])
}

/// Every message has all the fields, and each kind reads its own.
fn floor_message(input: &mut Input<'_>) -> mcpt::Message {
    let kinds = [Kind::Request, Kind::Granted, Kind::Taken, Kind::Deny, Kind::Release];
    let kind = input.pick(&[&kinds[..], &[Kind::QueuePositionRequest, Kind::QueuePositionInfo]].concat());
    let named = input.ssrc();
    let mut message = mcpt::Message::new(kind, input.ssrc());
    let queued = input.below(4);
    message.fields = vec![
        Field::Ssrc(named),
        Field::UserId(user(named as usize)),
        Field::FloorPriority(input.pick(&[0, 1, 255])),
        Field::RejectCause { cause: 1, phrase: String::new() },
        Field::FloorIndicator(urgency(input).indicator() | mcpt::FloorIndicator::QUEUEING),
        Field::QueueSize(queued.try_into().unwrap()),
    ];
    for _ in 0..queued.max(1) {
        let ssrc = input.ssrc();
        let info = QueueInfo { position: input.pick(&[1, 2, 0, 254, 255]), priority: input.octet() };
        message.fields.extend(QueuedUser { ssrc, user: user(ssrc as usize), info }.fields());
    }
    message
}

fn ranked_message(input: &mut Input<'_>) -> mcrk::Message {
    let radio = |input: &mut Input<'_>| mcrk::Radio { id: input.ssrc(), rank: input.pick(&[0, 1, 2]) };
    let request = |input: &mut Input<'_>| mcrk::Request {
        number: u16::from_be_bytes([input.octet(), input.octet()]),
        urgency: urgency(input),
        priority: input.pick(&[0, 1, 255]),
    };
    let entry = |input: &mut Input<'_>| mcrk::Entry {
        id: input.ssrc(),
        request: request(input),
        state: input.pick(&[State::Queued, State::Granted, State::Denied, State::Ended]),
    };
    let count = input.below(5);
    let primitive = match input.below(7) {
        0 => Primitive::Beacon {
            key_id: 0,
            group: GROUP.into(),
            neighbours: (0..count).map(|_| radio(input)).collect(),
        },
        1 | 2 => Primitive::FloorRequest(request(input)),
        3 => Primitive::FloorRelease(request(input)),
        4 | 5 => Primitive::FloorStatus((0..count).map(|_| entry(input)).collect()),
        _ => [Primitive::FloorQuery, Primitive::UserQuery, Primitive::Hello, Primitive::ChairAction]
            [count % 4]
            .clone(),
    };
    mcrk::Message::new(radio(input), input.octet().into(), primitive)
}
