//! SRTCP keys: as they are given, and as they are kept while one replaces another.

use std::fmt;
use std::time::{Duration, Instant, SystemTime};

use mcptt_media::{Keyring, Protection};
use mcptt_wire::srtcp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::ToSchema;

use crate::Span;
use crate::json::optional_object;

const DEFAULT_OVERLAP: Duration = Duration::from_secs(30);
const MAX_OVERLAP: Duration = Duration::from_hours(24);

/// An SRTCP key (TS 33.180 9.4). It is never returned. If it is left out the previous key stays, and null removes the key.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Key)]
pub(crate) struct KeySettings {
    /// The key ID, which is also the MKI.
    #[schema(value_type = String, pattern = "^[0-9A-Fa-f]{8}$", example = "2abcdef1")]
    id: Hex<4>,
    #[schema(value_type = String, pattern = "^[0-9A-Fa-f]{32}$")]
    key: Hex<16>,
    /// The RAND that came with the key.
    #[schema(value_type = String, pattern = "^[0-9A-Fa-f]{32}$")]
    rand: Hex<16>,
    /// The crypto session ID of its derivation; by default 6 on a leg, and 7 on a bearer.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    cs_id: Option<u8>,
    /// How long the previous key is still accepted; by default 30 s, and at most 24 h.
    #[serde(default, deserialize_with = "overlap", skip_serializing_if = "Option::is_none")]
    overlap: Option<Span>,
}

/// A key field of a request: left out, null, or a new key.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub(crate) enum GivenKey {
    #[default]
    Absent,
    Null,
    New(Box<KeySettings>),
}

impl GivenKey {
    pub(crate) fn is_absent(&self) -> bool {
        *self == Self::Absent
    }
}

impl<'de> Deserialize<'de> for GivenKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match optional_object(deserializer) {
            Ok(key) => Ok(key.map_or(Self::Null, Self::New)),
            // Serde's own message would quote the value, which may be a key.
            Err(error) if error.to_string().contains("expected an object") => {
                Err(de::Error::custom("must be an object with id, key and rand"))
            }
            Err(error) => Err(error),
        }
    }
}

fn overlap<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Span>, D::Error> {
    match Option::deserialize(deserializer)? {
        Some(Span(overlap)) if overlap > MAX_OVERLAP => Err(de::Error::custom("must be at most 24h")),
        span => Ok(span),
    }
}

/// Octets that neither a log nor an error quotes.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Hex<const N: usize>([u8; N]);

impl<'de, const N: usize> Deserialize<'de> for Hex<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer).unwrap_or_default();
        let mut octets = [0; N];
        let wrong = |_| de::Error::custom(format_args!("must be {} hex digits", 2 * N));
        hex::decode_to_slice(text.trim(), &mut octets).map(|()| Self(octets)).map_err(wrong)
    }
}

impl<const N: usize> Serialize for Hex<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(self.0))
    }
}

impl<const N: usize> fmt::Debug for Hex<N> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("…")
    }
}

impl KeySettings {
    fn to_wire(&self) -> srtcp::Key {
        let id = u32::from_be_bytes(self.id.0);
        srtcp::Key::new(id, self.key.0, self.rand.0, self.cs_id.unwrap_or_default())
    }
}

/// The keys of one hop, each with its `cs_id`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Keying {
    key: KeySettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    former: Option<Former>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Former {
    key: KeySettings,
    /// Halfway through the overlap, so that the other end may get the new key that much later or earlier than this one.
    sent_until: SystemTime,
    accepted_until: SystemTime,
}

impl Keying {
    /// The keys after a request. Giving the same key again changes nothing, but a zero overlap ends a running overlap.
    fn after(before: Option<&Self>, given: GivenKey, cs_id: u8) -> Option<Box<Self>> {
        let now = SystemTime::now();
        let running = before.and_then(|it| it.former.clone()).filter(|former| now < former.accepted_until);
        let mut key = match given {
            GivenKey::Absent => return Some(Box::new(Self { key: before?.key.clone(), former: running })),
            GivenKey::Null => return None,
            GivenKey::New(key) => *key,
        };
        key.cs_id.get_or_insert(cs_id);
        let overlap = key.overlap.take().map_or(DEFAULT_OVERLAP, Duration::from);
        let former = match before.filter(|_| !overlap.is_zero()) {
            Some(before) if before.key == key => running,
            before => before.map(|it| Former {
                key: it.key.clone(),
                sent_until: now + overlap / 2,
                accepted_until: now + overlap,
            }),
        };
        Some(Box::new(Self { key, former }))
    }

    fn hold(&self, ring: &Keyring) -> Protection {
        let protection = Protection::new(ring.hold(&self.key.to_wire()));
        let (wall, now) = (SystemTime::now(), Instant::now());
        let at = |time: SystemTime| now + time.duration_since(wall).unwrap_or_default().min(MAX_OVERLAP);
        let Some(former) = self.former.as_ref().filter(|it| wall < it.accepted_until) else {
            return protection;
        };
        protection.after(ring.hold(&former.key.to_wire()), at(former.sent_until), at(former.accepted_until))
    }
}

/// A participant's keys, towards its client and upstream, or a bearer's, for floor and for subchannel control.
///
/// Keys move here from the settings as soon as a request is read, so that no answer can contain a key.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[doc(hidden)]
pub struct Keys([Option<Box<Keying>>; 2]);

impl Keys {
    pub(crate) fn after(&self, [first, second]: [GivenKey; 2], cs_id: u8) -> Self {
        Self([
            Keying::after(self.0[0].as_deref(), first, cs_id),
            Keying::after(self.0[1].as_deref(), second, cs_id),
        ])
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    pub(crate) fn are_the_same(&self) -> bool {
        matches!(&self.0, [Some(first), Some(second)] if first.key == second.key)
    }

    pub fn hold(&self, ring: &Keyring) -> [Option<Protection>; 2] {
        self.0.each_ref().map(|keying| Some(keying.as_ref()?.hold(ring)))
    }

    /// The names of the hops that have a key.
    pub(crate) fn named(&self, names: [&'static str; 2]) -> Vec<&'static str> {
        names.into_iter().zip(&self.0).filter(|(_, keying)| keying.is_some()).map(|(name, _)| name).collect()
    }

    /// The keys, as a request would give them.
    pub(crate) fn expose(&self) -> [GivenKey; 2] {
        let given = |keying: Box<Keying>| GivenKey::New(Box::new(keying.key));
        self.0.clone().map(|keying| keying.map_or(GivenKey::Absent, given))
    }
}
