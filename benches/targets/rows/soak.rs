//! Calls, participants, bearers, keys and ports that come and go, on two servers that stay.

use std::net::UdpSocket;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::ensure;
use mcptt_client::{Purpose, random_key};
use mcptt_load::{Api, LoadTest, Plan, Radios, Run, Servers, Traffic};
use serde_json::json;

use super::median;
use crate::contenders::{LOOPBACK, Mcptt};
use crate::machine::Machine;
use crate::table::Row;

const LENGTH: Duration = Duration::from_mins(16);
const ROUND: Duration = Duration::from_secs(2);
const CALLS: u16 = 60;
const RADIOS: u16 = 10;

/// After this time the event log and the table of retired keys are full.
const WARM_UP: Duration = Duration::from_mins(4);

pub(crate) fn soak(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let (near, far, never) =
        (Mcptt::start(machine, &[])?, Mcptt::start(machine, &[])?, AtomicBool::new(false));
    let mut plan = Plan::new(RADIOS, Traffic::Bursts { length: ROUND / 6, activity: 0.5, contention: 0.3 });
    plan.on_bearer = RADIOS / 2;
    let (start, mut samples, mut rounds, mut joins, mut grants) = (Instant::now(), Vec::new(), 0, 0, 0);
    let lasting = LastingCall::new(&near)?;
    while start.elapsed() < LENGTH {
        lasting.churn(&near, rounds)?;
        // In every other round the calls are relayed, and each participant has two sockets.
        let controlling = (rounds % 2 == 1).then_some(&far as &dyn Api);
        let (mut load_test, run) =
            (LoadTest::new(Servers { api: &near, controlling }), Run::new(ROUND, rounds, &never));
        let mut radios = Radios::open(LOOPBACK, &[plan; CALLS as usize], NonZeroUsize::MIN)?;
        radios.protect(None)?;
        load_test.set_up(&mut radios, run, |_| ())?;
        let report = load_test.play(&mut radios, run, 25.0, |_| ())?;
        load_test.take_down()?;
        ensure!(report.faults.is_empty(), "round {rounds}: {:?}", report.faults);
        joins += u64::from(CALLS * RADIOS + RADIOS) + report.late_entry_ms.map_or(0, |entries| entries.count);
        (rounds, grants) = (rounds + 1, grants + report.counts.granted);
        // The API's connections come and go with the client's pool.
        let own = |server: &Mcptt| {
            anyhow::Ok(
                server
                    .process
                    .descriptors()?
                    .saturating_sub(server.metric("mcptt_http_connections ")?.try_into()?),
            )
        };
        let descriptors = own(&near)? + own(&far)?;
        let (time, memory) = (start.elapsed(), (near.process.memory()? + far.process.memory()?) / 1e6);
        eprintln!("{:4} s: {memory:.1} MB, {descriptors} descriptors", time.as_secs());
        samples.push((time, [memory, f64::from(u32::try_from(descriptors)?)]));
    }
    // The medians of three spans of four minutes.
    let [memory, descriptors] = [0, 1].map(|kind| {
        [1, 2, 3].map(|span| {
            median(
                samples
                    .iter()
                    .filter(|(time, _)| (WARM_UP * span..WARM_UP * (span + 1)).contains(time))
                    .map(|(_, it)| it[kind]),
            )
        })
    });
    Ok(vec![Row {
        what: format!(
            "16 minutes with {} calls, {joins} joins and {grants} grants",
            rounds * u64::from(CALLS)
        ),
        target: "flat: memory within 3%, and no more descriptors",
        measured: format!(
            "{memory:.1?} MB and {descriptors:.0?} descriptors, in minutes 5 to 8, 9 to 12 and 13 to 16"
        ),
        is_met: memory[2] <= memory[0] * 1.03 && descriptors[2] <= descriptors[0],
    }])
}

/// A call that lasts throughout. Its participants are at one socket, so all but one have ports of their own.
struct LastingCall(UdpSocket);

impl LastingCall {
    fn new(server: &Mcptt) -> anyhow::Result<Self> {
        server.send("POST", "/v1/calls", r#"{"id": "lasting"}"#)?;
        Ok(Self(UdpSocket::bind((LOOPBACK, 0))?))
    }

    /// New participants join and ask for the floor, the last round's get new keys, and those of the round before leave.
    fn churn(&self, server: &Mcptt, round: u64) -> anyhow::Result<()> {
        let address = self.0.local_addr()?;
        for radio in 0..RADIOS {
            let path = |age| {
                round.checked_sub(age).map(|round| format!("/v1/calls/lasting/participants/{round}-{radio}"))
            };
            for path in [0, 1].into_iter().filter_map(path) {
                let key = random_key(Purpose::Csk)?.expose();
                let settings = json!({"user": path, "floor": address, "media": address, "implicit_request": true, "key": key});
                server.request("PUT", &path, Some(&settings))?;
            }
            path(2).map(|path| server.send("DELETE", &path, "")).transpose()?;
        }
        Ok(())
    }
}
