//! What a procedure puts into a message, beyond the fields of its transaction and its dialog.

use std::fmt::Display;

use rsipstack::sip::Headers;
use rsipstack::sip::headers::make_header;

use crate::body::{Part, multipart};

/// The IMS communication service identifier.
pub(crate) const ICSI: &str = "urn:urn-7:3gpp-service.ims.icsi.mcptt";

/// The media feature tags as they stand in Contact (TS 24.379 10.1.2.2.1.1).
pub(crate) const FEATURE_TAGS: [&str; 2] =
    ["+g.3gpp.mcptt", r#"+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#];

#[derive(Debug, Clone, Default)]
pub(crate) struct Content {
    fields: Vec<(&'static str, String)>,
    parts: Vec<Part>,
}

impl Content {
    /// Control characters become spaces, so that no value can end its line.
    pub(crate) fn field(mut self, name: &'static str, value: impl Display) -> Self {
        self.fields.push((name, value.to_string().replace(char::is_control, " ")));
        self
    }

    pub(crate) fn fields(self, name: &'static str, values: impl IntoIterator<Item = impl Display>) -> Self {
        values.into_iter().fold(self, |content, value| content.field(name, value))
    }

    pub(crate) fn parts(mut self, parts: impl IntoIterator<Item = Part>) -> Self {
        self.parts.extend(parts);
        self
    }

    pub(crate) fn and(mut self, more: Self) -> Self {
        self.fields.extend(more.fields);
        self.parts(more.parts)
    }

    /// Asks a SIP core to pass the request only to an MCPTT client.
    pub(crate) fn for_mcptt(self) -> Self {
        self.fields("Accept-Contact", FEATURE_TAGS.map(|tag| format!("*;{tag};require;explicit")))
    }

    /// Several parts make a multipart body, and a single part is the body itself.
    pub(crate) fn write(mut self) -> (Headers, Vec<u8>) {
        let whole = if self.parts.len() > 1 { Some(multipart::write(&self.parts)) } else { self.parts.pop() };
        let (kind, body) = whole.map(|part| (part.kind, part.content)).unzip();
        let body = body.unwrap_or_default();
        let fields = self.fields("Content-Type", kind).field("Content-Length", body.len()).fields;
        (fields.into_iter().map(|(name, value)| make_header(name, value)).collect::<Vec<_>>().into(), body)
    }
}
