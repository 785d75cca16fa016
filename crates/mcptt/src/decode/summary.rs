//! Counts the packets that gave no message, by the reason.

use std::fmt;
use std::io::{self, Write};

use mcptt_wire::Skipped;

/// The most reasons that are listed.
const MAX_REASONS: usize = 64;

/// Why a packet gives no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Skip {
    Link(u32),
    Unknown,
    NotIp,
    Encrypted(&'static str),
    Protocol(u8),
    Cut,
    Malformed,
    Fragment,
    OtherUdp,
    Rtp,
    /// RTCP or MONP that gives no message, with the floor message or the off-network protocol that it claims to be.
    Unread(Option<&'static str>, Skipped),
}

impl Skip {
    /// Whether a message may have been lost with the packet.
    fn may_hide_message(self) -> bool {
        matches!(self, Self::Link(_) | Self::Cut | Self::Fragment | Self::Unread(Some(_), _))
    }
}

impl fmt::Display for Skip {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(kind) => {
                write!(out, "link type {kind} is not read; use Wireshark's File > Strip Headers")
            }
            Self::Unknown => out.write_str("neither RTCP nor a frame with IP"),
            Self::NotIp => out.write_str("not IP"),
            Self::Encrypted(what) => write!(out, "encrypted by {what}"),
            Self::Protocol(1 | 58) => out.write_str("ICMP"),
            Self::Protocol(6) => out.write_str("TCP"),
            Self::Protocol(132) => out.write_str("SCTP"),
            Self::Protocol(number) => write!(out, "IP protocol {number}"),
            Self::Cut => out.write_str("cut short; capture whole packets, as with `tcpdump -s 0`"),
            Self::Malformed => out.write_str("a wrong length, or too many headers"),
            Self::Fragment => {
                out.write_str("IP fragments whose rest is missing; a filter by port drops the rest")
            }
            Self::OtherUdp => out.write_str("UDP that is neither RTP nor RTCP"),
            Self::Rtp => out.write_str("RTP"),
            Self::Unread(Some(name), why) => write!(out, "{name}: {why}"),
            Self::Unread(None, why) => write!(out, "{why}"),
        }
    }
}

#[derive(Default)]
pub(super) struct Summary(Vec<(Skip, u64)>);

impl Summary {
    pub(super) fn add(&mut self, skip: Skip, count: u64) {
        if let Some((_, total)) = self.0.iter_mut().find(|(known, _)| *known == skip) {
            *total += count;
        } else if count > 0 && self.0.len() < MAX_REASONS {
            self.0.push((skip, count));
        }
    }

    pub(super) fn has(&self, skip: Skip) -> bool {
        self.0.iter().any(|(known, _)| *known == skip)
    }

    /// Beside messages, other traffic is not worth a line.
    pub(super) fn write(&self, has_messages: bool, out: &mut dyn Write) -> io::Result<()> {
        let mut listed = self.0.iter().filter(|(skip, _)| !has_messages || skip.may_hide_message());
        listed.try_for_each(|(skip, count)| writeln!(out, "skipped {}: {skip}", packets(*count)))
    }
}

pub(super) fn packets(count: u64) -> String {
    format!("{count} packet{}", if count == 1 { "" } else { "s" })
}
