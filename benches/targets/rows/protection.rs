//! The CPU of floor fan-outs with a key on every leg, beside the same in the clear. Nobody speaks.

use std::net::{SocketAddr, UdpSocket};

use anyhow::{Context, ensure};
use mcptt_client::{LegKey, Purpose, random_key};
use mcptt_load::Api;
use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::srtcp::Key;
use serde_json::{Map, json};

use super::{median_round, real};
use crate::contenders::{LOOPBACK, Mcptt, TIMEOUT};
use crate::machine::Machine;
use crate::table::Row;

/// Calls, and radios in each.
const SHAPES: [(usize, usize); 2] = [(1, 3000), (100, 30)];

/// The bursts of a round. Each brings a Floor Taken and a Floor Idle, and all those of both servers fit a radio's receive
/// buffer.
const BURSTS: usize = 25;

pub(crate) fn srtcp(machine: &Machine, rounds: u64) -> anyhow::Result<Vec<Row>> {
    let row = |(calls, radios)| {
        let settings = [("MCPTT_LIMITS__FLOOR_PER_SECOND", "10000"), ("MCPTT_POLICY__TIMERS__C7", "1")];
        // Both servers send to the same sockets, since what the kernel takes for a copy depends on the socket.
        let sockets =
            (0..calls * radios).map(|_| UdpSocket::bind((LOOPBACK, 0))).collect::<Result<Vec<_>, _>>()?;
        let open = |is_keyed| {
            let server = Mcptt::start(machine, &settings)?;
            let calls = sockets.chunks(radios).map(|sockets| Call::new(&server, sockets, is_keyed));
            anyhow::Ok((calls.collect::<Result<Vec<_>, _>>()?, server))
        };
        let mut servers = [open(false)?, open(true)?];
        let costs = (0..2 * rounds).map(|_| costs(&mut servers)).collect::<Result<Vec<_>, _>>()?;
        let (ratio, [clear, keyed]) = median_round(&costs, |[clear, keyed]| keyed / clear);
        Ok(Row {
            what: format!("CPU of a floor fan-out under SRTCP, {calls} × {radios}"),
            target: "at most 1.15 × in the clear",
            measured: format!("{ratio:.2} × ({keyed:.0} against {clear:.0} ns a copy)"),
            is_met: ratio <= 1.15,
        })
    };
    SHAPES.into_iter().map(row).collect()
}

/// Each server's nanoseconds for a copy. They take turns at each message, since a shared host's speed drifts within
/// a second.
fn costs(servers: &mut [(Vec<Call>, Mcptt); 2]) -> anyhow::Result<[f64; 2]> {
    let mut costs = [0.0; 2];
    let before = [servers[0].1.process.cpu()?, servers[1].1.process.cpu()?];
    for kind in [Kind::Request, Kind::Release].repeat(BURSTS) {
        servers.iter_mut().flat_map(|(calls, _)| calls).try_for_each(|call| call.send(kind))?;
    }
    for (side, (calls, server)) in servers.iter().enumerate() {
        let copies = calls.iter().map(|call| call.radios.len() * 2 * BURSTS).sum::<usize>();
        costs[side] =
            server.process.cpu()?.saturating_sub(before[side]).as_secs_f64() * 1e9 / real(copies as u64);
    }
    for _ in 0..2 * BURSTS {
        for call in servers.iter_mut().flat_map(|(calls, _)| calls) {
            call.radios[..call.last].iter_mut().try_for_each(Radio::receive)?;
        }
    }
    Ok(costs)
}

struct Call {
    radios: Vec<Radio>,
    /// The radio that a fan-out reaches last.
    last: usize,
    floor: SocketAddr,
}

struct Radio(UdpSocket, LegKey);

impl Call {
    fn new(server: &Mcptt, sockets: &[UdpSocket], is_keyed: bool) -> anyhow::Result<Self> {
        let (mut radios, mut members) = (Vec::new(), Map::new());
        for (number, socket) in sockets.iter().enumerate() {
            let (socket, key) =
                (socket.try_clone()?, is_keyed.then(|| random_key(Purpose::Csk)).transpose()?);
            let (user, address) = (format!("sip:radio-{number}@example.org"), socket.local_addr()?);
            let member = json!({"user": user, "floor": address, "media": address, "key": key.as_ref().map(Key::expose)});
            members.insert(format!("{number:05}"), member);
            socket.set_read_timeout(Some(TIMEOUT))?;
            radios.push(Radio(socket, LegKey::new(key.as_ref())));
        }
        let call = server.request("POST", "/v1/calls", Some(&json!({"participants": members})))?;
        let floor =
            call["participants"]["00000"]["server"]["floor"].as_str().context("no server.floor")?.parse()?;
        radios.iter_mut().try_for_each(Radio::receive)?;
        Ok(Self { radios, last: sockets.len() - 1, floor })
    }

    /// Returns when the fan-out is over.
    fn send(&mut self, kind: Kind) -> anyhow::Result<()> {
        let Radio(socket, key) = &mut self.radios[0];
        socket.send_to(&key.seal(&Message::new(kind, 1).encode()?)?, self.floor)?;
        self.radios[self.last].receive()
    }
}

impl Radio {
    fn receive(&mut self) -> anyhow::Result<()> {
        let mut buffer = [0; 256];
        let length = self.0.recv(&mut buffer)?;
        ensure!(
            mcptt_wire::decode(&self.1.open(&buffer[..length])?).all(|it| it.is_ok()),
            "a message is damaged"
        );
        Ok(())
    }
}
