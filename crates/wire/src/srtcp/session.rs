//! One packet in and out of its protection (RFC 7714 9). Choosing the index is the caller's job.

use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::key::Material;
use super::{Error, OVERHEAD};

/// Stays in the clear: the first word of RTCP, and the SSRC.
type Header = [u8; 8];

/// The E bit stands above the index.
const ENCRYPTED: u32 = 1 << 31;

pub(super) struct Session {
    cipher: LessSafeKey,
    salt: [u8; 12],
    mki: [u8; 4],
}

impl Session {
    pub(super) fn new((key, salt): Material, mki: u32) -> Self {
        let key = UnboundKey::new(&AES_128_GCM, &key).expect("the key has 128 bits");
        Self { cipher: LessSafeKey::new(key), salt, mki: mki.to_be_bytes() }
    }

    /// Appends the protected form of `rtcp` to `out`.
    pub(super) fn seal(&self, index: u32, rtcp: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        let header = *rtcp.first_chunk().ok_or(Error::NotRtcp)?;
        let start = out.len();
        let (nonce, aad) = self.inputs(header, index);
        out.extend_from_slice(rtcp);
        let Ok(tag) = self.cipher.seal_in_place_separate_tag(nonce, aad, &mut out[start + header.len()..])
        else {
            out.truncate(start);
            return Err(Error::NotRtcp);
        };
        for part in [tag.as_ref(), &(ENCRYPTED | index).to_be_bytes(), &self.mki] {
            out.extend_from_slice(part);
        }
        Ok(())
    }

    /// Replaces `out` with the RTCP in an authentic packet, and returns its SSRC and its index.
    pub(super) fn open(&self, packet: &[u8], out: &mut Vec<u8>) -> Result<(u32, u32), Error> {
        out.clear();
        // The end of plain RTCP can look like an index and an MKI, above all under a group key, which has many MKIs.
        let unless_plain = |error| {
            let framed: usize = crate::packets(packet).flatten().map(|it| it.bytes().len()).sum();
            if framed == packet.len() { Error::Unprotected } else { error }
        };
        let (header, body, word) = self.split(packet).ok_or_else(|| unless_plain(Error::UnknownKey))?;
        let index = word.checked_sub(ENCRYPTED).ok_or(Error::Unprotected)?;
        let (nonce, aad) = self.inputs(header, index);
        out.extend_from_slice(&header);
        out.extend_from_slice(body);
        let opened = self.cipher.open_in_place(nonce, aad, &mut out[header.len()..]).map(|clear| clear.len());
        out.truncate(opened.map_or(0, |length| header.len() + length));
        opened.map(|_| (ssrc_of(header), index)).map_err(|_| unless_plain(Error::Forged))
    }

    /// The header, the ciphertext with its tag, and the word with the index, if the MKI is ours.
    fn split<'a>(&self, packet: &'a [u8]) -> Option<(Header, &'a [u8], u32)> {
        let (header, rest) = packet.split_first_chunk().filter(|(_, rest)| rest.len() >= OVERHEAD)?;
        let (body, word) = rest.strip_suffix(&self.mki)?.split_last_chunk()?;
        Some((*header, body, u32::from_be_bytes(*word)))
    }

    fn inputs(&self, header: Header, index: u32) -> (Nonce, Aad<[u8; 12]>) {
        let (mut nonce, mut aad) = ([0; 12], [0; 12]);
        nonce[2..6].copy_from_slice(&header[4..]);
        nonce[8..].copy_from_slice(&index.to_be_bytes());
        nonce.iter_mut().zip(self.salt).for_each(|(octet, salt)| *octet ^= salt);
        aad[..8].copy_from_slice(&header);
        aad[8..].copy_from_slice(&(ENCRYPTED | index).to_be_bytes());
        (Nonce::assume_unique_for_key(nonce), Aad::from(aad))
    }
}

pub(super) fn ssrc_of([.., a, b, c, d]: Header) -> u32 {
    u32::from_be_bytes([a, b, c, d])
}
