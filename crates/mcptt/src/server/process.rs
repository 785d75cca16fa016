//! The metrics of the process itself.

use prometheus::{IntGauge, Opts, Registry};

pub(super) fn metrics(version: &str) -> prometheus::Result<Registry> {
    let metrics = Registry::new();
    let build =
        Opts::new("mcptt_build_info", "Always 1; the label has the version.").const_label("version", version);
    let build = IntGauge::with_opts(build)?;
    build.set(1);
    metrics.register(Box::new(build))?;
    #[cfg(target_os = "linux")]
    linux::register(&metrics)?;
    Ok(metrics)
}

/// The usual `process_*` series. The collector of the `prometheus` crate counts CPU time in whole seconds, which makes a
/// rate over a short time useless, and its parser of /proc takes 20 s to compile.
#[cfg(target_os = "linux")]
mod linux {
    use std::fs;
    use std::time::{Duration, UNIX_EPOCH};

    use nix::time::ClockId;
    use prometheus::core::{Collector, Desc};
    use prometheus::proto::MetricFamily;
    use prometheus::{Counter, PullingGauge, Registry};

    pub(super) fn register(metrics: &Registry) -> prometheus::Result<()> {
        #[expect(clippy::cast_precision_loss, reason = "the values are far below 2^53")]
        let gauge = |name: &str, help: &str, read: Box<dyn Fn() -> Option<u64> + Send + Sync>| {
            let read = move || read().map_or(f64::NAN, |value| value as f64);
            metrics.register(Box::new(PullingGauge::new(name, help, Box::new(read))?))
        };
        let start = UNIX_EPOCH.elapsed().ok().map(|time| time.as_secs());
        let help = "Start time of the process since unix epoch in seconds.";
        gauge("process_start_time_seconds", help, Box::new(move || start))?;
        gauge("process_open_fds", "Number of open file descriptors.", Box::new(open_files))?;
        let limit = || rlimit::Resource::NOFILE.get_soft().ok();
        gauge("process_max_fds", "Maximum number of open file descriptors.", Box::new(limit))?;
        for (name, help, field, unit) in [
            ("process_virtual_memory_bytes", "Virtual memory size in bytes.", "VmSize:", 1024),
            ("process_resident_memory_bytes", "Resident memory size in bytes.", "VmRSS:", 1024),
            ("process_threads", "Number of OS threads in the process.", "Threads:", 1),
        ] {
            gauge(name, help, Box::new(move || Some(status(field)? * unit)))?;
        }
        let cpu =
            Counter::new("process_cpu_seconds_total", "Total user and system CPU time spent in seconds.")?;
        metrics.register(Box::new(CpuTime(cpu)))
    }

    /// Since Linux 6.2 the size of the folder is the count, which saves listing every socket.
    fn open_files() -> Option<u64> {
        let size = fs::metadata("/proc/self/fd").ok().map(|folder| folder.len()).filter(|size| *size > 0);
        size.or_else(|| Some(fs::read_dir("/proc/self/fd").ok()?.count() as u64))
    }

    fn status(field: &str) -> Option<u64> {
        let text = fs::read_to_string("/proc/self/status").ok()?;
        text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok())
    }

    /// A counter whose value is read from the process's CPU clock at each scrape.
    struct CpuTime(Counter);

    impl Collector for CpuTime {
        fn desc(&self) -> Vec<&Desc> {
            self.0.desc()
        }

        fn collect(&self) -> Vec<MetricFamily> {
            let Ok(time) = ClockId::CLOCK_PROCESS_CPUTIME_ID.now() else { return Vec::new() };
            let mut cpu = prometheus::proto::Counter::default();
            cpu.set_value(Duration::from(time).as_secs_f64());
            let mut families = self.0.collect();
            families.iter_mut().flat_map(MetricFamily::mut_metric).for_each(|it| it.set_counter(cpu.clone()));
            families
        }
    }
}
