//! A simulated off-network radio: the client on UDP sockets, with a synthetic voice while it has the floor.

use std::future::poll_fn;
use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant, SystemTime};

use mcptt_wire::srtcp::Key;
use tokio::io::ReadBuf;

use super::sockets::Sockets;
use super::{Client, Environment, Event, Ports, Settings};
use crate::GroupKey;
use crate::radio::{FRAME, PAYLOAD, until};

/// How often the radio looks whether its interface is a new one, and tries again a port that it could not open.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A radio that is this late for a check has been stopped. What waits for it may be older than T233, so it counts as lost.
const STALL: Duration = Duration::from_secs(2);

/// How often the same failure is reported.
const REPORT_INTERVAL: Duration = Duration::from_mins(1);

/// How many datagrams are read in a row while a timer is due. A flood must not stop the timers or the voice.
const MAX_READS: u8 = 64;

/// A [`Client`] on the network. It works only while [`next`](Self::next) is being awaited.
#[derive(Debug)]
pub struct Radio {
    client: Client,
    sockets: Sockets,
    /// The ports that were last asked of the sockets.
    ports: Ports,
    next_check: Instant,
    next_frame: Option<Instant>,
    /// How many datagrams have been read since the timers were served.
    reads: u8,
    /// The last failure of a socket that was reported, and when.
    reported: Option<(io::ErrorKind, Instant)>,
    buffer: Box<[u8]>,
}

impl Radio {
    /// Opens the radio's sockets on the interface that has the address `local`. It must be called within a Tokio runtime.
    pub fn open(settings: Settings, key: Option<&Key>, local: IpAddr) -> io::Result<Self> {
        let key = key.map(GroupKey::new).transpose()?;
        let environment = Environment {
            now: Instant::now(),
            time_of_day: SystemTime::now(),
            local,
            seed: fastrand::u64(..),
        };
        let client = Client::new(settings, key, environment)
            .map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
        let mut radio = Self {
            sockets: Sockets::open(local, client.settings().address)?,
            ports: client.local_ports(),
            next_check: Instant::now(),
            client,
            next_frame: None,
            reads: 0,
            reported: None,
            buffer: vec![0; u16::MAX.into()].into(),
        };
        radio.listen()?;
        Ok(radio)
    }

    /// The radio's machines, to call and to press the button.
    pub fn client(&mut self) -> &mut Client {
        &mut self.client
    }

    /// Runs the radio until something happens. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Event {
        loop {
            if let Some(event) = self.flush() {
                return event;
            }
            self.next_frame =
                self.client.has_permission().then(|| self.next_frame.unwrap_or_else(Instant::now));
            let deadline = [self.client.poll_timeout(), self.next_frame, Some(self.next_check)]
                .into_iter()
                .flatten()
                .min();
            let mut buffer = ReadBuf::new(&mut self.buffer);
            let received = tokio::select! {
                // What has come is read before a timer concludes that nothing has: after a stall, a Floor Deny may wait
                // behind other datagrams while the last T201 is overdue.
                biased;
                received = poll_fn(|context| self.sockets.poll_receive(context, &mut buffer)) => Some(received),
                () = until(deadline) => None,
            };
            if self.next_check.elapsed() > STALL {
                continue;
            }
            self.reads += 1;
            if let Some(Ok((from, port))) = received
                && !self.sockets.is_own(from)
            {
                self.client.handle_datagram(Instant::now(), from, port, buffer.filled());
            }
            if received.is_none() || self.reads == MAX_READS {
                self.serve_timers(Instant::now());
            }
            if let Some(Err(error)) = received
                && let Some(event) = self.report("receive", &error)
            {
                return event;
            }
        }
    }

    /// Sends all that is due, and returns the next event if there is one. It waits for nothing.
    pub fn flush(&mut self) -> Option<Event> {
        if self.next_check.elapsed() > STALL {
            self.sockets.discard_waiting();
        }
        if (self.ports != self.client.local_ports() || self.next_check <= Instant::now())
            && let Err(error) = self.listen()
            && let Some(event) = self.report("receive", &error)
        {
            return Some(event);
        }
        while let Some(transmit) = self.client.poll_transmit() {
            // To the protocol a datagram that cannot be sent is a lost one.
            if let Err(error) = self.sockets.send(&transmit)
                && let Some(event) = self.report("send", &error)
            {
                return Some(event);
            }
        }
        self.client.poll_event()
    }

    fn serve_timers(&mut self, now: Instant) {
        self.reads = 0;
        if self.client.poll_timeout().is_some_and(|deadline| deadline <= now) {
            self.client.handle_timeout(now);
        }
        if let Some(due) = self.next_frame.filter(|due| *due <= now) {
            self.client.speak(&PAYLOAD);
            // After a stall the voice goes on from the present, rather than catch up in one burst.
            self.next_frame = Some((due + FRAME).max(now));
        }
    }

    /// Floor control is read first, so that Floor Taken is seen before the voice that it announces.
    fn listen(&mut self) -> io::Result<()> {
        self.ports = self.client.local_ports();
        self.next_check = Instant::now() + CHECK_INTERVAL;
        let address = self.client.settings().address;
        if self.sockets.has_new_interface() {
            self.sockets = Sockets::open(self.sockets.ip(), address)?;
        }
        self.sockets.listen([address.port(), self.ports.floor, self.ports.media])
    }

    fn report(&mut self, action: &str, error: &io::Error) -> Option<Event> {
        let is_repeat =
            self.reported.is_some_and(|(kind, at)| kind == error.kind() && at.elapsed() < REPORT_INTERVAL);
        (!is_repeat).then(|| {
            self.reported = Some((error.kind(), Instant::now()));
            Event::NetworkError(format!("cannot {action}: {error}"))
        })
    }
}
