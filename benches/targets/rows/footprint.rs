//! What calls and participants cost while nobody talks.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::median_round;
use crate::contenders::{LOOPBACK, Mcptt};
use crate::machine::Machine;
use crate::table::Row;

/// A method, a path and a body.
pub(super) type Request = (&'static str, String, String);

/// Addresses on loopback at which nothing listens.
pub(super) struct UnusedAddresses {
    port: u16,
    /// While this socket holds the port, no program can have it on the wildcard address.
    _held: UdpSocket,
}

impl UnusedAddresses {
    pub(super) fn new() -> anyhow::Result<Self> {
        let held = UdpSocket::bind((LOOPBACK, 0))?;
        Ok(Self { port: held.local_addr()?.port(), _held: held })
    }

    fn participant(&self, number: u32) -> Value {
        let address = SocketAddr::from((Ipv4Addr::from_bits(0x7f40_0001 + number), self.port));
        json!({"user": format!("sip:radio-{number}@example.org"), "floor": address, "media": address, "ssrc": number})
    }

    pub(super) fn call(&self, id: u32, members: Range<u32>) -> Request {
        let members: Map<_, _> =
            members.map(|number| (format!("radio-{number}"), self.participant(number))).collect();
        ("POST", "/v1/calls".into(), json!({"id": format!("call-{id}"), "participants": members}).to_string())
    }

    pub(super) fn calls(&self, calls: u32, each: u32) -> Vec<Request> {
        (0..calls).map(|call| self.call(call, call * each..(call + 1) * each)).collect()
    }

    pub(super) fn join(&self, call: u32, number: u32) -> Request {
        (
            "PUT",
            format!("/v1/calls/call-{call}/participants/radio-{number}"),
            self.participant(number).to_string(),
        )
    }

    fn joins(&self, joins: u32) -> Vec<Request> {
        std::iter::once(self.call(0, 0..0)).chain((0..joins).map(|number| self.join(0, number))).collect()
    }
}

/// Makes the requests one after the other. Returns the seconds and the CPU that they took, and the bytes that they added.
pub(super) fn grow(server: &Mcptt, requests: &[Request]) -> anyhow::Result<[f64; 3]> {
    let (before, cpu, start) = (server.process.memory()?, server.process.cpu()?, Instant::now());
    for (method, path, body) in requests {
        server.send(method, path, body)?;
    }
    let (seconds, cpu) = (start.elapsed(), server.process.cpu()?.saturating_sub(cpu));
    Ok([seconds.as_secs_f64(), cpu.as_secs_f64(), server.process.memory()? - before])
}

pub(crate) fn memory(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let server = Mcptt::start(machine, &[])?;
    // The first change opens the store.
    server.send("POST", "/v1/calls", "{}")?;
    let idle = server.process.memory()? / 1e6;
    let descriptors = server.process.descriptors()?;
    let [.., bytes] = grow(&server, &UnusedAddresses::new()?.calls(200, 100))?;
    let (each, more) = (bytes / 20_000.0, server.process.descriptors()?.saturating_sub(descriptors));
    Ok(vec![
        Row {
            what: "Memory, idle".into(),
            target: "under 20 MB",
            measured: format!("{idle:.1} MB"),
            is_met: idle < 20.0,
        },
        Row {
            what: "Each participant, in 200 calls of 100".into(),
            target: "at most 2 kB, and no descriptor",
            measured: format!("{:.2} kB; {more} more descriptors for all", each / 1e3),
            is_met: each <= 2000.0 && more == 0,
        },
    ])
}

pub(crate) fn scaling(machine: &Machine, rounds: u64) -> anyhow::Result<Vec<Row>> {
    let unused = UnusedAddresses::new()?;
    // The repeats of a new call's Floor Idle would fall into the longer run only.
    let start = || Mcptt::start(machine, &[("MCPTT_POLICY__TIMERS__C7", "1")]);
    let cases = [
        ("One call of 3,000, and of 30,000", [3000, 30_000].map(|each| unused.calls(1, each))),
        ("500 calls of 10, and 5,000", [500, 5000].map(|calls| unused.calls(calls, 10))),
        ("500 joins to one call, and 5,000", [500, 5000].map(|joins| unused.joins(joins))),
    ];
    let row = |(what, [small, large]): (&str, [Vec<Request>; 2])| {
        let round = |_| Ok([grow(&start()?, &small)?, grow(&start()?, &large)?]);
        let rounds = (0..rounds).map(round).collect::<anyhow::Result<Vec<_>>>()?;
        let [(time, timed), (cpu, _), (memory, sized)] =
            [0, 1, 2].map(|kind| median_round(&rounds, |[small, large]| large[kind] / small[kind]));
        let seconds = timed.map(|run| run[0]);
        let megabytes = sized.map(|run| run[2] / 1e6);
        Ok(Row {
            what: what.into(),
            target: "at most 12 × the time and the memory",
            measured: format!(
                "{time:.1} × the time ({:.3} to {:.3} s), {cpu:.1} × the CPU, {memory:.1} × the memory ({:.1} to {:.1} MB)",
                seconds[0], seconds[1], megabytes[0], megabytes[1]
            ),
            is_met: time.max(cpu).max(memory) <= 12.0,
        })
    };
    cases.into_iter().map(row).collect()
}

/// With the default timers: Floor Idle is repeated for 10 s, and at 30 s each call has the event of its T4.
pub(crate) fn idle(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let server = Mcptt::start(machine, &[])?;
    grow(&server, &UnusedAddresses::new()?.calls(1000, 10))?;
    let cpu_in = |seconds| {
        let before = server.process.cpu()?;
        std::thread::sleep(Duration::from_secs(seconds));
        anyhow::Ok(server.process.cpu()?.saturating_sub(before).as_secs_f64() * 1e3)
    };
    let (_, between, with_t4) = (cpu_in(12)?, cpu_in(8)?, cpu_in(12)?);
    Ok(vec![Row {
        what: "1,000 idle calls of 10".into(),
        target: "no CPU",
        measured: format!(
            "{between:.2} ms in 8 s between timers; {with_t4:.0} ms for their T4 events, every 30 s"
        ),
        is_met: between == 0.0,
    }])
}
