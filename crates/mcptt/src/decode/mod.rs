//! `mcptt decode`: prints messages by the names that the specification gives them.

mod capture;
mod compression;
mod datagram;
mod fragments;
mod hex_dump;
mod input;
mod keys;
mod layers;
mod monp;
mod summary;
mod text;

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;
use mcptt_wire::mcpt::Kind;
use mcptt_wire::srtcp::Key;
use mcptt_wire::{Packet, Skipped, rtp};
use serde_json::{Value, json};

use self::datagram::{Datagram, Protocol};
use self::fragments::Fragments;
use self::keys::Keys;
use self::layers::Layer;
use self::summary::{Skip, Summary};
use crate::key;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// A UDP payload or a frame in hex; a file with a capture or a hex dump; or - for standard input
    #[arg(value_name = "HEX|FILE")]
    input: String,
    /// Open SRTCP under this key or group key: ID:KEY:RAND in hex, or @FILE with that. It may be repeated
    #[arg(long, value_parser = key::of_anything)]
    key: Vec<[Key; 3]>,
    /// Print one JSON object per message
    #[arg(long)]
    json: bool,
}

/// One packet of the input.
#[derive(Clone, Copy)]
struct Frame<'a> {
    time: Option<Timestamp>,
    layer: Layer,
    octets: &'a [u8],
}

type Visit<'a> = &'a mut dyn FnMut(Frame<'_>) -> io::Result<()>;

pub(crate) fn run(options: &Options) -> anyhow::Result<()> {
    let path = Path::new(&options.input);
    let is_stdin = options.input == "-";
    // A pipe may carry a live capture, whose messages must show as they come.
    let mut out = BufWriter::with_capacity(if path.is_file() { 8 << 10 } else { 0 }, io::stdout().lock());
    let mut errors = io::stderr();
    let mut decoder = Decoder::new(options.key.as_flattened(), options.json, &mut out, &mut errors);
    let read = if is_stdin {
        decoder.read_file(&mut io::stdin().lock()).context("cannot read standard input")
    } else if path.exists() {
        let read = File::open(path).map_err(Into::into).and_then(|mut file| decoder.read_file(&mut file));
        read.with_context(|| format!("cannot read {}", path.display()))
    } else {
        decoder.read_argument(&options.input)
    };
    let found = decoder.finish();
    read.and(found)
}

/// Prints the messages of one input, and then what it has skipped.
pub(crate) struct Decoder<'a> {
    keys: Keys,
    is_json: bool,
    out: &'a mut dyn Write,
    errors: &'a mut dyn Write,
    fragments: Fragments,
    summary: Summary,
    /// The input is an argument, so whatever is skipped gets a line of its own.
    is_argument: bool,
    frames: u64,
    has_messages: bool,
}

impl<'a> Decoder<'a> {
    pub(crate) fn new(
        keys: &[Key],
        is_json: bool,
        out: &'a mut dyn Write,
        errors: &'a mut dyn Write,
    ) -> Self {
        Self {
            keys: Keys::new(keys),
            is_json,
            out,
            errors,
            fragments: Fragments::default(),
            summary: Summary::default(),
            is_argument: false,
            frames: 0,
            has_messages: false,
        }
    }

    pub(crate) fn read_file(&mut self, file: &mut dyn Read) -> anyhow::Result<()> {
        input::read_file(file, &mut |frame| self.frame(frame))
    }

    pub(crate) fn read_argument(&mut self, text: &str) -> anyhow::Result<()> {
        self.is_argument = true;
        let mut last = rtp::Datagram::Malformed;
        let has_hex = input::read_text(text, &mut |frame| {
            last = rtp::Datagram::classify(frame.octets);
            self.frame(frame)
        });
        ensure!(
            has_hex.context("the argument is neither a file nor hex")?,
            "{text:?} is neither a file nor hex with two digits to an octet"
        );
        if let rtp::Datagram::Voice(header) = last
            && self.frames == 1
            && self.summary.has(Skip::Rtp)
        {
            self.summary = Summary::default();
            bail!("this is RTP, with payload type {} and SSRC {:#010x}", header.payload_type, header.ssrc);
        }
        Ok(())
    }

    /// Fails if there was no message.
    pub(crate) fn finish(mut self) -> anyhow::Result<()> {
        self.out.flush()?;
        self.summary.add(Skip::Fragment, self.fragments.left_over());
        self.summary.write(self.has_messages, self.errors)?;
        self.keys.write_refusals(&mut self.errors)?;
        ensure!(
            self.has_messages,
            "no MCPT, MCPC or MCMC message was found in {}",
            summary::packets(self.frames)
        );
        Ok(())
    }

    fn frame(&mut self, frame: Frame<'_>) -> io::Result<()> {
        self.frames += 1;
        let found = datagram::find(frame, &mut self.fragments).unwrap_or_else(|skip| {
            self.summary.add(skip, 1);
            None
        });
        let Some(datagram) = found else { return Ok(()) };
        match datagram.protocol {
            Protocol::Rtcp => self.rtcp(frame.time, &datagram),
            Protocol::Monp => match mcptt_wire::monp::Message::decode(&datagram.payload) {
                Ok(message) => self.print(message.to_json(), frame.time, &datagram),
                Err(why) => self.skip(Some("MONP"), why),
            },
        }
    }

    fn rtcp(&mut self, time: Option<Timestamp>, datagram: &Datagram) -> io::Result<()> {
        let Some((rtcp, key)) = self.keys.open(&datagram.payload) else { return Ok(()) };
        mcptt_wire::packets(&rtcp).try_for_each(|packet| match packet.and_then(|it| describe(it, key)) {
            Ok(message) => self.print(message, time, datagram),
            Err(why) => self.skip(packet.ok().and_then(claimed_name), why),
        })
    }

    fn print(&mut self, mut message: Value, time: Option<Timestamp>, datagram: &Datagram) -> io::Result<()> {
        self.has_messages = true;
        if let Some(time) = time {
            message["time"] = format!("{time:.3}").into();
        }
        if let Some([from, to]) = datagram.ends {
            message["from"] = json!(from);
            message["to"] = json!(to);
        }
        if self.is_json {
            writeln!(self.out, "{}", text::escaped(&message))
        } else {
            text::write(self.out, &message)
        }
    }

    fn skip(&mut self, name: Option<&'static str>, why: Skipped) -> io::Result<()> {
        if self.is_argument {
            let name = name.map(|name| format!(" {name}")).unwrap_or_default();
            return writeln!(self.errors, "skipped{name}: {why}");
        }
        self.summary.add(Skip::Unread(name, why), 1);
        Ok(())
    }
}

/// What the header of a packet says it is, if that is a floor message or one of the ranked arbitrator.
fn claimed_name(packet: Packet<'_>) -> Option<&'static str> {
    let is_ranked = packet.app_ssrc().is_some() && packet.bytes().get(8..12) == Some(b"MCRK");
    packet.floor_kind().map(Kind::name).or(is_ranked.then_some("MCRK"))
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
