//! The report of a load, for a person.

use std::io::{self, Write};

use mcptt_load::{Delivery, Fault, Percentiles, Report};

use super::Options;

pub(super) fn write(out: &mut impl Write, report: &Report, options: &Options) -> io::Result<()> {
    let Report { calls, radios, seconds, seed, .. } = report;
    let [calls, radios] = [*calls, *radios].map(|count| grouped(count as u64));
    writeln!(out, "{calls} calls, {radios} radios, {seconds:.1} s, seed {seed}\n")?;
    let names = match options.servers.len() {
        1 => vec!["server".into(), "controlling".into()],
        nodes => (1..=nodes).map(|node| format!("node {node}")).collect(),
    };
    write_percentiles(out, report, &names)?;
    writeln!(out)?;
    write_counts(out, report, &names)?;
    write_verdict(out, report, &options.tolerate)
}

fn write_percentiles(out: &mut impl Write, report: &Report, names: &[String]) -> io::Result<()> {
    let heads = ["p50", "p90", "p99", "p99.9", "max"].map(|head| format!("{head:>9}")).concat();
    writeln!(out, "{:28}{heads}{:>12}", "", "samples")?;
    let mut row = |name: &str, values: Option<Percentiles>, decimals: usize| {
        let Some(Percentiles { count, p50, p90, p99, p999, max, .. }) = values else {
            return writeln!(out, "{name:28}{:>57}", "none");
        };
        let values = [p50, p90, p99, p999, max].map(|value| format!(" {value:8.decimals$}")).concat();
        writeln!(out, "{name:28}{values}{:>12}", grouped(count))
    };
    row("access time, ms", report.access_ms, 3)?;
    row("first answer, ms", report.answer_ms, 3)?;
    row("handover from the queue, ms", report.handover_ms, 3)?;
    row("Floor Taken, ms", report.taken_ms, 3)?;
    row("voice one way, ms", report.voice_ms, 3)?;
    row("gap in voice, ms", report.voice_gap_ms, 0)?;
    row("late entry, ms", report.late_entry_ms, 3)?;
    for (name, server) in names.iter().zip(&report.servers) {
        row(&format!("{name} CPU, % of a core"), server.cpu_percent, 1)?;
        row("  its busiest worker, %", server.busiest_worker_percent, 1)?;
    }
    Ok(())
}

fn write_counts(out: &mut impl Write, report: &Report, names: &[String]) -> io::Result<()> {
    let Report { counts, servers, .. } = report;
    let [requests, granted, queued, denied, preempted] =
        [counts.requests, counts.granted, counts.queued, counts.denied, counts.preempted].map(grouped);
    writeln!(
        out,
        "floor        {requests} requests: {granted} granted, {queued} queued, {denied} denied; {preempted} pre-empted"
    )?;
    writeln!(out, "Floor Taken  {}", delivery(counts.taken))?;
    writeln!(out, "voice        {}, {} out of order", delivery(counts.voice), grouped(counts.reordered))?;
    if counts.emergency_voice.expected > 0 {
        writeln!(out, "  emergency  {}", delivery(counts.emergency_voice))?;
    }
    let [sent, received] = [counts.packets_sent, counts.datagrams_received].map(grouped);
    writeln!(out, "datagrams    {sent} of voice sent, {received} received")?;
    for (name, server) in names.iter().zip(servers) {
        let memory = server.memory_bytes.map(|bytes| format!("{} MB of memory", bytes / 1_000_000));
        let dropped = (server.dropped.iter()).map(|(reason, count)| {
            format!("{} packets dropped for {}", grouped(*count), reason.escape_debug())
        });
        let facts: Vec<_> = memory.into_iter().chain(dropped).collect();
        if !facts.is_empty() {
            writeln!(out, "{name:13}{}", facts.join(", "))?;
        }
    }
    Ok(())
}

fn write_verdict(out: &mut impl Write, report: &Report, tolerated: &[Fault]) -> io::Result<()> {
    let Report { generator, faults, .. } = report;
    let [late, slow] =
        [generator.lateness_ms, generator.backlog_ms].map(|time| time.map_or(0.0, |it| it.p99));
    writeln!(
        out,
        "generator    {:.0}% busy, sends {late:.1} and reads {slow:.1} ms late at p99, {} datagrams dropped\n",
        generator.busy_percent,
        grouped(generator.dropped)
    )?;
    if generator.is_bottleneck {
        writeln!(out, "The generator is the bottleneck, so these figures may not be the server's.")?;
        writeln!(out, "Give it cores of its own and more --threads, or share the load among hosts.")?;
    }
    for (fault, count) in faults {
        let verdict = if tolerated.contains(fault) { "tolerated" } else { "FAULT" };
        writeln!(out, "{verdict}, {} times: {} ({fault})", grouped(*count), fault.describe())?;
    }
    if faults.is_empty() {
        writeln!(out, "No packet and no floor outcome was wrong.")?;
    }
    Ok(())
}

fn delivery(delivery: Delivery) -> String {
    let [expected, lost] = [delivery.expected, delivery.lost()].map(grouped);
    format!("{expected} copies, {lost} lost ({:.3}%)", delivery.loss() * 100.0)
}

/// Formats a number with a comma between thousands.
pub(super) fn grouped(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", grouped(number / 1000), number % 1000)
    }
}
