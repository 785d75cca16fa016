//! Ordinary calls on a worker whose two ports are flooded.

use std::net::{SocketAddr, UdpSocket};
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use mcptt_client::{LegKey, Purpose, random_key};
use mcptt_load::{Api, LoadTest, Plan, Radios, Run, Servers, Traffic};
use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::rtp::Header;
use serde_json::json;

use super::real;
use crate::contenders::{LOOPBACK, Mcptt};
use crate::machine::Machine;
use crate::table::Row;

const LENGTH: Duration = Duration::from_secs(10);

/// The flood sends this many of each of its four kinds of datagram and then pauses, since the load needs the same core.
const BATCH: u64 = 64;
const PAUSE: Duration = Duration::from_micros(500);

/// Forged requests and voice from a keyed leg's address, and the same from a stranger.
pub(crate) fn flood(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let (server, never) = (Mcptt::start(machine, &[])?, AtomicBool::new(false));
    let (leg, stranger, key) =
        (UdpSocket::bind((LOOPBACK, 0))?, UdpSocket::bind((LOOPBACK, 0))?, random_key(Purpose::Csk)?);
    let member =
        json!({"user": "sip:a", "floor": leg.local_addr()?, "media": leg.local_addr()?, "key": key.expose()});
    let call = server.request("POST", "/v1/calls", Some(&json!({"participants": {"a": member}})))?;
    let port = |name| {
        anyhow::Ok(
            call["participants"]["a"]["server"][name].as_str().context("no port")?.parse::<SocketAddr>()?,
        )
    };
    let mut forged = LegKey::new(Some(&key)).seal(&Message::new(Kind::Request, 1).encode()?)?.into_owned();
    forged[8] ^= 1;
    let header = Header { marker: false, payload_type: 96, sequence: 0, timestamp: 0, ssrc: 1 };
    let datagrams = [(forged, port("floor")?), ([&header.to_bytes()[..], &[0; 63]].concat(), port("media")?)];

    let plan =
        Plan::new(10, Traffic::Bursts { length: Duration::from_millis(200), activity: 0.5, contention: 0.0 });
    let (mut radios, run) =
        (Radios::open(LOOPBACK, &[plan; 25], NonZeroUsize::MIN)?, Run::new(LENGTH, 1, &never));
    LoadTest::new(Servers { api: &server, controlling: None }).set_up(&mut radios, run, |_| ())?;
    let (start, mut sent) = (Instant::now(), 0);
    let report = std::thread::scope(|scope| {
        scope.spawn(|| {
            while start.elapsed() < LENGTH {
                for (socket, (datagram, to)) in
                    [&leg, &stranger].into_iter().flat_map(|it| datagrams.iter().map(move |each| (it, each)))
                {
                    sent += (0..BATCH).map(|_| u64::from(socket.send_to(datagram, to).is_ok())).sum::<u64>();
                }
                std::thread::sleep(PAUSE);
            }
        });
        radios.play(run)
    })?;
    ensure!(report.faults.is_empty(), "{:?}", report.faults);
    let (access, lost) = (
        report.access_ms.context("nothing was granted")?.p99,
        report.counts.voice.lost() + report.counts.taken.lost(),
    );
    Ok(vec![Row {
        what: format!(
            "25 calls beside a flood of {:.0} thousand a second",
            real(sent) / LENGTH.as_secs_f64() / 1e3
        ),
        target: "no loss, and access within 50 ms at p99",
        measured: format!("{lost} copies lost; access {access:.2} ms"),
        is_met: lost == 0 && access <= 50.0,
    }])
}
