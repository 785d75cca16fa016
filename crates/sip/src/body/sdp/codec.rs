//! The formats of an audio stream.

use sdp_types::Media;
use serde::{Deserialize, Serialize};

use super::for_format;
use crate::message::fields::param;

const AMR_WB: &str = "AMR-WB/16000";

/// One format of speech. The server does not transcode, so a call has one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Codec {
    pub(crate) payload_type: u8,
    /// The encoding and the clock rate, in upper case.
    pub(super) name: String,
    pub(super) fmtp: Option<String>,
    /// `RTP/AVP` or `RTP/SAVP`.
    pub(super) profile: String,
}

impl Codec {
    pub(crate) fn amr_wb(payload_type: u8) -> Self {
        Self {
            payload_type,
            name: AMR_WB.into(),
            fmtp: Some("octet-align=1".into()),
            profile: "RTP/AVP".into(),
        }
    }

    pub(super) fn is_amr_wb(&self) -> bool {
        self.name == AMR_WB
    }

    /// SRTP authenticates the payload type, so that cannot be rewritten.
    pub(crate) fn is_protected(&self) -> bool {
        self.profile.contains("SAVP")
    }

    /// Whether one's packets are good for the other. The two forms of AMR differ on the wire (RFC 4867 4.2).
    pub(crate) fn matches(&self, other: &Self) -> bool {
        let is_octet_aligned =
            |codec: &Self| codec.fmtp.as_deref().and_then(|it| param(it, "octet-align")) == Some("1");
        self.name == other.name
            && is_octet_aligned(self) == is_octet_aligned(other)
            && self.is_protected() == other.is_protected()
            && (!self.is_protected() || self.payload_type == other.payload_type)
    }

    pub(super) fn read(media: &Media, format: &str) -> Option<Self> {
        let payload_type = format.parse().ok().filter(|number| matches!(number, 0..=63 | 96..=127))?;
        let name = match (for_format(media, "rtpmap", format), payload_type) {
            (Some(map), _) => map.split('/').take(2).collect::<Vec<_>>().join("/").to_ascii_uppercase(),
            (None, 0) => "PCMU/8000".into(),
            (None, 8) => "PCMA/8000".into(),
            (None, _) => return None,
        };
        let is_speech = !name.starts_with("TELEPHONE-EVENT/") && !name.starts_with("CN/");
        let (fmtp, profile) =
            (for_format(media, "fmtp", format).map(Into::into), media.proto.to_ascii_uppercase());
        (is_speech && profile.starts_with("RTP/")).then_some(Self { payload_type, name, fmtp, profile })
    }
}
