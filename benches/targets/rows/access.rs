//! Request to Granted on an idle server, beside a UDP echo. One blocking client times both, turn by turn.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mcptt_load::Api;
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message};
use serde_json::{Map, json};

use super::median;
use crate::contenders::{LOOPBACK, Mcptt, PATIENCE, bare};
use crate::machine::Machine;
use crate::table::Row;

const SAMPLES: usize = 2000;

/// Long enough for the server to be asleep again.
const PAUSE: Duration = Duration::from_millis(1);

pub(crate) fn idle_access(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let settings = [("MCPTT_LIMITS__FLOOR_PER_SECOND", "10000"), ("MCPTT_POLICY__TIMERS__C7", "1")];
    let (server, (_echo, echo)) = (Mcptt::start(machine, &settings)?, bare::start_echo(machine)?);
    let radios = (0..11).map(|_| UdpSocket::bind((LOOPBACK, 0))).collect::<Result<Vec<_>, _>>()?;
    let member = |(index, radio): (usize, &UdpSocket)| {
        let (user, address) = (format!("sip:radio-{index}@example.org"), radio.local_addr()?);
        Ok((index.to_string(), json!({"user": user, "floor": address, "media": address})))
    };
    let members = radios.iter().enumerate().map(member).collect::<anyhow::Result<Map<_, _>>>()?;
    let call = server.request("POST", "/v1/calls", Some(&json!({"participants": members})))?;
    let floor = call["participants"]["0"]["server"]["floor"].as_str().context("no server.floor")?.parse()?;

    let client = &radios[0];
    client.set_read_timeout(Some(PATIENCE))?;
    client.recv(&mut [0; 256])?;
    let time = |kind, to: SocketAddr, expected| {
        let (message, mut answer) =
            (Message::new(kind, 1).with(Field::FloorIndicator(FloorIndicator::NORMAL)).encode()?, [0; 256]);
        std::thread::sleep(PAUSE);
        let start = Instant::now();
        client.send_to(&message, to)?;
        let (length, elapsed) = (client.recv(&mut answer)?, start.elapsed());
        let kind = mcptt_wire::packets(&answer[..length]).flatten().find_map(mcptt_wire::Packet::floor_kind);
        ensure!(kind == Some(expected), "the answer was {kind:?}, not {expected:?}");
        Ok(elapsed.as_secs_f64() * 1e6)
    };
    let (mut grants, mut echoes) = (Vec::new(), Vec::new());
    for _ in 0..SAMPLES {
        grants.push(time(Kind::Request, floor, Kind::Granted)?);
        time(Kind::Release, floor, Kind::Idle)?;
        echoes.push(time(Kind::Request, echo, Kind::Request)?);
        time(Kind::Release, echo, Kind::Release)?;
    }
    let (ours, echo) = (median(grants), median(echoes));
    Ok(vec![Row {
        what: "Request to Granted at p50, idle server".into(),
        target: "at most 1.5 × a blocking UDP echo",
        measured: format!("{:.2} × ({ours:.0} against {echo:.0} µs)", ours / echo),
        is_met: ours / echo <= 1.5,
    }])
}
