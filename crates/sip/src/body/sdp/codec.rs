//! The formats of an audio stream.

use mcptt_registry::model::AmrWb;
use sdp_types::Media;
use serde::{Deserialize, Serialize};

use super::for_format;
use crate::message::fields::param;

const AMR_WB: &str = "AMR-WB/16000";

/// One format of speech. The server does not transcode, so a call has one codec, though AMR-WB may come in either form.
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
        let fmtp = Some("octet-align=1".into());
        Self { payload_type, name: AMR_WB.into(), fmtp, profile: "RTP/AVP".into() }
    }

    pub(super) fn is_amr_wb(&self) -> bool {
        self.name == AMR_WB
    }

    /// SRTP authenticates the payload type, so the payload type cannot be rewritten.
    pub(crate) fn is_protected(&self) -> bool {
        self.profile.contains("SAVP")
    }

    fn param(&self, name: &str) -> Option<&str> {
        param(self.fmtp.as_deref()?, name)
    }

    /// The two forms of AMR differ on the wire (RFC 4867 4.2).
    pub(super) fn is_octet_aligned(&self) -> bool {
        matches!(self.param("octet-align"), Some("1" | "")) || self.has_more_fields()
    }

    /// Each of these options adds to the octet-aligned form (RFC 4867 8.1).
    fn has_more_fields(&self) -> bool {
        [self.param("crc"), self.param("robust-sorting")].contains(&Some("1"))
            || self.param("interleaving").is_some()
    }

    /// The codec's form, if it is AMR-WB that the server can repack.
    pub(crate) fn form(&self) -> Option<AmrWb> {
        let form = if self.is_octet_aligned() { AmrWb::OctetAligned } else { AmrWb::BandwidthEfficient };
        (self.is_amr_wb() && !self.is_protected() && !self.has_more_fields()).then_some(form)
    }

    /// The same codec in the other form of AMR-WB, under a payload type of its own.
    pub(crate) fn other_form(&self) -> Option<Self> {
        let params = self.fmtp.iter().flat_map(|fmtp| fmtp.split(';')).map(str::trim);
        let others =
            params.filter(|it| !it.is_empty() && !it.to_ascii_lowercase().starts_with("octet-align"));
        let params: Vec<_> =
            others.chain((self.form()? == AmrWb::BandwidthEfficient).then_some("octet-align=1")).collect();
        Some(Self {
            payload_type: if (96..127).contains(&self.payload_type) { self.payload_type + 1 } else { 96 },
            fmtp: (!params.is_empty()).then(|| params.join("; ")),
            ..self.clone()
        })
    }

    /// Whether packets of either codec are good for the other as they are.
    pub(super) fn matches(&self, other: &Self) -> bool {
        self.name == other.name
            && self.is_octet_aligned() == other.is_octet_aligned()
            && self.has_more_fields() == other.has_more_fields()
            && self.is_protected() == other.is_protected()
            && (!self.is_protected() || self.payload_type == other.payload_type)
    }

    /// Whether packets of either codec are good for the other, if need be after repacking.
    pub(crate) fn suits(&self, other: &Self) -> bool {
        self.matches(other) || self.form().and(other.form()).is_some()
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
        let fmtp = for_format(media, "fmtp", format).map(Into::into);
        let profile = media.proto.to_ascii_uppercase();
        (is_speech && profile.starts_with("RTP/")).then_some(Self { payload_type, name, fmtp, profile })
    }
}
