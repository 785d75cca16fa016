//! The progress of a load, on standard error: one line that changes in a terminal, and else a line now and then.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossterm::cursor::MoveToColumn;
use crossterm::terminal::{self, Clear, ClearType};
use mcptt_load::Progress;

use super::Options;
use super::text::grouped;

pub(super) struct Status<'a> {
    options: &'a Options,
    is_terminal: bool,
    /// When the next line is due.
    next: Mutex<Instant>,
}

impl<'a> Status<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self { options, is_terminal: io::stderr().is_terminal(), next: Mutex::new(Instant::now()) }
    }

    pub(super) fn setting_up(&self, ready: usize) {
        self.show(&format!("setting up: {ready} of {} calls", self.options.calls));
    }

    pub(super) fn playing(&self, Progress { elapsed, counts, faults, .. }: &Progress) {
        let length = self.options.duration;
        self.show(&format!(
            "{} of {} s: {} requests, {} of {} copies of voice, {faults} faults",
            length.min(*elapsed).as_secs(),
            length.as_secs(),
            grouped(counts.requests),
            grouped(counts.voice.delivered),
            grouped(counts.voice.expected),
        ));
    }

    pub(super) fn clear(&self) {
        if self.is_terminal && !self.options.quiet {
            let _ = crossterm::execute!(io::stderr(), MoveToColumn(0), Clear(ClearType::CurrentLine));
        }
    }

    /// Progress that cannot be shown is no reason to stop.
    fn show(&self, line: &str) {
        let mut next = self.next.lock().unwrap_or_else(PoisonError::into_inner);
        let now = Instant::now();
        if self.options.quiet || now < *next {
            return;
        }
        *next = now + if self.is_terminal { Duration::from_millis(50) } else { Duration::from_secs(2) };
        self.clear();
        let _ = if self.is_terminal {
            // A line that wraps could not be cleared.
            let width = terminal::size().ok().filter(|(width, _)| *width > 0).map_or(80, |(width, _)| width);
            write!(io::stderr(), "{line:.0$}", usize::from(width) - 1)
        } else {
            writeln!(io::stderr(), "{line}")
        };
    }
}
