//! A key as it is distributed, and the two steps from that to a session key.

use std::fmt;

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use ring::{digest, hmac};
use serde_json::{Value, json};

/// A CSK, an SPK, a MuSiK, an MSCCK or a GMK, with what goes into its derivation. `Debug` shows only its ID.
#[derive(Clone, PartialEq, Eq)]
#[expect(clippy::doc_markdown, reason = "they are the names of keys")]
pub struct Key {
    id: u32,
    secret: [u8; 16],
    rand: [u8; 16],
    cs_id: u8,
}

/// An AES-128 key with its salt.
pub(super) type Material = ([u8; 16], [u8; 12]);

impl Key {
    /// The crypto session ID of a group key (TS 33.180 table E.1.3-1).
    pub const GROUP: u8 = 4;
    /// The crypto session ID of floor control by unicast.
    pub const UNICAST: u8 = 6;
    /// The crypto session ID of floor control over MBMS.
    pub const MBMS: u8 = 7;

    /// `id` is also the MKI of the key's packets.
    pub fn new(id: u32, secret: [u8; 16], rand: [u8; 16], cs_id: u8) -> Self {
        Self { id, secret, rand, cs_id }
    }

    /// Reads `ID:KEY:RAND` in hex. A fourth part, in decimal, overrides `cs_id`.
    pub fn parse(text: &str, cs_id: u8) -> Option<Self> {
        fn octets<const N: usize>(text: &str) -> Option<[u8; N]> {
            let mut octets = [0; N];
            hex::decode_to_slice(text, &mut octets).ok().map(|()| octets)
        }
        let mut parts = text.split(':').map(str::trim);
        let (id, secret, rand) = (octets(parts.next()?)?, octets(parts.next()?)?, octets(parts.next()?)?);
        let cs_id = parts.next().map_or(Ok(cs_id), str::parse).ok()?;
        parts.next().is_none().then(|| Self::new(u32::from_be_bytes(id), secret, rand, cs_id))
    }

    /// The key's ID, which is no secret.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// The whole key, secret included, as the server's API takes it.
    pub fn expose(&self) -> Value {
        let id = format!("{:08x}", self.id);
        json!({"id": id, "key": hex::encode(self.secret), "rand": hex::encode(self.rand), "cs_id": self.cs_id})
    }

    /// A hash that tells this key from every other, and reveals nothing of the key.
    pub fn fingerprint(&self) -> u128 {
        let all = [&b"mcptt key"[..], &self.id.to_be_bytes(), &self.secret, &self.rand, &[self.cs_id]];
        u128::from_be_bytes(start_of(digest::digest(&digest::SHA256, &all.concat()).as_ref()))
    }

    /// RFC 3830 4.1.3 with PRF-HMAC-SHA-256 (TS 33.180 9.4.6), for a key and an output of one block each.
    pub(super) fn master(&self) -> Material {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.secret);
        let prf = |constant: u32| {
            let label =
                [&constant.to_be_bytes()[..], &[self.cs_id], &self.id.to_be_bytes(), &self.rand].concat();
            hmac::sign(&key, &[hmac::sign(&key, &label).as_ref(), &label].concat())
        };
        (start_of(prf(0x2ad0_1c64).as_ref()), start_of(prf(0x39a2_c14b).as_ref()))
    }

    /// The session key and salt, by the labels of SRTCP (RFC 3711 4.3.2).
    pub(super) fn session(&self) -> Material {
        self.labelled(3, 5)
    }

    /// The session key and salt, by the labels of SRTP (RFC 3711 4.3.1).
    pub(super) fn voice_session(&self) -> Material {
        self.labelled(0, 2)
    }

    /// The ID goes into the derivation, so another ID gives other session keys.
    pub(super) fn with_id(&self, id: u32) -> Self {
        Self { id, ..self.clone() }
    }

    fn labelled(&self, key_label: u8, salt_label: u8) -> Material {
        let (key, salt) = self.master();
        (derive(&key, &salt, key_label), start_of(&derive(&key, &salt, salt_label)))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Key({:08x}, …)", self.id)
    }
}

/// The first block of the AES-CM PRF at derivation rate 0 (RFC 3711 4.3.3). A short salt is padded on the right.
pub(super) fn derive(key: &[u8; 16], salt: &[u8], label: u8) -> [u8; 16] {
    let mut block = start_of(salt);
    block[7] ^= label;
    Aes128::new(key.into()).encrypt_block((&mut block).into());
    block
}

fn start_of<const N: usize>(octets: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| octets.get(index).copied().unwrap_or(0))
}
