//! A client that does exactly what its test says, over real sockets.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Mutex;

use mcptt_wire::mcpt::{Field, Kind, Message};
use mcptt_wire::rtp::Header;
use mcptt_wire::srtcp::{Context, Key};
use serde_json::{Value, json};

use super::TIMEOUT;

/// A client. Its sockets are connected, so it hears only from the addresses that the API has named.
pub(crate) struct Client {
    pub(crate) id: String,
    pub(crate) ssrc: u32,
    pub(crate) floor: UdpSocket,
    pub(crate) media: UdpSocket,
    pub(crate) srtcp: Mutex<Option<Context>>,
}

impl Client {
    pub(crate) fn new(id: &str, ip: &str) -> Self {
        let [floor, media] = [(); 2].map(|()| {
            let socket = UdpSocket::bind((ip, 0)).unwrap();
            socket.set_read_timeout(Some(TIMEOUT)).unwrap();
            socket
        });
        let ssrc = id.bytes().take(4).fold(0, |ssrc, octet| ssrc << 8 | u32::from(octet));
        Self { id: id.into(), ssrc, floor, media, srtcp: Mutex::default() }
    }

    /// Makes the client send and accept floor messages only under this key.
    pub(crate) fn use_key(&self, key: Option<&Key>) {
        *self.srtcp.lock().unwrap() = key.map(Context::new);
    }

    /// Protects a datagram as the client would for sending.
    pub(crate) fn seal(&self, rtcp: &[u8]) -> Vec<u8> {
        let mut sealed = Vec::new();
        match &mut *self.srtcp.lock().unwrap() {
            Some(context) => context.seal(rtcp, &mut sealed).map(|()| sealed).unwrap(),
            None => rtcp.into(),
        }
    }

    /// The client's participant document, with `more` over it.
    pub(crate) fn settings(&self, more: &Value) -> Value {
        let mut settings = json!({
            "user": format!("sip:{}@example.org", self.id),
            "floor": self.floor.local_addr().unwrap(),
            "media": self.media.local_addr().unwrap(),
        });
        settings.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        settings
    }

    pub(crate) fn point_at(&self, server: &Value) {
        for (socket, channel) in [(&self.floor, "floor"), (&self.media, "media")] {
            socket.connect(server[channel].as_str().unwrap().parse::<SocketAddr>().unwrap()).unwrap();
        }
    }

    pub(crate) fn send(&self, message: &Message) {
        self.floor.send(&self.seal(&message.encode().unwrap())).unwrap();
    }

    pub(crate) fn request(&self, priority: u8) {
        self.send(&Message::new(Kind::Request, self.ssrc).with(Field::FloorPriority(priority)));
    }

    pub(crate) fn release(&self) {
        self.send(&Message::new(Kind::Release, self.ssrc));
    }

    /// The very next floor message, which must be of this kind.
    #[track_caller]
    pub(crate) fn gets(&self, kind: Kind) -> Message {
        let message = self.next_message();
        assert_eq!(message.kind, kind, "{} got {message:?}", self.id);
        message
    }

    /// The next message of this kind, whatever comes before it.
    #[track_caller]
    pub(crate) fn awaits(&self, kind: Kind) -> Message {
        std::iter::repeat_with(|| self.next_message()).find(|message| message.kind == kind).unwrap()
    }

    #[track_caller]
    pub(crate) fn next_message(&self) -> Message {
        let mut datagram = self.receive(&self.floor);
        if let Some(context) = &mut *self.srtcp.lock().unwrap() {
            assert_eq!(context.open(&datagram.clone(), &mut datagram), Ok(()), "at {}", self.id);
        }
        match &mcptt_wire::decode(&datagram).collect::<Vec<_>>()[..] {
            [Ok(mcptt_wire::Message::Floor(message))] => message.clone(),
            other => panic!("{} got {other:?}", self.id),
        }
    }

    pub(crate) fn packet(&self, sequence: u16) -> Vec<u8> {
        let timestamp = u32::from(sequence) * 320;
        let header = Header { marker: sequence == 0, payload_type: 96, sequence, timestamp, ssrc: self.ssrc };
        [&header.to_bytes(), self.id.as_bytes()].concat()
    }

    pub(crate) fn says(&self, sequence: u16) {
        self.media.send(&self.packet(sequence)).unwrap();
    }

    /// The very next voice packet must be this one, octet for octet.
    #[track_caller]
    pub(crate) fn hears(&self, talker: &Self, sequence: u16) {
        assert_eq!(self.receive(&self.media), talker.packet(sequence), "at {}", self.id);
    }

    /// The sequence number of the next voice packet.
    pub(crate) fn next_sequence(&self) -> u16 {
        let packet = self.receive(&self.media);
        u16::from_be_bytes([packet[2], packet[3]])
    }

    #[track_caller]
    pub(crate) fn receive(&self, socket: &UdpSocket) -> Vec<u8> {
        let mut buffer = [0; 4096];
        let length =
            socket.recv(&mut buffer).unwrap_or_else(|error| panic!("{} got nothing: {error}", self.id));
        buffer[..length].to_vec()
    }
}
