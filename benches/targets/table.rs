//! The result, as a Markdown table.

use std::fmt;

pub(crate) struct Row {
    pub(crate) what: String,
    pub(crate) target: &'static str,
    pub(crate) measured: String,
    pub(crate) is_met: bool,
}

impl Row {
    /// A figure for sizing, which gets no verdict.
    pub(crate) fn without_target(what: String, measured: String) -> Self {
        Self { what, target: "", measured, is_met: true }
    }
}

/// Each row with the share of the time that was stolen while it was measured.
#[derive(Default)]
pub(crate) struct Table(Vec<(Row, f64)>);

impl Table {
    pub(crate) fn add(&mut self, rows: Vec<Row>, steal: f64) {
        self.0.extend(rows.into_iter().map(|row| (row, steal)));
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "| | Target | Measured | | Steal |\n|---|---|---|---|--:|")?;
        for (Row { what, target, measured, is_met }, steal) in &self.0 {
            let verdict = match is_met {
                _ if target.is_empty() => "",
                true => "met",
                false => "**missed**",
            };
            writeln!(out, "| {what} | {target} | {measured} | {verdict} | {:.1}% |", steal * 100.0)?;
        }
        Ok(())
    }
}
