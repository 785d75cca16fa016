//! `mcptt decode`: prints messages by the names that the specification gives them.

pub(crate) mod capture;
mod keys;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, bail};
use mcptt_wire::rtp::Datagram;
use mcptt_wire::srtcp::Key;
use mcptt_wire::{Packet, Skipped};
use serde_json::{Value, json};

pub(crate) use self::keys::Keys;
use crate::key;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// A UDP payload in hex, or a pcap or pcapng file
    #[arg(value_name = "HEX|FILE")]
    input: String,
    /// Open SRTCP under this key: ID:KEY:RAND in hex, or @FILE with that. It may be repeated
    #[arg(long, value_parser = key::of_anything)]
    key: Vec<[Key; 2]>,
    /// Print one JSON object per message
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let mut printed = 0;
    let mut keys = Keys::new(options.key.as_flattened());
    let mut print = |message: Value| {
        printed += 1;
        if options.json { writeln!(out, "{message}") } else { write_text(&mut out, &message) }
    };
    let path = Path::new(&options.input);
    if path.exists() {
        let read = File::open(path).map_err(Into::into).and_then(|file| {
            capture::read(file, |packet| {
                let Some((datagram, key)) = keys.open(packet.payload) else { return Ok(()) };
                for mut message in mcptt_wire::packets(&datagram).flatten().flat_map(|it| describe(it, key)) {
                    message["time"] = format!("{:.3}", packet.time).into();
                    message["from"] = json!(packet.from);
                    message["to"] = json!(packet.to);
                    print(message)?;
                }
                Ok(())
            })
        });
        read.with_context(|| format!("cannot read {}", path.display()))?;
    } else {
        let datagram = parse_hex(&options.input)?;
        if let Datagram::Voice(header) = Datagram::classify(&datagram) {
            bail!("this is RTP, with payload type {} and SSRC {:#010x}", header.payload_type, header.ssrc);
        }
        let opened = keys.open(&datagram);
        for (packet, key) in
            opened.iter().flat_map(|(rtcp, key)| mcptt_wire::packets(rtcp).map(|it| (it, *key)))
        {
            let name = packet.ok().and_then(Packet::floor_kind).map(|kind| format!(" {}", kind.name()));
            match packet.and_then(|packet| describe(packet, key)) {
                Ok(message) => print(message)?,
                Err(skipped) => writeln!(io::stderr(), "skipped{}: {skipped}", name.unwrap_or_default())?,
            }
        }
    }
    out.flush()?;
    keys.write_refusals(&mut io::stderr())?;
    if printed == 0 {
        bail!("no MCPT, MCPC or MCMC message was found");
    }
    Ok(())
}

/// Takes hex as tools show it: with spaces, colons or `0x`.
pub(crate) fn parse_hex(text: &str) -> anyhow::Result<Vec<u8>> {
    let groups = text.split(|c: char| c.is_whitespace() || c == ':' || c == ',');
    let digits: String = groups.map(|group| group.trim_start_matches("0x")).collect();
    let octets = hex::decode(digits).ok();
    octets.with_context(|| format!("{text:?} is neither a file nor hex with two digits to an octet"))
}

fn describe(packet: Packet<'_>, key: Option<u32>) -> Result<Value, Skipped> {
    let mut message = packet.decode()?.to_json();
    let skipped = packet.skipped_fields();
    if !skipped.is_empty() {
        message["skipped_fields"] = skipped.into();
    }
    if let Some(id) = key {
        message["key_id"] = format!("{id:08x}").into();
    }
    Ok(message)
}

/// Values keep their JSON form, so text from the wire cannot reach the terminal as control codes.
fn write_text(out: &mut impl Write, message: &Value) -> io::Result<()> {
    let text = |key: &str| message[key].as_str().unwrap_or("none");
    if message["time"].is_string() {
        write!(out, "{} {} > {} ", text("time"), text("from"), text("to"))?;
    }
    let ack = if message["ack_required"] == true { ", ack required" } else { "" };
    let key = message["key_id"].as_str().map(|id| format!(", SRTCP key {id}")).unwrap_or_default();
    writeln!(out, "{} ({}, SSRC {}{ack}{key})", text("message"), text("app"), text("ssrc"))?;
    for field in message["fields"].as_array().into_iter().flatten() {
        let value = field["value"].to_string().replace(char::is_control, "\u{fffd}");
        let name = field["name"].as_str().unwrap_or_default();
        writeln!(out, "  {:>3} {name}: {value}", field["id"].to_string())?;
    }
    for id in message["skipped_fields"].as_array().into_iter().flatten() {
        writeln!(out, "  {:>3} skipped: unknown, broken or repeated", id.to_string())?;
    }
    Ok(())
}
