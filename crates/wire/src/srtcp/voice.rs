//! One RTP packet in and out of its protection (RFC 7714 8). The rollover counter travels with it, so that a radio can
//! start to listen at any time (RFC 4771, mode 3).
//!
//! ```text
//! RTP header | ciphertext of the payload | tag (16) | MKI (4) | rollover counter (4)
//! ```

use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::Error;
use super::key::Material;
use crate::rtp::{self, Header};

pub(super) struct VoiceSession {
    cipher: LessSafeKey,
    salt: [u8; 12],
    mki: [u8; 4],
}

impl VoiceSession {
    pub(super) fn new((key, salt): Material, mki: u32) -> Self {
        let key = UnboundKey::new(&AES_128_GCM, &key).expect("the key has 128 bits");
        Self { cipher: LessSafeKey::new(key), salt, mki: mki.to_be_bytes() }
    }

    /// Where a protected packet has its MKI.
    pub(super) fn mki(packet: &[u8]) -> Option<[u8; 4]> {
        packet.split_last_chunk::<4>()?.0.last_chunk().copied()
    }

    pub(super) fn seal(&self, header: Header, rollovers: u32, packet: &[u8]) -> Result<Vec<u8>, Error> {
        let (clear, payload) = split(packet).ok_or(Error::NotRtcp)?;
        let mut payload = payload.to_vec();
        let nonce = self.nonce(header, rollovers);
        self.cipher
            .seal_in_place_append_tag(nonce, Aad::from(clear), &mut payload)
            .or(Err(Error::NotRtcp))?;
        Ok([clear, &payload, &self.mki, &rollovers.to_be_bytes()].concat())
    }

    /// The RTP in an authentic packet, and its index.
    pub(super) fn open(&self, header: Header, packet: &[u8]) -> Result<(Vec<u8>, u64), Error> {
        let (rest, rollovers) = packet.split_last_chunk().ok_or(Error::UnknownKey)?;
        let (clear, sealed) = rest.strip_suffix(&self.mki).and_then(split).ok_or(Error::UnknownKey)?;
        let rollovers = u32::from_be_bytes(*rollovers);
        let mut sealed = sealed.to_vec();
        let nonce = self.nonce(header, rollovers);
        let payload =
            self.cipher.open_in_place(nonce, Aad::from(clear), &mut sealed).or(Err(Error::Forged))?;
        Ok(([clear, payload].concat(), u64::from(rollovers) << 16 | u64::from(header.sequence)))
    }

    fn nonce(&self, header: Header, rollovers: u32) -> Nonce {
        let mut nonce = [0; 12];
        nonce[2..6].copy_from_slice(&header.ssrc.to_be_bytes());
        nonce[6..10].copy_from_slice(&rollovers.to_be_bytes());
        nonce[10..].copy_from_slice(&header.sequence.to_be_bytes());
        nonce.iter_mut().zip(self.salt).for_each(|(octet, salt)| *octet ^= salt);
        Nonce::assume_unique_for_key(nonce)
    }
}

/// The header with its CSRCs and its extension, which stays in the clear, and what follows.
fn split(packet: &[u8]) -> Option<(&[u8], &[u8])> {
    rtp::after_header(packet).map(|rest| packet.split_at(packet.len() - rest.len()))
}
