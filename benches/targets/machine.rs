//! The two cores of the benchmark, and the processes on them.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::time::Duration;

use anyhow::{Context, bail};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

const IS_ISOLATED: &str = "BENCHMARK_IS_ISOLATED";

/// The calling thread.
const SELF: Pid = Pid::from_raw(0);

/// Starts the benchmark again in a network namespace of its own, unless it is in one or may not make one.
///
/// The host's packet filter, which Docker alone brings, would add the same cost to every contender's datagrams.
pub(crate) fn isolate() -> anyhow::Result<()> {
    let unshared = |script| {
        let mut command = Command::new("unshare");
        command.args(["-rn", "sh", "-c", script, "sh"]).env(IS_ISOLATED, "1");
        command
    };
    if std::env::var_os(IS_ISOLATED).is_some()
        || !unshared("ip link set lo up").output().is_ok_and(|it| it.status.success())
    {
        return Ok(());
    }
    let mut again = unshared(r#"ip link set lo up && exec "$@""#);
    Err(again.arg(std::env::current_exe()?).args(std::env::args_os().skip(1)).exec().into())
}

/// The benchmark and its load run on the first core that it may use, and each server on the last.
pub(crate) struct Machine {
    load: usize,
    server: usize,
    cores: usize,
}

impl Machine {
    pub(crate) fn take() -> anyhow::Result<Self> {
        let allowed = sched_getaffinity(SELF)?;
        let cores: Vec<_> = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true)).collect();
        let [load, .., server] = cores[..] else { bail!("the benchmark needs two cores") };
        rlimit::increase_nofile_limit(u64::MAX)?;
        pin(load)?;
        Ok(Self { load, server, cores: cores.len() })
    }

    /// Starts a program with all of its threads on the server's core.
    pub(crate) fn start(&self, command: &mut Command) -> anyhow::Result<Process> {
        pin(self.server)?;
        let child = command.spawn().map(Process);
        pin(self.load)?;
        child.with_context(|| format!("cannot run {}", command.get_program().display()))
    }

    pub(crate) fn describe(&self) -> anyhow::Result<String> {
        let model = field("/proc/cpuinfo", "model name").unwrap_or_else(|_| "an unnamed processor".into());
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
        let network =
            std::env::var_os(IS_ISOLATED).map_or("the host's loopback", |_| "a loopback of its own");
        Ok(format!("{} cores of {model}, Linux {}, on {network}", self.cores, kernel.trim()))
    }
}

fn pin(core: usize) -> nix::Result<()> {
    let mut set = CpuSet::new();
    set.set(core)?;
    sched_setaffinity(SELF, &set)
}

/// The value on a line of the form `name: value`.
fn field(path: &str, name: &str) -> anyhow::Result<String> {
    let text = fs::read_to_string(path)?;
    let value =
        text.lines().find_map(|line| Some(line.strip_prefix(name)?.split_once(':')?.1.trim().to_owned()));
    value.with_context(|| format!("{path} has no {name}"))
}

/// A child process, which is killed when this is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    /// The CPU time of all the process's threads, in the kernel and out of it.
    pub(crate) fn cpu(&self) -> anyhow::Result<Duration> {
        Ok(nix::time::clock_getcpuclockid(Pid::from_raw(self.0.id().try_into()?))?.now()?.into())
    }

    /// The process's resident memory, in bytes.
    pub(crate) fn memory(&self) -> anyhow::Result<f64> {
        let resident = field(&format!("/proc/{}/smaps_rollup", self.0.id()), "Rss")?;
        Ok(resident.trim_end_matches(" kB").parse::<f64>()? * 1024.0)
    }

    pub(crate) fn descriptors(&self) -> anyhow::Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.0.id()))?.count())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

/// The time that a hypervisor keeps from this machine, which spoils the high percentiles.
pub(crate) struct Steal([f64; 2]);

impl Steal {
    pub(crate) fn start() -> anyhow::Result<Self> {
        let stat = fs::read_to_string("/proc/stat")?;
        let ticks: Vec<f64> =
            stat.split_whitespace().skip(1).take(8).map(str::parse).collect::<Result<_, _>>()?;
        Ok(Self([*ticks.last().context("/proc/stat is empty")?, ticks.iter().sum()]))
    }

    /// The share of the time since the start that was stolen.
    pub(crate) fn share(&self) -> anyhow::Result<f64> {
        let (Self([stolen, all]), Self([stolen_before, all_before])) = (Self::start()?, self);
        Ok((stolen - stolen_before) / (all - all_before).max(1.0))
    }
}
