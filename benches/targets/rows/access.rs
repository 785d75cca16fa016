//! Request to Granted on an idle server, beside a UDP echo. One blocking client times both, turn by turn.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mcptt_load::Api;
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use serde_json::{Map, json};

use super::median;
use crate::contenders::{LOOPBACK, Mcptt, TIMEOUT, bare};
use crate::machine::Machine;
use crate::table::Row;

const SAMPLES: usize = 2000;

/// The pause before each request, which is long enough for the server to be asleep again.
const PAUSE: Duration = Duration::from_millis(1);

/// The radios in the call, the one that presses included.
pub(super) const RADIOS: usize = 11;

/// The settings of a server that lets one radio press all the time, and repeats nothing.
pub(super) const UNTHROTTLED: [(&str, &str); 2] =
    [("MCPTT_LIMITS__FLOOR_PER_SECOND", "10000"), ("MCPTT_POLICY__TIMERS__C7", "1")];

/// The one radio of a call that presses.
pub(super) struct Requester {
    pub(super) socket: UdpSocket,
    pub(super) floor: SocketAddr,
    _listeners: Vec<UdpSocket>,
}

impl Requester {
    /// Creates the call, and waits for its Floor Idle.
    pub(super) fn join(server: &Mcptt, id: &str, radios: usize) -> anyhow::Result<Self> {
        let mut radios =
            (0..radios).map(|_| UdpSocket::bind((LOOPBACK, 0))).collect::<Result<Vec<_>, _>>()?;
        let member = |(index, radio): (usize, &UdpSocket)| {
            let (user, address) = (format!("sip:radio-{index}@example.org"), radio.local_addr()?);
            Ok((index.to_string(), json!({"user": user, "floor": address, "media": address})))
        };
        let members = radios.iter().enumerate().map(member).collect::<anyhow::Result<Map<_, _>>>()?;
        let call = server.request("POST", "/v1/calls", Some(&json!({"id": id, "participants": members})))?;
        let floor =
            call["participants"]["0"]["server"]["floor"].as_str().context("no server.floor")?.parse()?;
        let socket = radios.swap_remove(0);
        socket.set_read_timeout(Some(TIMEOUT))?;
        socket.recv(&mut [0; 256])?;
        Ok(Self { socket, floor, _listeners: radios })
    }

    /// Returns the microseconds from a Floor Request to its Floor Granted, and releases the floor.
    pub(super) fn time_grant(&self) -> anyhow::Result<f64> {
        let time = self.time(Kind::Request, self.floor, Kind::Granted)?;
        self.time(Kind::Release, self.floor, Kind::Idle)?;
        Ok(time)
    }

    fn time(&self, kind: Kind, to: SocketAddr, expected: Kind) -> anyhow::Result<f64> {
        let (message, mut answer) =
            (Message::new(kind, 1).with(Field::FloorIndicator(FloorIndicator::NORMAL)).encode()?, [0; 256]);
        std::thread::sleep(PAUSE);
        let start = Instant::now();
        self.socket.send_to(&message, to)?;
        let (length, elapsed) = (self.socket.recv(&mut answer)?, start.elapsed());
        let kind = kind_of(&answer[..length]);
        ensure!(kind == Some(expected), "the answer was {kind:?}, not {expected:?}");
        Ok(elapsed.as_secs_f64() * 1e6)
    }
}

pub(super) fn kind_of(datagram: &[u8]) -> Option<Kind> {
    mcptt_wire::packets(datagram).flatten().find_map(mcptt_wire::Packet::floor_kind)
}

pub(crate) fn idle_access(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let (server, (_echo, echo)) = (Mcptt::start(machine, &UNTHROTTLED)?, bare::start_echo(machine)?);
    let (client, mut grants, mut echoes) = (Requester::join(&server, "c", RADIOS)?, Vec::new(), Vec::new());
    for _ in 0..SAMPLES {
        grants.push(client.time_grant()?);
        echoes.push(client.time(Kind::Request, echo, Kind::Request)?);
        client.time(Kind::Release, echo, Kind::Release)?;
    }
    let (ours, echo) = (median(grants), median(echoes));
    Ok(vec![Row {
        what: "Request to Granted at p50, idle server".into(),
        target: "at most 1.5 × a blocking UDP echo",
        measured: format!("{:.2} × ({ours:.0} against {echo:.0} µs)", ours / echo),
        is_met: ours / echo <= 1.5,
    }])
}
