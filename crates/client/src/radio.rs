//! A simulated radio: the floor participant on UDP sockets, with a synthetic voice while it has the floor.

use std::collections::VecDeque;
use std::io;
use std::io::ErrorKind::{ConnectionRefused, ConnectionReset};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::Message;
use mcptt_wire::rtp::{Datagram, Header};
use mcptt_wire::{mcmc, srtcp};
use tokio::net::UdpSocket;

use crate::{BearerKeys, Config, FloorParticipant, LegKey, Notification, Reception, State, Tuner};

/// The voice has the size and pace of AMR-WB at 23.85 kbit/s, and no sound in it.
pub(crate) const FRAME: Duration = Duration::from_millis(20);
pub(crate) const SAMPLES_PER_FRAME: u32 = 320;
pub(crate) const PAYLOAD: [u8; 63] = [0; 63];
pub(crate) const PAYLOAD_TYPE: u8 = 96;

/// How many talkers' RTP streams a radio remembers.
const STREAMS: usize = 64;

/// A radio's two ports. They are opened before the join, so that the server's first message is not lost.
#[derive(Debug)]
pub struct Sockets {
    floor: UdpSocket,
    media: UdpSocket,
}

impl Sockets {
    /// Opens two free ports on `ip`.
    pub async fn bind(ip: IpAddr) -> io::Result<Self> {
        Ok(Self { floor: UdpSocket::bind((ip, 0)).await?, media: UdpSocket::bind((ip, 0)).await? })
    }

    /// The address for floor control.
    pub fn floor(&self) -> io::Result<SocketAddr> {
        self.floor.local_addr()
    }

    /// The address for voice.
    pub fn media(&self) -> io::Result<SocketAddr> {
        self.media.local_addr()
    }
}

/// How something has reached a radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Via {
    /// On the radio's own ports.
    Unicast,
    /// On a bearer.
    Mbms,
}

/// What a radio has done or noticed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// A floor message has gone to the server.
    Sent(Message),
    /// A floor message has come from the server.
    Received(Message, Via),
    /// A Map or an Unmap has changed the subchannel that the radio hears.
    Retuned(mcmc::Message),
    /// The user is told something.
    Notified(Notification),
    /// The radio's own burst has started, with this SSRC.
    Speaking(u32),
    /// Another talker's burst has started with this SSRC, or has moved between unicast and MBMS.
    Hearing(u32, Via),
    /// A datagram has failed SRTCP. A series of equal failures is reported once.
    Refused(srtcp::Error, Via),
}

/// A client in one call. It works only while [`next`](Self::next) is being awaited.
#[derive(Debug)]
pub struct Radio {
    sockets: Sockets,
    participant: FloorParticipant,
    /// A message that was taken from the participant, and that the socket has not yet accepted.
    unsent: Option<Message>,
    /// The activities that [`next`](Self::next) has still to return.
    activities: VecDeque<Activity>,
    voice: Header,
    next_frame: Option<Instant>,
    /// The RTP streams heard lately, newest first.
    hearing: VecDeque<(u32, Via)>,
    bearer: Option<(Reception, Tuner)>,
    /// The latest Message Sequence Number, and how it came.
    numbered: Option<(u16, Via)>,
    key: LegKey,
    bearer_keys: BearerKeys,
    /// The last SRTCP failure that was reported.
    refused: Option<(srtcp::Error, Via)>,
}

impl Radio {
    /// A radio that talks to, and hears only, the server at these addresses.
    pub async fn connect(
        sockets: Sockets,
        floor: SocketAddr,
        media: SocketAddr,
        config: Config,
    ) -> io::Result<Self> {
        sockets.floor.connect(floor).await?;
        sockets.media.connect(media).await?;
        let ssrc = config.ssrc;
        let sequence = fastrand::u16(..);
        let timestamp = fastrand::u32(..);
        Ok(Self {
            sockets,
            voice: Header { marker: true, payload_type: PAYLOAD_TYPE, sequence, timestamp, ssrc },
            participant: FloorParticipant::new(Instant::now(), config),
            unsent: None,
            activities: VecDeque::new(),
            next_frame: None,
            hearing: VecDeque::new(),
            bearer: None,
            numbered: None,
            key: LegKey::default(),
            bearer_keys: BearerKeys::default(),
            refused: None,
        })
    }

    /// The radio's state machine, to press and release the button.
    pub fn participant(&mut self) -> &mut FloorParticipant {
        &mut self.participant
    }

    /// Makes the radio use SRTCP with these keys.
    pub fn protect(&mut self, key: LegKey, bearer_keys: BearerKeys) {
        self.key = key;
        self.bearer_keys = bearer_keys;
    }

    /// Starts or stops receiving a bearer. It is for call control to report that to the server.
    pub fn listen(&mut self, bearer: Option<(Reception, Tuner)>) {
        self.bearer = bearer;
    }

    /// Whether the radio receives a bearer.
    pub fn is_listening(&self) -> bool {
        self.bearer.is_some()
    }

