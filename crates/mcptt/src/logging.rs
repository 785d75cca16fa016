//! The log: to standard error, as text or as one JSON object a line.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicU64, Ordering};

use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::config::{Format, Settings, Verbosity};

/// Starts the log, and writes the warnings about the settings to it.
pub(crate) fn start(settings: &Settings, default_level: Level) {
    let level = settings.log.level.map_or(default_level, |level| match level {
        Verbosity::Error => Level::ERROR,
        Verbosity::Warn => Level::WARN,
        Verbosity::Info => Level::INFO,
        Verbosity::Debug => Level::DEBUG,
    });
    // An error about a closed standard error would itself go to standard error, and panic.
    let log = tracing_subscriber::fmt::layer()
        .with_target(false)
        .log_internal_errors(false)
        .with_writer(io::stderr);
    let log = match settings.log.format {
        Format::Text if io::stderr().is_terminal() => log.boxed(),
        Format::Text => log.with_ansi(false).boxed(),
        Format::Json => log.json().flatten_event(true).boxed(),
    };
    // rsipstack logs whole messages, with their credentials and tokens.
    let filter = Targets::new().with_default(level).with_target("rsipstack", LevelFilter::OFF);
    tracing_subscriber::registry().with(log).with(filter).init();
    // The default hook would write lines that are not in the log's format, and a panic's message may hold a user's text.
    std::panic::set_hook(Box::new(|panic| {
        static PANICS: AtomicU64 = AtomicU64::new(0);
        let count = PANICS.fetch_add(1, Ordering::Relaxed) + 1;
        // A panic that a datagram can cause again and again must not fill the log.
        if count < 64 || count.is_power_of_two() {
            let at = panic.location().map(tracing::field::display);
            let thread = std::thread::current();
            tracing::error!(what = panic.payload_as_str(), at, thread = thread.name(), count, "panic");
        }
    }));
    for warning in &settings.warnings {
        tracing::warn!("{warning}");
    }
}
