//! Reading JSON so that nothing in it is passed over.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::Value;

use crate::{Error, ErrorKind};

/// Reads a document. An error names the field, or the line and column if it is not JSON at all.
pub fn from_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Error> {
    let unreadable =
        |error: &dyn fmt::Display| Error::new(ErrorKind::Unreadable, "body", format!("not JSON: {error}"));
    let text = &*decode_text(body).map_err(|error| unreadable(&error))?;
    serde_json::from_str::<IgnoredAny>(text).map_err(|error| unreadable(&error))?;
    let document = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
    document.map(|Object(document)| document).map_err(|error| {
        let field = if error.path().iter().len() == 0 { "body".into() } else { error.path().to_string() };
        let message = error.inner().to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
        Error::invalid(field, in_plain_words(message))
    })
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Without a mark, UTF-16 is known by the zero octet in its first character, which in JSON or TOML is ASCII.
pub fn decode_text(octets: &[u8]) -> Result<Cow<'_, str>, &'static str> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, []) = octets.as_chunks() else { return None };
        let text = String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>()).ok()?;
        Some(Cow::Owned(text.trim_start_matches('\u{feff}').into()))
    };
    let text = match octets {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => None,
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(octets).ok().map(|text| text.trim_start_matches('\u{feff}').into()),
    };
    text.ok_or("it is neither UTF-8 nor UTF-16; save it as UTF-8")
}

/// A message from serde, with what is allowed in place of the names of Rust types.
pub fn in_plain_words(message: &str) -> String {
    const WORDS: [(&str, &str); 8] = [
        ("expected u8", "expected a whole number from 0 to 255"),
        ("expected u16", "expected a whole number from 0 to 65535"),
        ("expected u32", "expected a whole number from 0 to 4294967295"),
        ("expected a nonzero u8", "expected a whole number from 1 to 255"),
        ("expected a nonzero u16", "expected a whole number from 1 to 65535"),
        ("expected a nonzero u32", "expected a whole number from 1 to 4294967295"),
        ("expected a nonzero usize", "expected a whole number from 1"),
        // What serde_json says of anything but text in the place of an enum.
        ("expected value", "expected a string"),
    ];
    let reworded =
        WORDS.iter().find_map(|(end, plain)| Some(format!("{}{plain}", message.strip_suffix(end)?)));
    reworded.unwrap_or_else(|| message.into())
}

/// A struct that must be written as an object. Serde alone also takes an array, by position.
struct Object<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Fields<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Fields<T> {
            type Value = T;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
                T::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_map(Fields(PhantomData)).map(Self)
    }
}

/// For a field that holds a struct. Null stands for one with nothing set.
pub(crate) fn object<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    optional_object(deserializer).map(Option::unwrap_or_default)
}

/// For a field that may hold a struct.
pub(crate) fn optional_object<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map(|Object(value)| value))
}

/// For a field that holds a list of structs.
pub(crate) fn objects<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    Ok(Vec::deserialize(deserializer)?.into_iter().map(|Object(value)| value).collect())
}

/// For a field that holds structs by ID. Serde alone lets a repeated key replace the first in silence.
/// It stops after `MAX`, since a struct in memory can be fifty times the size of its text.
pub(crate) fn objects_by_key<'de, const MAX: usize, D, K, T>(
    deserializer: D,
) -> Result<BTreeMap<K, T>, D::Error>
where
    D: Deserializer<'de>,
    K: Deserialize<'de> + Ord + Clone + fmt::Display,
    T: Deserialize<'de>,
{
    struct Entries<K, T>(usize, PhantomData<(K, T)>);

    impl<'de, K: Deserialize<'de> + Ord + Clone + fmt::Display, T: Deserialize<'de>> Visitor<'de>
        for Entries<K, T>
    {
        type Value = BTreeMap<K, T>;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str("an object keyed by ID")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut entries = BTreeMap::new();
            while let Some((id, Object(value))) = map.next_entry::<K, _>()? {
                if entries.insert(id.clone(), value).is_some() {
                    return Err(de::Error::custom(format_args!("duplicate ID `{id}`")));
                } else if entries.len() > self.0 {
                    return Err(de::Error::custom(format_args!("at most {} are allowed", self.0)));
                }
            }
            Ok(entries)
        }
    }

    deserializer.deserialize_map(Entries(MAX, PhantomData))
}

/// For a field whose struct is written with only the keys that are set.
pub(crate) fn without_nulls<S: Serializer>(value: &impl Serialize, serializer: S) -> Result<S::Ok, S::Error> {
    fn prune(value: &mut Value) -> bool {
        let Value::Object(fields) = value else { return !value.is_null() };
        fields.retain(|_, value| prune(value));
        !fields.is_empty()
    }
    let mut value = serde_json::to_value(value).map_err(serde::ser::Error::custom)?;
    prune(&mut value);
    value.serialize(serializer)
}