    /// Runs the radio until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> io::Result<Activity> {
        let [mut floor, mut media, mut broadcast] = [[0; 2048]; 3];
        loop {
            if let Some(activity) = self.activities.pop_front() {
                return Ok(activity);
            }
            if let Some(sent) = self.flush().await? {
                return Ok(sent);
            }
            if let Some(notification) = self.participant.poll_notification() {
                return Ok(Activity::Notified(notification));
            }
            self.follow_permission();
            tokio::select! {
                // Floor messages are read before voice, so that Floor Taken is seen before the voice that it announces. The
                // bearer is read first, or a Floor Idle sent before a request could end that request's wait in the queue.
                biased;
                received = receive(self.bearer.as_ref(), &mut broadcast) => {
                    let (group, length) = received?;
                    match self.bearer_keys.open(&broadcast[..length]) {
                        Ok(datagram) => self.on_bearer(group, &datagram),
                        Err(error) => self.on_refusal(error, Via::Mbms),
                    }
                }
                length = self.sockets.floor.recv(&mut floor) => match self.key.open(&floor[..tolerate_refusal(length)?]) {
                    Ok(datagram) => self.on_floor(&datagram, Via::Unicast),
                    Err(error) => self.on_refusal(error, Via::Unicast),
                },
                () = until(self.participant.poll_timeout()) => self.participant.handle_timeout(Instant::now()),
                () = until(self.next_frame) => self.speak().await?,
                length = self.sockets.media.recv(&mut media) => self.on_media(&media[..tolerate_refusal(length)?], Via::Unicast),
            }
        }
    }

    /// Sends the next floor message that is due, if there is one, and waits for nothing else.
    pub async fn flush(&mut self) -> io::Result<Option<Activity>> {
        self.unsent = self.unsent.take().or_else(|| self.participant.poll_transmit());
        if let Some(message) = &self.unsent {
            let rtcp = message.encode().map_err(io::Error::other)?;
            let datagram = self.key.seal(&rtcp).map_err(io::Error::other)?;
            tolerate_refusal(self.sockets.floor.send(&datagram).await)?;
        }
        Ok(self.unsent.take().map(Activity::Sent))
    }

    /// Starts and stops the voice.
    fn follow_permission(&mut self) {
        if self.participant.state() != State::HasPermission {
            self.next_frame = None;
        } else if self.next_frame.is_none() {
            self.next_frame = Some(Instant::now());
            self.voice.marker = true;
            self.voice.ssrc = self.participant.audio_ssrc();
        }
    }

    async fn speak(&mut self) -> io::Result<()> {
        tolerate_refusal(self.sockets.media.send(&[&self.voice.to_bytes()[..], &PAYLOAD].concat()).await)?;
        if std::mem::take(&mut self.voice.marker) {
            self.activities.push_back(Activity::Speaking(self.voice.ssrc));
        }
        self.voice.sequence = self.voice.sequence.wrapping_add(1);
        self.voice.timestamp = self.voice.timestamp.wrapping_add(SAMPLES_PER_FRAME);
        // After a stall the voice goes on from the present, rather than catch up in one burst.
        self.next_frame = self.next_frame.map(|due| (due + FRAME).max(Instant::now()));
        Ok(())
    }

    fn on_refusal(&mut self, error: srtcp::Error, via: Via) {
        if self.refused.replace((error, via)) != Some((error, via)) {
            self.activities.push_back(Activity::Refused(error, via));
        }
    }

    fn on_bearer(&mut self, group: SocketAddr, datagram: &[u8]) {
        let Some((_, tuner)) = &mut self.bearer else { return };
        let is_ours = tuner.hears(group);
        for message in mcptt_wire::decode(datagram).flatten() {
            if let mcptt_wire::Message::Mbms(message) = message
                && (is_ours || message.kind != mcmc::Kind::UnmapGroupToBearer)
                && tuner.handle_message(&message)
            {
                self.activities.push_back(Activity::Retuned(message));
            }
        }
        if is_ours {
            self.on_floor(datagram, Via::Mbms);
            self.on_media(datagram, Via::Mbms);
        }
    }

    fn on_floor(&mut self, datagram: &[u8], via: Via) {
        for message in mcptt_wire::decode(datagram).flatten() {
            let mcptt_wire::Message::Floor(message) = message else { continue };
            // During a switch a message may come by unicast and by MBMS. The second copy must not undo what followed the
            // first.
            let is_duplicate = message.sequence_number().is_some_and(|number| {
                self.numbered
                    .replace((number, via))
                    .is_some_and(|(last, last_via)| last == number && last_via != via)
            });
            if !is_duplicate || message.ack_required {
                self.participant.handle_message(Instant::now(), &message);
            }
            if !self.participant.is_own_taken(&message) {
                self.activities.push_back(Activity::Received(message, via));
            }
        }
    }

    fn on_media(&mut self, datagram: &[u8], via: Via) {
        // A subchannel brings a talker its own voice.
        if let Datagram::Voice(header) = Datagram::classify(datagram)
            && (via == Via::Unicast || header.ssrc != self.voice.ssrc)
            && self.participant.handle_media(Instant::now())
            && (!self.hearing.contains(&(header.ssrc, via)) || header.marker)
        {
            self.hearing.retain(|(ssrc, _)| *ssrc != header.ssrc);
            self.hearing.push_front((header.ssrc, via));
            self.hearing.truncate(STREAMS);
            self.activities.push_back(Activity::Hearing(header.ssrc, via));
        }
    }
}

async fn receive(bearer: Option<&(Reception, Tuner)>, buffer: &mut [u8]) -> io::Result<(SocketAddr, usize)> {
    match bearer {
        Some((reception, _)) => reception.receive(buffer).await,
        None => std::future::pending().await,
    }
}

pub(crate) async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => std::future::pending().await,
    }
}

/// A closed server port is packet loss like any other, and the timers deal with it.
fn tolerate_refusal(result: io::Result<usize>) -> io::Result<usize> {
    match result {
        Err(error) if matches!(error.kind(), ConnectionRefused | ConnectionReset) => Ok(0),
        other => other,
    }
}
