//! `[limits]`.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use mcptt_registry::Limits;
use mcptt_registry::model::Span;
use serde::Deserialize;

use super::error::{KeyError, refuse_if};

const HTTP_CONNECTIONS: usize = 1024;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, expecting = "a table")]
pub(super) struct Section {
    floor_per_second: Option<NonZeroU32>,
    media_per_second: Option<NonZeroU32>,
    media_delay: Option<Span>,
    talkers: Option<NonZeroU32>,
    calls: Option<NonZeroUsize>,
    participants: Option<NonZeroUsize>,
    participants_per_call: Option<NonZeroUsize>,
    uri_bytes: Option<NonZeroUsize>,
    body_bytes: Option<NonZeroUsize>,
    http_connections: Option<NonZeroUsize>,
    http_timeout: Option<Span>,
    event_readers: Option<NonZeroUsize>,
}

impl Section {
    /// Sets the limits of the registry and the data plane. Returns the API's limits, and its limit on connections.
    pub(super) fn apply(
        self,
        registry: &mut mcptt_registry::Config,
    ) -> Result<(mcptt_admin::Limits, usize), KeyError> {
        let media = &mut registry.media;
        let limits = &mut registry.limits;
        let mut api = mcptt_admin::Limits::default();
        let mut connections = HTTP_CONNECTIONS;
        media.floor_per_second = self.floor_per_second.unwrap_or(media.floor_per_second);
        media.media_per_second = self.media_per_second.unwrap_or(media.media_per_second);
        media.talkers = self.talkers;
        for (key, given, place, most) in [
            ("calls", self.calls, &mut limits.calls, usize::MAX),
            ("participants", self.participants, &mut limits.participants, usize::MAX),
            (
                "participants_per_call",
                self.participants_per_call,
                &mut limits.participants_per_call,
                Limits::LARGEST_CALL,
            ),
            ("uri_bytes", self.uri_bytes, &mut limits.uri_bytes, u8::MAX.into()),
            ("body_bytes", self.body_bytes, &mut api.body_bytes, mcptt_admin::Limits::LARGEST_BODY),
            ("http_connections", self.http_connections, &mut connections, usize::MAX),
            ("event_readers", self.event_readers, &mut api.event_readers, usize::MAX),
        ] {
            *place = given.map_or(*place, NonZeroUsize::get);
            refuse_if(*place > most, &format!("limits.{key}"), &format!("must be 1 to {most}"))?;
        }
        for (key, given, place) in [
            ("media_delay", self.media_delay, &mut media.media_delay),
            ("http_timeout", self.http_timeout, &mut api.timeout),
        ] {
            *place = given.map_or(*place, Into::into);
            let is_wrong = place.is_zero() || *place > Duration::from_hours(24);
            refuse_if(is_wrong, &format!("limits.{key}"), "must be more than zero, and at most 24h")?;
        }
        Ok((api, connections))
    }
}
