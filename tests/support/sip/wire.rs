//! SIP messages as text, and the sockets that carry them.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};

use crate::support::TIMEOUT;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Message(pub(crate) String);

impl Message {
    /// The method of a request, or the status of a response.
    pub(crate) fn kind(&self) -> &str {
        self.0.trim_start_matches("SIP/2.0 ").split(' ').next().unwrap()
    }

    pub(crate) fn fields(&self, name: &str) -> Vec<&str> {
        let lines = self.0.lines().take_while(|line| !line.is_empty());
        lines.filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
    }

    #[track_caller]
    pub(crate) fn field(&self, name: &str) -> &str {
        self.fields(name).first().unwrap_or_else(|| panic!("no {name} in\n{}", self.0))
    }

    #[track_caller]
    pub(crate) fn between(&self, start: &str, end: &str) -> &str {
        self.0
            .split_once(start)
            .unwrap_or_else(|| panic!("no {start} in\n{}", self.0))
            .1
            .split(end)
            .next()
            .unwrap()
    }

    pub(crate) fn contact(&self) -> String {
        self.field("Contact").split(['<', '>']).nth(1).unwrap().into()
    }

    #[track_caller]
    pub(crate) fn has(&self, text: &str) -> &Self {
        assert!(self.0.contains(text), "no {text} in\n{}", self.0);
        self
    }

    #[track_caller]
    pub(crate) fn lacks(&self, text: &str) -> &Self {
        assert!(!self.0.contains(text), "{text} is in\n{}", self.0);
        self
    }

    /// `expected` is a status, perhaps with the number of a warning.
    #[track_caller]
    pub(crate) fn is(&self, expected: &str) -> &Self {
        let (status, warning) = expected.split_once('/').unwrap_or((expected, ""));
        assert_eq!(self.kind(), status, "{}", self.0);
        assert!(
            warning.is_empty() || self.field("Warning").contains(&format!(" \"{warning} ")),
            "{}",
            self.0
        );
        self
    }

    /// Asserts a flag of the message's `mcpttinfo`.
    #[track_caller]
    pub(crate) fn says(&self, name: &str, value: bool) -> &Self {
        self.has(&format!("<{name} type=\"Normal\"><mcpttBoolean>{value}<"))
    }

    /// Whether the message is the 200 of a call, not of a pre-established session, and has floor control.
    pub(crate) fn has_floor(&self) -> bool {
        self.0.contains("m=application")
            && self.stream("application").port() != 0
            && !self.contact().starts_with("sip:session-")
    }

    /// The address of an m-line of the message's SDP.
    pub(crate) fn stream(&self, media: &str) -> SocketAddr {
        format!("{}:{}", self.between("c=IN IP4 ", "\r"), self.between(&format!("m={media} "), " "))
            .parse()
            .unwrap()
    }
}

pub(crate) trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

pub(crate) enum Wire {
    Udp(UdpSocket),
    Stream(BufReader<Box<dyn Stream>>),
}

/// A wire, its transport's name and its local address.
pub(crate) type Link = (Wire, &'static str, SocketAddr);

impl Wire {
    pub(crate) fn udp(ip: &str, server: SocketAddr) -> Link {
        let socket = UdpSocket::bind((ip, 0)).unwrap();
        socket.connect(server).and(socket.set_read_timeout(Some(TIMEOUT))).unwrap();
        let local = socket.local_addr().unwrap();
        (Self::Udp(socket), "UDP", local)
    }

    pub(crate) fn tcp(server: SocketAddr) -> Link {
        Self::over(TcpStream::connect(server).unwrap(), "TCP", |socket| socket)
    }

    pub(crate) fn over<S: Stream + 'static>(
        socket: TcpStream,
        name: &'static str,
        wrap: impl FnOnce(TcpStream) -> S,
    ) -> Link {
        socket.set_nodelay(true).and(socket.set_read_timeout(Some(TIMEOUT))).unwrap();
        let local = socket.local_addr().unwrap();
        (Self::Stream(BufReader::new(Box::new(wrap(socket)))), name, local)
    }

    pub(crate) fn send(&mut self, text: &str) {
        match self {
            Self::Udp(socket) => drop(socket.send(text.as_bytes()).unwrap()),
            Self::Stream(stream) => stream.get_mut().write_all(text.as_bytes()).unwrap(),
        }
    }

    /// `None` once a stream has ended.
    #[track_caller]
    pub(crate) fn receive(&mut self) -> Option<Message> {
        let message = match self {
            Self::Udp(socket) => {
                let mut buffer = vec![0; 1 << 16];
                let length = socket.recv(&mut buffer).expect("no SIP message has come");
                Message(String::from_utf8(buffer[..length].into()).unwrap())
            }
            Self::Stream(stream) => {
                let mut message = Message(String::new());
                while !message.0.ends_with("\r\n\r\n") {
                    (stream.read_line(&mut message.0).expect("no SIP message has come") > 0).then_some(())?;
                }
                stream
                    .take(message.field("Content-Length").parse().unwrap())
                    .read_to_string(&mut message.0)
                    .unwrap();
                message
            }
        };
        assert_eq!(
            message.field("Content-Length"),
            message.0.split_once("\r\n\r\n").unwrap().1.len().to_string()
        );
        Some(message)
    }
}
