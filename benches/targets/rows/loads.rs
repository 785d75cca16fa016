//! The server alone, under loads that need floor control.

use std::num::NonZeroUsize;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, ensure};
use mcptt_load::{LoadTest, Plan, Radios, Run, Servers, Traffic};
use serde_json::Value;

use super::{calls_for, real, steady};
use crate::contenders::{Contender, LOOPBACK, Mcptt, Outcome};
use crate::machine::Machine;
use crate::table::Row;

const TRIAL: Duration = Duration::from_secs(3);
const LENGTH: Duration = Duration::from_secs(15);

fn bursts(radios: u16, millis: u64, activity: f64) -> Plan {
    Plan::new(radios, Traffic::Bursts { length: Duration::from_millis(millis), activity, contention: 0.0 })
}

/// Small calls that make some 100 requests a second between them.
fn probes() -> Vec<Plan> {
    vec![bursts(4, 100, 0.5); 25]
}

/// The share of a core that the server has used.
fn share(Outcome { report, cpu, .. }: &Outcome) -> f64 {
    cpu.as_secs_f64() / report.seconds
}

pub(crate) fn busy_access(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let plans = |filler| [vec![bursts(3000, 2000, 1.0)], probes(), steady(filler, 10)].concat();
    // Calls of ten are added until the core is busy enough.
    let mut filler = 0;
    let outcome = loop {
        let trial = share(&Contender::Mcptt.play(machine, &plans(filler), TRIAL, 1)?);
        eprintln!("with {filler} more calls the core is {:.0}% busy", trial * 100.0);
        if trial >= 0.7 {
            let outcome = Contender::Mcptt.play(machine, &plans(filler), LENGTH, 1)?;
            if share(&outcome) >= 0.7 {
                break outcome;
            }
        }
        filler += calls_for((0.7 - trial).max(0.0) * 200e3, 10) + 5;
    };
    let access = outcome.report.access_ms.context("nothing was granted")?;
    Ok(vec![Row {
        what: "Request to Granted at p99, core 70% busy, with a call of 3,000".into(),
        target: "under 5 ms",
        measured: format!(
            "{:.2} ms of {} requests, with the core {:.0}% busy and {:.1}% of voice lost",
            access.p99,
            access.count,
            share(&outcome) * 100.0,
            outcome.report.counts.voice.loss() * 100.0
        ),
        is_met: access.p99 < 5.0,
    }])
}

pub(crate) fn crowd(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let report = Contender::Mcptt.play(machine, &[bursts(3000, 200, 0.4)], LENGTH, 1)?.report;
    let (slowest, lost) = (report.taken_ms.context("no Floor Taken came")?.max, report.counts.taken.lost());
    Ok(vec![Row {
        what: "Floor Taken in a call of 3,000".into(),
        target: "all out within 50 ms",
        measured: format!("{slowest:.1} ms at most in {} bursts, {lost} lost", report.counts.granted),
        is_met: slowest <= 50.0 && lost == 0,
    }])
}

/// `mcptt load` runs the 40 calls in which someone always talks, since one process might not have a descriptor for every
/// radio.
pub(crate) fn mbms(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    const OPTIONS: &str = "--calls 40 --radios 100 --mbms 50% --activity 100% --duration 30s --seed 1 --tolerate-loss 100% --json --quiet";
    let (server, mut plan) = (Mcptt::start(machine, &[])?, bursts(100, 3000, 0.0));
    plan.on_bearer = 50;
    let (mut silent, never) =
        (Radios::open(LOOPBACK, &[plan; 160], NonZeroUsize::MIN)?, AtomicBool::new(false));
    LoadTest::new(Servers { api: &server, controlling: None }).set_up(
        &mut silent,
        Run::new(LENGTH, 1, &never),
        |_| (),
    )?;
    let output = Mcptt::command("load").args(OPTIONS.split(' ')).args(["--server", &server.url]).output()?;
    ensure!(
        output.status.success(),
        "{}{}",
        String::from_utf8(output.stdout)?,
        String::from_utf8(output.stderr)?
    );
    let report: Value = serde_json::from_slice(&output.stdout)?;
    let figure = |path: &str| report.pointer(path).and_then(Value::as_f64).unwrap_or(f64::NAN);
    let lost =
        ["voice", "taken"].map(|of| figure(&format!("/{of}/expected")) - figure(&format!("/{of}/delivered")));
    Ok(vec![Row {
        what: "200 calls of 100, half on MBMS, a fifth talking".into(),
        target: "one core, no loss",
        measured: format!(
            "{} of {:.1} million copies lost; CPU {:.0}% at p50; one way {:.1} ms and late entry {:.0} ms at p99",
            lost[0] + lost[1],
            figure("/voice/expected") / 1e6,
            figure("/servers/0/cpu_percent/p50"),
            figure("/voice_ms/p99"),
            figure("/late_entry_ms/p99"),
        ),
        is_met: lost.iter().all(|lost| *lost == 0.0),
    }])
}

/// Offers 1.5 times what the core can send. Every tenth call is an emergency call.
pub(crate) fn overload(machine: &Machine) -> anyhow::Result<Vec<Row>> {
    let trial = Contender::Mcptt.play(machine, &steady(30, 100), TRIAL, 1)?;
    let capacity = real(trial.report.counts.datagrams_received) / trial.cpu.as_secs_f64();
    let mut plans = steady(calls_for(capacity * 1.5, 100), 100);
    plans.iter_mut().step_by(10).for_each(|plan| plan.is_emergency = true);
    let Outcome { report, shed, .. } =
        Contender::Mcptt.play(machine, &[plans, probes()].concat(), LENGTH, 1)?;
    let (access, voice) =
        (report.access_ms.context("nothing was granted")?, report.voice_ms.context("no voice came")?);
    let counts = report.counts;
    Ok(vec![Row {
        what: "Overload".into(),
        target: "floor control works; voice is shed, not delayed; emergencies last",
        measured: format!(
            "{:.0}% of voice lost, in {shed} packets counted as shed, {} copies of it in emergency calls; one way {:.0} ms at p50 and {:.0} ms at most; \
             access {:.2} ms at p99; {} Floor Taken lost",
            counts.voice.loss() * 100.0,
            counts.emergency_voice.lost(),
            voice.p50,
            voice.max,
            access.p99,
            counts.taken.lost(),
        ),
        // 300 ms is what TS 22.179 allows for access, and from mouth to ear.
        is_met: (shed.max(1)..=shed * 100).contains(&counts.voice.lost())
            && counts.emergency_voice.lost() + counts.taken.lost() == 0
            && access.max.max(voice.max) < 300.0,
    }])
}
