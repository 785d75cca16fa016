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
    metrics.register(Box::new(linux::Process::new()))?;
    Ok(metrics)
}

#[cfg(target_os = "linux")]
mod linux {
    use std::time::Duration;

    use nix::time::ClockId;
    use prometheus::core::{Collector, Desc};
    use prometheus::process_collector::ProcessCollector;
    use prometheus::proto::{Counter, MetricFamily};

    /// The usual collector has CPU time in whole seconds, which makes a rate over a short time useless.
    pub(super) struct Process(ProcessCollector);

    impl Process {
        pub(super) fn new() -> Self {
            Self(ProcessCollector::for_self())
        }
    }

    impl Collector for Process {
        fn desc(&self) -> Vec<&Desc> {
            self.0.desc()
        }

        fn collect(&self) -> Vec<MetricFamily> {
            let (mut families, mut cpu) = (self.0.collect(), Counter::default());
            let Ok(time) = ClockId::CLOCK_PROCESS_CPUTIME_ID.now() else { return families };
            cpu.set_value(Duration::from(time).as_secs_f64());
            for family in families.iter_mut().filter(|family| family.name() == "process_cpu_seconds_total") {
                family.mut_metric().iter_mut().for_each(|metric| metric.set_counter(cpu.clone()));
            }
            families
        }
    }
}
