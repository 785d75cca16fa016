//! SRTCP with `AEAD_AES_128_GCM` and an MKI (TS 24.380 13, TS 33.180 9.4, RFC 7714).
//!
//! ```text
//! RTCP octets 0 to 7 | ciphertext of the rest | tag (16) | E bit and index (4) | MKI (4)
//! ```
//!
//! A key serves both directions, so each end has one [`Context`] for all that it sends and hears under it. Radios
//! without a server share a key among many, and each has a [`Group`] instead.
//!
//! ```
//! use mcptt_wire::mcpt::{Kind, Message};
//! use mcptt_wire::srtcp::{Context, Error, Key};
//!
//! let key = Key::new(0x2abc_def1, [0xa0; 16], [0xc0; 16], Key::UNICAST);
//! let (mut client, mut server) = (Context::new(&key), Context::new(&key));
//! let (request, mut sealed, mut opened) = (Message::new(Kind::Request, 7).encode()?, Vec::new(), Vec::new());
//! client.seal(&request, &mut sealed)?;
//! server.open(&sealed, &mut opened)?;
//! assert_eq!(opened, request);
//! assert_eq!(server.open(&sealed, &mut opened), Err(Error::Replayed));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod context;
mod group;
mod key;
mod session;
mod streams;
#[cfg(test)]
mod tests;
mod voice;

pub use context::{Context, Memory, Share};
pub use group::{Group, Opened};
pub use key::Key;

/// The octets that protection adds to a datagram.
pub const OVERHEAD: usize = 24;

/// How many packets one end can seal under a key. The index has 31 bits, and the highest is for
/// [relayed packets](Context::seal_relayed).
pub const INDICES: u32 = 1 << 30;

/// Why a datagram was not opened, or not sealed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The packet is plain RTCP, or its E bit says that it is not encrypted.
    #[error("it is not encrypted")]
    Unprotected,
    /// The packet is too short, or its MKI is not this key's ID.
    #[error("it is not under this key")]
    UnknownKey,
    /// The packet's authentication tag is wrong.
    #[error("it is forged or damaged, or the key is wrong")]
    Forged,
    /// The packet has come before, or is too old to tell.
    #[error("it is replayed")]
    Replayed,
    /// The other end sends with this SSRC too, so nonces could collide. A reflected packet also fails in this way.
    #[error("its SSRC is in use in the other direction")]
    SharedSsrc,
    /// The key, or its reservation, has no index left.
    #[error("the key has no index left")]
    Exhausted,
    /// What is to be sealed has no RTCP header, or starts like RTP and lacks part of that header.
    #[error("it is too short for RTCP")]
    NotRtcp,
}
