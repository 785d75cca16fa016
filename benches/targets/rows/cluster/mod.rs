//! A cluster on a real etcd: one controlling node, two participating ones, and where needed a second controlling one.

mod changes;
mod failover;
mod trunk;

use std::time::Duration;

use super::median;
use crate::contenders::Etcd;
use crate::machine::Machine;
use crate::table::Row;

/// The repeats of a new call's Floor Idle would be most of the work in some rows.
const NO_IDLE_REPEATS: (&str, &str) = ("MCPTT_POLICY__TIMERS__C7", "1");

/// How much is measured.
struct Scale {
    rounds: u64,
    /// The numbers of calls with which a node is killed.
    killed: &'static [usize],
    /// The sizes of calls and the counts of samples are divided by this.
    divisor: u16,
    /// The length of a run of steady calls.
    length: Duration,
}

pub(crate) fn cluster(machine: &Machine, rounds: u64) -> anyhow::Result<Vec<Row>> {
    measure(machine, &Scale { rounds, killed: &[1, 1000], divisor: 1, length: Duration::from_secs(5) })
}

/// Goes through every measurement once, at a size whose figures mean nothing.
pub(crate) fn check_cluster(machine: &Machine) -> anyhow::Result<()> {
    let scale = Scale { rounds: 1, killed: &[3], divisor: 50, length: Duration::from_millis(200) };
    println!("a cluster gives {} rows", measure(machine, &scale)?.len());
    Ok(())
}

fn measure(machine: &Machine, scale: &Scale) -> anyhow::Result<Vec<Row>> {
    let (etcd, mut rows) = (Etcd::start(machine)?, Vec::new());
    for calls in scale.killed {
        rows.extend(failover::kill(&etcd, scale, *calls)?);
    }
    rows.push(failover::terminate(&etcd, scale)?);
    rows.extend(trunk::fan_out(&etcd, scale)?);
    rows.push(trunk::access(machine, &etcd, scale)?);
    rows.extend(changes::speed(&etcd, scale)?);
    rows.push(changes::mirror(&etcd, scale)?);
    Ok(rows)
}

impl Scale {
    /// Runs the rounds, and returns the figures of each.
    fn run<const N: usize>(
        &self,
        what: &str,
        mut round: impl FnMut() -> anyhow::Result<[f64; N]>,
    ) -> anyhow::Result<Vec<[f64; N]>> {
        let mut rounds = Vec::new();
        for _ in 0..self.rounds {
            let figures = round()?;
            eprintln!("{what}: {figures:.2?}");
            rounds.push(figures);
        }
        Ok(rounds)
    }

    /// Runs the rounds, and returns the spread of each figure.
    fn repeat<const N: usize>(
        &self,
        what: &str,
        round: impl FnMut() -> anyhow::Result<[f64; N]>,
    ) -> anyhow::Result<[Spread; N]> {
        Ok(Spread::of_each(&self.run(what, round)?))
    }
}

#[derive(Clone, Copy)]
struct Spread {
    min: f64,
    median: f64,
    max: f64,
}

impl Spread {
    fn of_each<const N: usize>(rounds: &[[f64; N]]) -> [Self; N] {
        std::array::from_fn(|index| {
            let values = rounds.iter().map(|figures| figures[index]);
            Self {
                min: values.clone().fold(f64::NAN, f64::min),
                median: median(values.clone()),
                max: values.fold(f64::NAN, f64::max),
            }
        })
    }

    fn show(self, decimals: usize, unit: &str) -> String {
        let Self { min, median, max } = self;
        format!("{median:.decimals$} {unit} ({min:.decimals$} to {max:.decimals$})")
    }
}
