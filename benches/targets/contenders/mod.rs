//! The three programs that relay the same load, each started afresh for every run.

pub(crate) mod bare;
mod cluster;
mod mcptt;
mod rtpengine;

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use anyhow::ensure;
use mcptt_load::{LoadTest, Plan, Radios, Report, Run, Servers};

pub(crate) use self::cluster::{Cluster, Etcd};
pub(crate) use self::mcptt::Mcptt;
use crate::machine::{Machine, Process};

pub(crate) const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

/// How long a program gets to start, or to answer.
pub(crate) const TIMEOUT: Duration = Duration::from_mins(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Contender {
    Mcptt,
    Rtpengine,
    Bare,
}

pub(crate) struct Outcome {
    pub(crate) report: Report,
    /// The server's CPU time, from before the first press until the last packet.
    pub(crate) cpu: Duration,
    /// The packets that our server says it has shed.
    pub(crate) shed: u64,
}

impl Contender {
    pub(crate) const ALL: [Self; 3] = [Self::Mcptt, Self::Rtpengine, Self::Bare];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Mcptt => "mcptt",
            Self::Rtpengine => "rtpengine",
            Self::Bare => "bare relay",
        }
    }

    /// Runs a load through this contender. Only mcptt has floor control, so the others can be given only steady calls.
    pub(crate) fn play(
        self,
        machine: &Machine,
        plans: &[Plan],
        length: Duration,
        seed: u64,
    ) -> anyhow::Result<Outcome> {
        let (mut radios, never) = (Radios::open(LOOPBACK, plans, NonZeroUsize::MIN)?, AtomicBool::new(false));
        let run = Run::new(length, seed, &never);
        let play = |process: &Process, radios: &mut Radios| {
            let (before, report) = (process.cpu()?, radios.play(run)?);
            ensure!(report.faults.is_empty(), "{}: {:?}", self.name(), report.faults);
            Ok(Outcome { report, cpu: process.cpu()?.saturating_sub(before), shed: 0 })
        };
        match self {
            Self::Mcptt => {
                let server = Mcptt::start(machine, &[])?;
                LoadTest::new(Servers { api: &server, controlling: None }).set_up(
                    &mut radios,
                    run,
                    |_| (),
                )?;
                let outcome = play(&server.process, &mut radios)?;
                Ok(Outcome {
                    shed: server.metric(r#"mcptt_packets_dropped_total{reason="overload"}"#)?,
                    ..outcome
                })
            }
            Self::Rtpengine => play(&rtpengine::start(machine, &mut radios, plans.len())?, &mut radios),
            Self::Bare => play(&bare::start_relay(machine, &mut radios, plans.len())?, &mut radios),
        }
    }
}

/// Tries until a program that is starting answers.
fn until_up<T>(process: &mut Process, mut attempt: impl FnMut() -> anyhow::Result<T>) -> anyhow::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(_) if start.elapsed() < TIMEOUT && process.0.try_wait()?.is_none() => {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}
