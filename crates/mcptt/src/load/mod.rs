//! `mcptt load`: many radios against a running server, and what they measured.

mod options;
mod status;
mod text;

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, bail, ensure};
use mcptt_load::{Api, LoadTest, Radios, Report, Run, Servers};

pub(crate) use self::options::Options;
use self::status::Status;
use crate::key::Choice;
use crate::signal;

/// The descriptors that the command needs besides one for each radio and bearer.
const SPARE_FILES: u64 = 128;

/// The descriptors for the HTTP connections to each further node.
const CONNECTIONS: u64 = 16;

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let stop = Arc::new(AtomicBool::new(false));
    let first_signal = signal::stop()?;
    let stopping = Arc::clone(&stop);
    let work = tokio::task::spawn_blocking(move || load(&options, &stopping));
    let second_signal = async {
        first_signal.await;
        let second = signal::stop()?;
        stop.store(true, Ordering::Relaxed);
        second.await;
        bail!("interrupted twice; calls whose ID starts with load- may be left on the server")
    };
    tokio::select! {
        result = work => result?,
        result = second_signal => result,
    }
}

fn load(options: &Options, stop: &AtomicBool) -> anyhow::Result<()> {
    let apis = options.servers.iter().map(|url| options.credentials.api(url));
    let apis = apis.collect::<anyhow::Result<Vec<_>>>()?;
    let controlling = options.controlling.as_ref().map(|url| options.credentials.api(url)).transpose()?;
    let nodes: Vec<_> = apis.iter().map(|api| api as &dyn Api).collect();
    let mut load_test = match (nodes.as_slice(), &controlling) {
        (&[api], Some(controlling)) => LoadTest::new(Servers { api, controlling: Some(controlling) }),
        (&[first, ref others @ ..], None) => LoadTest::on_cluster(first, others),
        _ => {
            bail!("--controlling goes with one --server; a cluster chooses a call's controlling node itself")
        }
    };
    let mut radios = open(options)?;
    let run = Run::new(options.duration, options.seed.unwrap_or_else(|| fastrand::u32(..).into()), stop);
    let status = Status::new(options);
    let played = load_test.set_up(&mut radios, run, |ready| status.setting_up(ready)).and_then(|()| {
        load_test.play(&mut radios, run, options.late_entries, |progress| status.playing(&progress))
    });
    let taken_down = load_test.take_down();
    status.clear();
    let report = match played {
        Err(error) if error.kind() == io::ErrorKind::Interrupted => {
            bail!("interrupted before the calls were set up")
        }
        played => played?,
    };
    if options.json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&report)?)?;
    } else {
        text::write(&mut io::stdout(), &report, options)?;
    }
    judge(&report, options)?;
    taken_down.context("cannot delete the calls")
}

fn open(options: &Options) -> anyhow::Result<Radios> {
    let count = u64::from(options.calls) * u64::from(options.radios);
    let others = 3 * options.threads.get() as u64 + CONNECTIONS * (options.servers.len() as u64 - 1);
    let needed = count + u64::from(options.calls).div_ceil(32) + others + SPARE_FILES;
    let allowed = rlimit::increase_nofile_limit(needed).unwrap_or(needed);
    ensure!(
        allowed >= needed,
        "{count} radios need {needed} open files, and the limit is {allowed}; raise it, or run several loads at once"
    );
    let radios = Radios::open(options.bind, &options.plans(), options.threads);
    let mut radios =
        radios.with_context(|| format!("cannot open a port for each radio on {} (--bind)", options.bind))?;
    match &options.key {
        Some(Choice::Given(key)) => radios.protect(Some(key))?,
        Some(Choice::Random) => radios.protect(None)?,
        None => {}
    }
    Ok(radios)
}

fn judge(report: &Report, options: &Options) -> anyhow::Result<()> {
    let untolerated = report.faults.iter().filter(|(fault, _)| !options.tolerate.contains(fault));
    let faults: u64 = untolerated.map(|(_, count)| count).sum();
    ensure!(faults == 0, "{faults} checks have failed");
    for (what, delivery) in [("voice", report.counts.voice), ("Floor Taken", report.counts.taken)] {
        ensure!(
            delivery.loss() <= options.tolerate_loss,
            "{} copies of {what} were lost, which is over --tolerate-loss",
            delivery.lost()
        );
    }
    Ok(())
}
