//! A password or a token.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

/// Text that neither a log nor an error quotes. Serialising it does write it out.
#[derive(Clone, PartialEq, Eq, Serialize)]
pub struct Secret(String);

impl Secret {
    /// A secret that may be as long as an access token.
    pub fn token(text: String) -> Result<Self, &'static str> {
        (1..=16_384).contains(&text.len()).then_some(Self(text)).ok_or("must have 1 to 16384 octets")
    }

    /// The text itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Secret {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        (1..=1024).contains(&text.len()).then_some(Self(text)).ok_or("must be a string of 1 to 1024 octets")
    }
}

impl<'de> Deserialize<'de> for Secret {
    /// Serde's own message about a number would have the number in it.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).unwrap_or_default().try_into().map_err(de::Error::custom)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(…)")
    }
}
