//! Prints what the radios send and receive, one line each.

use std::io::{self, Write};
use std::time::Instant;

use super::line::{Direction, Line};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Text,
    /// One object per line, and no remarks.
    Json,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Printer {
    style: Style,
    /// A terminal in raw mode does not return the carriage by itself.
    line_end: &'static str,
    start: Instant,
}

impl Printer {
    pub(crate) fn new(style: Style, raw_terminal: bool) -> Self {
        Self { style, line_end: if raw_terminal { "\r\n" } else { "\n" }, start: Instant::now() }
    }

    /// Prints a line for people, which the JSON style leaves out.
    pub(crate) fn remark(&self, text: &str) -> io::Result<()> {
        if self.style == Style::Text { write!(io::stdout(), "{text}{}", self.line_end) } else { Ok(()) }
    }

    pub(super) fn print(&self, name: &str, Line { direction, text, mut object }: Line) -> io::Result<()> {
        let seconds = self.start.elapsed().as_secs_f64();
        if self.style == Style::Text {
            return self.remark(&format!("{seconds:8.3}  {name:<9} {} {text}", direction.arrow()));
        }
        object["seconds"] = seconds.into();
        object["direction"] = if direction == Direction::Out { "out" } else { "in" }.into();
        object["mbms"] = (direction == Direction::Mbms).into();
        write!(io::stdout(), "{object}{}", self.line_end)
    }
}
