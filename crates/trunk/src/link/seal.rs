//! The keys of a link, and the outside of its datagrams: a version, the sender, a count, and ChaCha20-Poly1305.
//!
//! Each direction has a key of its own, derived from the secret and the runs of both ends. A run is a random number
//! that is new at each start of a node. So a restart needs no stored count, and datagrams recorded before it open
//! nowhere.

use std::fmt;

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce};
use ring::hkdf::{HKDF_SHA256, Prk, Salt};

use crate::NodeId;

const VERSION: u8 = 1;
const HEADER: usize = 10;

/// What the nodes of a cluster have in common, and nobody else has.
#[derive(Clone)]
pub struct Secret(Prk);

impl Secret {
    /// Derives the secret from the text in the configuration.
    pub fn new(text: &str) -> Self {
        Self(Salt::new(HKDF_SHA256, b"mcptt trunk").extract(text.as_bytes()))
    }

    /// A value that shows whether two nodes have the same secret, and reveals nothing else of the secret.
    pub fn fingerprint(&self, run: u128) -> [u8; 16] {
        let mut tag = [0; 16];
        if let Some(key) = self.key(b"fingerprint", run, run)
            && let Ok(made) = key.seal_in_place_separate_tag(nonce(0), Aad::empty(), &mut [])
        {
            tag.copy_from_slice(made.as_ref());
        }
        tag
    }

    fn key(&self, label: &[u8], from: u128, to: u128) -> Option<LessSafeKey> {
        let info = [label, &from.to_be_bytes(), &to.to_be_bytes()];
        Some(LessSafeKey::new(self.0.expand(&info, &CHACHA20_POLY1305).ok()?.into()))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(…)")
    }
}

#[derive(Debug)]
pub(super) struct Seal {
    own: NodeId,
    sending: LessSafeKey,
    receiving: LessSafeKey,
    next: u64,
    /// The highest count that has come, and the replay window below it, with the highest count in bit 0.
    highest: u64,
    window: u128,
}

/// The node that a datagram claims to be from.
pub(super) fn sender(datagram: &[u8]) -> Option<NodeId> {
    let [VERSION, node] = *datagram.first_chunk()? else { return None };
    node.try_into().ok()
}

impl Seal {
    /// `first` is the first count. No other seal between these two runs may reach it.
    pub(super) fn new(secret: &Secret, (own, run): (NodeId, u128), peer: u128, first: u64) -> Option<Self> {
        let sending = secret.key(b"link", run, peer)?;
        let receiving = secret.key(b"link", peer, run)?;
        Some(Self { own, sending, receiving, next: first, highest: 0, window: 0 })
    }

    pub(super) fn seal(&mut self, parts: [&[u8]; 2]) -> Option<Vec<u8>> {
        let mut datagram = Vec::with_capacity(HEADER + parts[0].len() + parts[1].len() + 16);
        datagram.extend([VERSION, self.own.into()]);
        datagram.extend(self.next.to_be_bytes());
        datagram.extend_from_slice(parts[0]);
        datagram.extend_from_slice(parts[1]);
        let (header, text) = datagram.split_at_mut(HEADER);
        let tag = self.sending.seal_in_place_separate_tag(nonce(self.next), Aad::from(header), text).ok()?;
        self.next += 1;
        datagram.extend_from_slice(tag.as_ref());
        Some(datagram)
    }

    /// The plaintext of a datagram that is authentic and new.
    pub(super) fn open(&mut self, datagram: &[u8]) -> Option<Vec<u8>> {
        let (header @ [_, _, count @ ..], sealed) = datagram.split_first_chunk::<HEADER>()?;
        let count = u64::from_be_bytes(*count);
        let mut text = sealed.to_vec();
        let length = self.receiving.open_in_place(nonce(count), Aad::from(header), &mut text).ok()?.len();
        text.truncate(length);
        let distance = u32::try_from(count.abs_diff(self.highest)).unwrap_or(u32::MAX);
        if count > self.highest {
            self.highest = count;
            self.window = self.window.unbounded_shl(distance) | 1;
            return Some(text);
        }
        let bit = 1_u128.checked_shl(distance).filter(|bit| self.window & bit == 0)?;
        self.window |= bit;
        Some(text)
    }
}

fn nonce(count: u64) -> Nonce {
    let mut octets = [0; 12];
    octets[4..].copy_from_slice(&count.to_be_bytes());
    Nonce::assume_unique_for_key(octets)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seal(secret: &str, run: u128, peer: u128) -> Seal {
        Seal::new(&Secret::new(secret), (NodeId::try_from(3).unwrap(), run), peer, 1).unwrap()
    }

    #[test]
    fn only_the_peer_opens_a_datagram_and_only_once() {
        let datagram = seal("secret", 1, 2).seal([b"who ", b"talks"]).unwrap();
        assert!(!datagram.windows(5).any(|part| part == b"talks"));
        // Another secret, either end after a restart, and the sender itself.
        for mut other in
            [seal("other", 2, 1), seal("secret", 4, 1), seal("secret", 2, 4), seal("secret", 1, 2)]
        {
            assert_eq!(other.open(&datagram), None);
        }
        let mut peer = seal("secret", 2, 1);
        for index in 0..datagram.len() {
            let mut changed = datagram.clone();
            changed[index] ^= 1;
            assert_eq!((peer.open(&changed), peer.open(&datagram[..index])), (None, None));
        }
        assert_eq!((peer.open(&datagram), peer.open(&datagram)), (Some(b"who talks".to_vec()), None));
    }

    #[test]
    fn a_late_datagram_opens_within_the_window() {
        let (mut sender, mut peer) = (seal("secret", 1, 2), seal("secret", 2, 1));
        let all: Vec<_> = (0..200).map(|_| sender.seal([b"", b""]).unwrap()).collect();
        assert_eq!(
            [199, 72, 72, 71].map(|index| peer.open(&all[index]).is_some()),
            [true, true, false, false]
        );
    }

    #[test]
    fn a_fingerprint_tells_secrets_apart() {
        let [one, same, other] = ["one", "one", "other"].map(|text| Secret::new(text).fingerprint(7));
        assert!(one == same && one != other);
    }
}
