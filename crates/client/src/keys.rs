//! A client's end of SRTCP (TS 24.380 13.3).

use std::borrow::Cow;
use std::io;

use mcptt_wire::rtp::Datagram;
use mcptt_wire::srtcp::{Context, Error, Group, Key};

/// A bearer has at most this many calls at once, each with its SSRC.
const CALLS: usize = 1024;

/// What a key is for, as the tag in the top four bits of its ID (TS 33.180 5.2.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// The CSK, for a client's own leg.
    Csk = 2,
    /// The SPK, for the hop between two servers.
    Spk = 3,
    /// The MSCCK, for a bearer's subchannel control.
    Mscck = 5,
    /// The key for a bearer's floor control.
    MuSiK = 6,
}

/// A new random key, whose ID has the tag of `purpose`.
pub fn random_key(purpose: Purpose) -> io::Result<Key> {
    let cs_id = if matches!(purpose, Purpose::Csk | Purpose::Spk) { Key::UNICAST } else { Key::MBMS };
    let id = (purpose as u32) << 28 | fastrand::u32(..1 << 28);
    Ok(Key::new(id, random()?, random()?, cs_id))
}

fn random() -> io::Result<[u8; 16]> {
    let octets = ring::rand::generate(&ring::rand::SystemRandom::new());
    octets.map(ring::rand::Random::expose).map_err(|_| io::Error::other("the system has no randomness"))
}

/// One off-network radio's use of its group's key.
///
/// It draws a key of its own from the system's randomness, and cannot be cloned, so that no two radios share a nonce.
#[derive(Debug)]
pub struct GroupKey {
    pub(crate) id: u32,
    pub(crate) group: Box<Group>,
}

impl GroupKey {
    /// For one radio, from when it starts until it stops.
    pub fn new(key: &Key) -> io::Result<Self> {
        let octets = random()?;
        let (words, _) = octets.as_chunks();
        let random = std::array::from_fn(|index| u32::from_be_bytes(words[index]));
        Ok(Self { id: key.id(), group: Group::new(key, random).into() })
    }
}

/// The protection of a client's own leg. Without a key, everything passes as it is, and voice always does.
///
/// The SRTCP index starts at 1, so a client that has used the key before must take another SSRC, or nonces would repeat.
#[derive(Debug, Default)]
pub struct LegKey(Option<Box<Context>>);

impl LegKey {
    /// Protects the leg with `key`, if there is one.
    pub fn new(key: Option<&Key>) -> Self {
        Self(key.map(|key| Context::new(key).into()))
    }

    /// A floor datagram as it is to be sent.
    pub fn seal<'a>(&mut self, rtcp: &'a [u8]) -> Result<Cow<'a, [u8]>, Error> {
        let (Some(context), mut sealed) = (&mut self.0, Vec::new()) else { return Ok(rtcp.into()) };
        context.seal(rtcp, &mut sealed).map(|()| sealed.into())
    }

    /// Authenticates and decrypts a datagram from the server.
    pub fn open<'a>(&mut self, datagram: &'a [u8]) -> Result<Cow<'a, [u8]>, Error> {
        let (Some(context), Datagram::Rtcp { .. }) = (&mut self.0, Datagram::classify(datagram)) else {
            return Ok(datagram.into());
        };
        let mut rtcp = Vec::new();
        context.open(datagram, &mut rtcp).map(|()| rtcp.into())
    }
}

/// The protection of a bearer, which has one key for floor control and one for subchannel control.
#[derive(Debug, Default)]
pub struct BearerKeys([LegKey; 2]);

impl BearerKeys {
    /// Messages of a kind that has no key are accepted in the clear.
    pub fn new(floor: Option<&Key>, control: Option<&Key>) -> Self {
        let mut keys = [floor, control].map(LegKey::new);
        keys.iter_mut().filter_map(|key| key.0.as_mut()).for_each(|context| context.set_legs(CALLS));
        Self(keys)
    }

    /// Authenticates and decrypts a datagram on the bearer. Both keys are tried, since its kind shows only once it is open.
    pub fn open<'a>(&mut self, datagram: &'a [u8]) -> Result<Cow<'a, [u8]>, Error> {
        let fits = |rtcp: &[u8], is_floor| {
            mcptt_wire::packets(rtcp).flatten().all(|it| it.floor_kind().is_some() == is_floor)
        };
        let [floor, control] = &mut self.0;
        if !matches!(Datagram::classify(datagram), Datagram::Rtcp { .. }) {
            return Ok(datagram.into());
        }
        match floor.open(datagram) {
            Ok(rtcp) if fits(&rtcp, true) => Ok(rtcp),
            first => match control.open(datagram) {
                Ok(rtcp) if fits(&rtcp, false) => Ok(rtcp),
                second => Err(first.and(second).err().unwrap_or(Error::UnknownKey)),
            },
        }
    }
}
