//! `mcptt decode`: prints messages by the names that the specification gives them.

mod capture;

use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, bail};
use mcptt_wire::rtp::Datagram;
use mcptt_wire::{Packet, Skipped};
use serde_json::{Value, json};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// A UDP payload in hex, or a pcap or pcapng file
    #[arg(value_name = "HEX|FILE")]
    input: String,
    /// Print one JSON object per message
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let mut printed = 0;
    let mut print = |message: Value| {
        printed += 1;
        if options.json { writeln!(out, "{message}") } else { write_text(&mut out, &message) }
    };
    let path = Path::new(&options.input);
    if path.exists() {
        let read = capture::read(path, |packet| {
            for mut message in mcptt_wire::packets(packet.payload).flatten().flat_map(describe) {
                message["time"] = format!("{:.3}", packet.time).into();
                (message["from"], message["to"]) = (json!(packet.from), json!(packet.to));
                print(message)?;
            }
            Ok(())
        });
        read.with_context(|| format!("cannot read {}", path.display()))?;
    } else {
        let datagram = parse_hex(&options.input)?;
        if let Datagram::Voice(header) = Datagram::classify(&datagram) {
            bail!("this is RTP, with payload type {} and SSRC {:#010x}", header.payload_type, header.ssrc);
        }
        for packet in mcptt_wire::packets(&datagram) {
            let name = packet.ok().and_then(Packet::floor_kind).map(|kind| format!(" {}", kind.name()));
            match packet.and_then(describe) {
                Ok(message) => print(message)?,
                Err(skipped) => writeln!(io::stderr(), "skipped{}: {skipped}", name.unwrap_or_default())?,
            }
        }
    }
    out.flush()?;
    if printed == 0 {
        bail!("no MCPT, MCPC or MCMC message was found");
    }
    Ok(())
}

fn describe(packet: Packet<'_>) -> Result<Value, Skipped> {
    let (mut message, skipped) = (packet.decode()?.to_json(), packet.skipped_fields());
    if !skipped.is_empty() {
        message["skipped_fields"] = skipped.into();
    }
    Ok(message)
}

/// Takes hex as tools show it: with spaces, colons or `0x`.
fn parse_hex(text: &str) -> anyhow::Result<Vec<u8>> {
    let groups = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let digits: String = groups.map(|group| group.trim_start_matches("0x")).collect();
    hex::decode(digits)
        .ok()
        .with_context(|| format!("{text:?} is neither a file nor hex with two digits to an octet"))
}

/// Values keep their JSON form, so text from the wire cannot reach the terminal as control codes.
fn write_text(out: &mut impl Write, message: &Value) -> io::Result<()> {
    let text = |key: &str| message[key].as_str().unwrap_or("none");
    if message["time"].is_string() {
        write!(out, "{} {} > {} ", text("time"), text("from"), text("to"))?;
    }
    let ack = if message["ack_required"] == true { ", ack required" } else { "" };
    writeln!(out, "{} ({}, SSRC {}{ack})", text("message"), text("app"), text("ssrc"))?;
    for field in message["fields"].as_array().into_iter().flatten() {
        let value = field["value"].to_string().replace(char::is_control, "\u{fffd}");
        writeln!(
            out,
            "  {:>3} {}: {value}",
            field["id"].to_string(),
            field["name"].as_str().unwrap_or_default()
        )?;
    }
    for id in message["skipped_fields"].as_array().into_iter().flatten() {
        writeln!(out, "  {:>3} skipped: unknown, broken or repeated", id.to_string())?;
    }
    Ok(())
}
