//! The same voice through each of the contenders, in turn.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::{calls_for, median_round, real, steady};
use crate::contenders::{Contender, Outcome};
use crate::machine::Machine;
use crate::plot::{self, Point};
use crate::table::Row;

/// Calls, and listeners in each: 50,000 datagrams a second either way.
const SHAPES: [(usize, u16); 2] = [(100, 10), (10, 100)];

/// A relay that loses nothing, but has this much waiting at p99, is not keeping up.
const BACKLOG_MS: f64 = 50.0;

/// The rate rises by this many thousand, and the last step is then halved three times.
const STEP: f64 = 50.0;

pub(crate) fn check_contenders(machine: &Machine) -> anyhow::Result<()> {
    for contender in Contender::ALL {
        let voice =
            contender.play(machine, &steady(2, 3), Duration::from_millis(400), 1)?.report.counts.voice;
        ensure!(voice.delivered > 0, "{} has relayed nothing", contender.name());
        println!("{} relays", contender.name());
    }
    Ok(())
}

/// Each ratio is taken within a round, whose three runs have the same seed and follow each other.
pub(crate) fn cost(machine: &Machine, rounds: u64) -> anyhow::Result<Vec<Row>> {
    let (mut cpu_rows, mut latency_rows) = (Vec::new(), Vec::new());
    for (calls, listeners) in SHAPES {
        let (mut cpu, mut latency) = (Vec::new(), Vec::new());
        for round in 0..rounds {
            let (mut nanoseconds, mut microseconds) = ([0.0; 3], [0.0; 3]);
            for contender in Contender::ALL.into_iter().cycle().skip((round % 3).try_into()?).take(3) {
                let Outcome { report, cpu, .. } =
                    contender.play(machine, &steady(calls, listeners), Duration::from_secs(4), round)?;
                nanoseconds[contender as usize] =
                    cpu.as_secs_f64() * 1e9 / real(report.counts.datagrams_received);
                microseconds[contender as usize] = report.voice_ms.context("no voice came")?.p50 * 1e3;
            }
            eprintln!("{calls} × {listeners}: {nanoseconds:.0?} ns, {microseconds:.0?} µs");
            cpu.push(nanoseconds);
            latency.push(microseconds);
        }
        let row = |what, target, rounds: &[[f64; 3]], unit, other: Contender, most| {
            let (ratio, round) = median_round(rounds, |round| round[0] / round[other as usize]);
            let measured =
                format!("{ratio:.2} × ({:.0} against {:.0} {unit})", round[0], round[other as usize]);
            (
                Row {
                    what: format!("{what}, {calls} × {listeners}"),
                    target,
                    measured,
                    is_met: ratio <= most,
                },
                round,
            )
        };
        for (target, other, most) in [
            ("at most 0.65 × rtpengine", Contender::Rtpengine, 0.65),
            ("at most 1.15 × the bare relay", Contender::Bare, 1.15),
        ] {
            cpu_rows.push(row("CPU per datagram", target, &cpu, "ns", other, most).0);
        }
        let (mut one_way, round) = row(
            "One-way latency at p50",
            "at most 0.7 × rtpengine",
            &latency,
            "µs",
            Contender::Rtpengine,
            0.7,
        );
        one_way.measured =
            format!("{}; bare relay {:.0} µs", one_way.measured, round[Contender::Bare as usize]);
        latency_rows.push(one_way);
    }
    Ok(cpu_rows.into_iter().chain(latency_rows).collect())
}

/// The rates, in thousands, that one contender has carried and not carried.
#[derive(Default)]
struct Search {
    carried: f64,
    failed: Option<f64>,
    points: Vec<Point>,
}

impl Search {
    fn next_rate(&self) -> Option<f64> {
        match self.failed {
            None => Some(self.carried + STEP),
            Some(failed) => (failed - self.carried > STEP / 7.0).then_some(failed.midpoint(self.carried)),
        }
    }
}

pub(crate) fn rate(machine: &Machine, plot: &Path) -> anyhow::Result<Vec<Row>> {
    let (mut rows, mut panels) = (Vec::new(), Vec::new());
    for (_, listeners) in SHAPES {
        let mut searches = <[Search; 3]>::default();
        while searches.iter().any(|search| search.next_rate().is_some()) {
            for (contender, search) in Contender::ALL.into_iter().zip(&mut searches) {
                let Some(rate) = search.next_rate() else { continue };
                // One stall of the machine is not to end the search.
                let mut point = offer(machine, contender, rate, listeners)?;
                if !point.is_carried {
                    point = offer(machine, contender, rate, listeners)?;
                }
                if point.is_carried {
                    search.carried = rate;
                } else {
                    search.failed = Some(rate);
                }
                search.points.push(point);
                search.points.sort_by(|a, b| a.rate.total_cmp(&b.rate));
            }
        }
        let highest =
            |search: &Search| search.points.iter().rfind(|it| it.is_carried).map_or(0.0, |it| it.rate);
        let [ours, peer, bare] = searches.each_ref().map(highest);
        let has_outrun_generator = |search: &Search| {
            search.points.iter().find(|it| it.rate > highest(search)).is_some_and(|it| it.is_generator_bound)
        };
        let [our_mark, peer_mark, bare_mark] =
            searches.each_ref().map(|search| if has_outrun_generator(search) { "+" } else { "" });
        rows.push(Row {
            what: format!("Highest rate without loss, calls of {listeners}"),
            target: "at least 1.3 × rtpengine",
            measured: format!(
                "{:.2} × ({ours:.0}{our_mark} against {peer:.0}{peer_mark} thousand a second); bare relay {bare:.0}{bare_mark}",
                ours / peer
            ),
            is_met: peer > 0.0 && ours / peer >= 1.3,
        });
        panels.push((
            format!("{listeners} listeners a call, on one core"),
            searches.map(|search| search.points),
        ));
    }
    plot::draw(plot, &panels)?;
    eprintln!("the plot is in {}", plot.display());
    Ok(rows)
}

fn offer(machine: &Machine, contender: Contender, rate: f64, listeners: u16) -> anyhow::Result<Point> {
    let calls = calls_for(rate * 1e3, listeners);
    let report = contender.play(machine, &steady(calls, listeners), Duration::from_millis(2500), 1)?.report;
    let (latency, lost) = (report.voice_ms.context("no voice came")?, report.counts.voice.lost());
    let (generator, rate) =
        (report.generator, real(calls as u64) * f64::from(listeners) * super::PACKETS / 1e3);
    eprintln!(
        "{}, {calls} × {listeners}: {rate:.0} thousand, {lost} lost, p99 {:.1} ms; the generator is {:.0}% busy{}",
        contender.name(),
        latency.p99,
        generator.busy_percent,
        if generator.is_bottleneck { " and the bottleneck" } else { "" },
    );
    Ok(Point {
        rate,
        p50_ms: latency.p50,
        is_carried: lost == 0 && latency.p99 <= BACKLOG_MS && !generator.is_bottleneck,
        is_generator_bound: lost == 0 && latency.p99 <= BACKLOG_MS && generator.is_bottleneck,
    })
}
