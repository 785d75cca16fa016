//! A key that all the radios of a group hold, off-network.
//!
//! Nobody hands out SSRCs or remembers indices there, so radios that sealed with the group key itself would come to share
//! a nonce. Each therefore derives a key of its own, from an ID that it draws when it starts and sends as the MKI. That is
//! how TS 33.180 7.4 makes a user's key of a GMK, but for the ID being random.

use std::collections::HashMap;
use std::fmt;

use super::session::{Session, ssrc_of};
use super::voice::VoiceSession;
use super::{Error, INDICES, Key};
use crate::Window;
use crate::rtp::{Header, starts_like_rtp};

/// The bits of a key's ID below its purpose tag.
const DRAWN_BITS: u32 = (1 << 28) - 1;

/// How many senders are remembered. The one that has been silent for longest makes room.
const MAX_SENDERS: usize = 1024;

/// Seals one radio's floor control with SRTCP and its voice with SRTP, and opens those of the others.
pub struct Group {
    key: Key,
    own: Sessions,
    next_control_index: u32,
    /// The index of the last voice packet: the rollover counter, and below it the sequence number.
    last_voice_index: u64,
    /// By MKI and SSRC. Only an authentic packet makes an entry.
    senders: HashMap<(u32, u32), Sender>,
    /// Counts the packets that were opened.
    clock: u64,
}

/// An authentic packet, in the clear.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Opened {
    /// The RTCP or the RTP.
    pub datagram: Vec<u8>,
    /// It has come before, or is too old to tell. Nothing may be done on its word.
    pub is_replayed: bool,
}

struct Sessions {
    control: Session,
    voice: VoiceSession,
}

struct Sender {
    sessions: Sessions,
    control: Window,
    voice: Window,
    last_used: u64,
}

impl Group {
    /// `random` must be new each time, and from a source that is fit for keys. It gives the ID and the first indices.
    pub fn new(key: &Key, random: [u32; 3]) -> Self {
        let [id, control_index, rollovers] = random;
        Self {
            key: key.clone(),
            own: Sessions::new(key, key.id() ^ id & DRAWN_BITS),
            next_control_index: control_index % INDICES,
            last_voice_index: u64::from(rollovers % INDICES) << 16,
            senders: HashMap::new(),
            clock: 0,
        }
    }

    /// The protected form of an RTCP or RTP datagram. Each call takes a new nonce, whatever the datagram.
    pub fn seal(&mut self, datagram: &[u8]) -> Result<Vec<u8>, Error> {
        if starts_like_rtp(datagram) {
            let header = Header::read(datagram).ok_or(Error::NotRtcp)?;
            let index = self.last_voice_index & !0xffff | u64::from(header.sequence);
            self.last_voice_index = if index > self.last_voice_index { index } else { index + (1 << 16) };
            let rollovers = u32::try_from(self.last_voice_index >> 16).or(Err(Error::Exhausted))?;
            return self.own.voice.seal(header, rollovers, datagram);
        }
        if self.next_control_index == 2 * INDICES {
            return Err(Error::Exhausted);
        }
        let mut sealed = Vec::new();
        self.own.control.seal(self.next_control_index, datagram, &mut sealed)?;
        self.next_control_index += 1;
        Ok(sealed)
    }

    /// Authenticates and decrypts a packet of any radio with the key. A refused packet changes no state.
    ///
    /// Nothing tells RTP in the clear from SRTP, so it is refused as under an unknown key, or as forged.
    pub fn open(&mut self, packet: &[u8]) -> Result<Opened, Error> {
        let voice = Header::read(packet).filter(|_| starts_like_rtp(packet));
        let (mki, ssrc) = match voice {
            Some(header) => (VoiceSession::mki(packet), header.ssrc),
            None => (packet.last_chunk().copied(), packet.first_chunk().copied().map_or(0, ssrc_of)),
        };
        let mki = mki.map(u32::from_be_bytes).unwrap_or_default();
        let open = |sessions: &Sessions| {
            if let Some(header) = voice {
                return sessions.voice.open(header, packet);
            }
            let mut rtcp = Vec::new();
            sessions.control.open(packet, &mut rtcp).map(|(_, index)| (rtcp, index.into()))
        };
        let (datagram, index) = if let Some(sender) = self.senders.get(&(mki, ssrc)) {
            open(&sender.sessions)?
        } else {
            // With the key's own purpose tag, an MKI that has another is refused as unknown.
            let sessions = Sessions::new(&self.key, self.key.id() & !DRAWN_BITS | mki & DRAWN_BITS);
            let opened = open(&sessions)?;
            self.add((mki, ssrc), sessions);
            opened
        };
        self.clock += 1;
        let is_new = self.senders.get_mut(&(mki, ssrc)).is_some_and(|sender| {
            sender.last_used = self.clock;
            if voice.is_some() { sender.voice.insert(index) } else { sender.control.insert(index) }
        });
        Ok(Opened { datagram, is_replayed: !is_new })
    }

    fn add(&mut self, name: (u32, u32), sessions: Sessions) {
        if self.senders.len() == MAX_SENDERS
            && let Some((&oldest, _)) = self.senders.iter().min_by_key(|(_, sender)| sender.last_used)
        {
            self.senders.remove(&oldest);
        }
        let sender = Sender { sessions, control: Window::default(), voice: Window::default(), last_used: 0 };
        self.senders.insert(name, sender);
    }
}

impl Sessions {
    fn new(group_key: &Key, id: u32) -> Self {
        let key = group_key.with_id(id);
        Self { control: Session::new(key.session(), id), voice: VoiceSession::new(key.voice_session(), id) }
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Group").field("key", &self.key).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::{Error, Group, Key};

    fn groups() -> [Group; 2] {
        [1, 2].map(|id| Group::new(&Key::new(1, [2; 16], [3; 16], Key::GROUP), [id, 0, 0]))
    }

    #[test]
    fn the_control_index_stops_before_it_would_reach_the_e_bit() {
        let report = [0x80, 201, 0, 1, 0, 0, 0, 7];
        let [mut sender, mut receiver] = groups();
        sender.next_control_index = 0x7fff_ffff;
        let last = sender.seal(&report).unwrap();
        assert_eq!(last[24..28], [0xff; 4]);
        assert_eq!(receiver.open(&last).unwrap().datagram, report);
        assert_eq!([(); 2].map(|()| sender.seal(&report)), [Error::Exhausted; 2].map(Err));
    }

    #[test]
    fn the_rollover_counter_stops_before_it_would_wrap() {
        let voice = |sequence| [0x80, 96, 0xff, sequence, 0, 0, 0, 0, 0, 0, 0, 7, 0x5a];
        let [mut sender, mut receiver] = groups();
        sender.last_voice_index = 0xffff_ffff_fffd;
        let last = sender.seal(&voice(0xfe)).unwrap();
        assert!(last.ends_with(&[0xff; 4]));
        assert_eq!(receiver.open(&last).unwrap().datagram, voice(0xfe));
        assert_eq!([0xfe, 0xff, 0].map(|it| sender.seal(&voice(it))), [Error::Exhausted; 3].map(Err));
    }
}
