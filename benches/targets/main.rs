//! Measures the server against its targets, beside rtpengine and a bare relay. `docs/performance.md` has the method.
//!
//! Under `cargo test` it only checks that each contender relays and that a cluster can be measured, and judges no time.

#![forbid(unsafe_code)]

mod contenders;
mod machine;
mod plot;
mod rows;
mod table;

use std::path::Path;

use clap::{Parser, ValueEnum};

use crate::contenders::bare;
use crate::machine::Machine;
use crate::table::Table;

#[derive(Debug, Parser)]
struct Cli {
    /// What to measure; by default everything but the soak
    parts: Vec<Part>,
    /// How many runs each median is taken from
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,
    /// Set by `cargo bench`, and not by `cargo test`.
    #[arg(long, hide = true)]
    bench: bool,
    /// Runs a baseline program: the benchmark starts itself again for that.
    #[arg(long, hide = true)]
    serve: Option<bare::Program>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// CPU per datagram and one-way latency
    Cost,
    /// The highest rate without loss, and the plot
    Rate,
    /// Request to Granted on an idle server
    Access,
    /// Request to Granted on a busy server
    Busy,
    /// Floor Taken in a call of 3,000
    Crowd,
    /// 200 calls of 100 with MBMS
    Mbms,
    /// More load than a core can carry
    Overload,
    /// Memory and descriptors
    Memory,
    /// Ten times the participants, calls and joins
    Scaling,
    /// The CPU of idle calls
    Idle,
    /// What SRTCP adds to a fan-out
    Srtcp,
    /// A pre-arranged call to 100 members by SIP
    Setup,
    /// Calls beside a flood
    Flood,
    /// Failover, handover, the trunk and changes in a cluster on etcd
    Cluster,
    /// Memory and descriptors in a quarter of an hour of churn
    Soak,
}

fn main() -> anyhow::Result<()> {
    let Cli { parts, rounds, bench, serve } = Cli::parse();
    if let Some(program) = serve {
        return program.serve();
    }
    machine::isolate()?;
    let machine = Machine::take()?;
    if !bench {
        rows::check_cluster(&machine)?;
        return rows::check_contenders(&machine);
    }
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let mut table = Table::default();
    for part in Part::value_variants()
        .iter()
        .filter(|part| parts.is_empty() && **part != Part::Soak || parts.contains(part))
    {
        eprintln!("== {part:?}");
        let steal = machine::Steal::start()?;
        let rows = match part {
            Part::Cost => rows::cost(&machine, rounds),
            Part::Rate => rows::rate(&machine, &folder.join("performance.svg")),
            Part::Access => rows::idle_access(&machine),
            Part::Busy => rows::busy_access(&machine),
            Part::Crowd => rows::crowd(&machine),
            Part::Mbms => rows::mbms(&machine),
            Part::Overload => rows::overload(&machine),
            Part::Memory => rows::memory(&machine),
            Part::Scaling => rows::scaling(&machine, rounds),
            Part::Idle => rows::idle(&machine),
            Part::Srtcp => rows::srtcp(&machine, rounds),
            Part::Setup => rows::setup(&machine, rounds),
            Part::Flood => rows::flood(&machine),
            Part::Cluster => rows::cluster(&machine, rounds),
            Part::Soak => rows::soak(&machine),
        }?;
        table.add(rows, steal.share()?);
    }
    println!("{}\n\n{table}", machine.describe()?);
    Ok(())
}
