//! Late entry: a radio joins a call in mid-burst, is timed until it hears the talker, and leaves.

use std::collections::HashSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use mcptt_client::{LegKey, Purpose, random_key};
use mcptt_udp::{Inbox, Socket};
use mcptt_wire::Message;
use mcptt_wire::mcpt::Kind;
use mio::{Events, Interest, Poll, Token};

use super::{LoadTest, delete};
use crate::Fault;
use crate::call::Heard;
use crate::plan::RadioId;
use crate::radios::Running;
use crate::tally::{Tally, nanoseconds};

/// The probe's threads, and so the most joins in progress at once.
pub(super) const PROBE_THREADS: usize = 8;

/// How long a radio that has joined waits to hear anything.
const HEARING_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct LateEntryProbe<'a> {
    test: &'a LoadTest<'a>,
    ip: IpAddr,
    running: &'a Running<'a>,
    per_second: f64,
    next: AtomicU32,
    /// The addresses of radios that may still be in a call. A later radio at such an address would hear that call too.
    left_behind: Mutex<HashSet<SocketAddr>>,
}

impl<'a> LateEntryProbe<'a> {
    pub(super) fn new(test: &'a LoadTest<'a>, ip: IpAddr, running: &'a Running<'a>, per_second: f64) -> Self {
        Self { test, ip, running, per_second, next: AtomicU32::new(1), left_behind: Mutex::default() }
    }

    /// Makes joins as they fall due, until the run ends. A join is skipped if no call has a talker.
    pub(super) fn serve(&self, tally: &Mutex<Tally>) {
        let tally = || tally.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            let number = self.next.fetch_add(1, Ordering::Relaxed);
            let due = Duration::try_from_secs_f64(f64::from(number) / self.per_second);
            if !due.is_ok_and(|due| self.running.wait_until(due))
                || self.running.start.elapsed() > self.running.run.length
            {
                return;
            }
            let Some(call) = self.talking_call() else { continue };
            match self.enter(call, number) {
                Ok(Some(Ok(time))) => tally().late_entry.time(time),
                Ok(Some(Err(fault))) => tally().fault(fault),
                Ok(None) => {}
                Err(_) => tally().own_drops += 1,
            }
        }
    }

    /// Picks a call whose burst has at least a second to go, or else the call whose burst has the longest.
    fn talking_call(&self) -> Option<u16> {
        let now = nanoseconds(self.running.start.elapsed());
        let rests =
            self.running.talks_until.iter().map(|until| until.load(Ordering::Relaxed).saturating_sub(now));
        let talking = (0..=u16::MAX).zip(rests).filter(|(_, rest)| *rest > 0);
        talking
            .max_by_key(|(_, rest)| (nanoseconds(Duration::from_secs(1)).min(*rest), fastrand::u32(..)))
            .map(|(call, _)| call)
    }

    /// Times one late entry. Fails if no socket can be opened, and gives `None` if the socket's address was left behind.
    fn enter(&self, call: u16, number: u32) -> io::Result<Option<Result<Duration, Fault>>> {
        let mut socket = Socket::bind(SocketAddr::new(self.ip, 0), 0)?;
        let mut poll = Poll::new()?;
        let address = socket.io().local_addr()?;
        let left_behind = || self.left_behind.lock().unwrap_or_else(PoisonError::into_inner);
        if left_behind().contains(&address) {
            return Ok(None);
        }
        poll.registry().register(socket.io_mut(), Token(0), Interest::READABLE)?;
        let key = self.test.spk.as_ref().map(|_| random_key(Purpose::Csk)).transpose()?;
        let path = format!("{}/participants/late-{number}", self.test.path(call));
        let asked = Instant::now();
        let talks_until = || self.running.talks_until[usize::from(call)].load(Ordering::Relaxed);
        let burst = talks_until();
        let is_in_burst = |arrival: Instant| {
            talks_until() == burst
                && nanoseconds(arrival.saturating_duration_since(self.running.start)) < burst
        };
        let node = self.test.node(number as usize);
        let radio = RadioId { call, radio: u16::MAX };
        let joined = self.test.join(node, &path, radio, address, key.as_ref()).or(Err(Fault::NoLateEntry));
        let heard = joined
            .and_then(|()| first_heard(call, &mut socket, &mut poll, LegKey::new(key.as_ref()), is_in_burst));
        let left = self.test.delete(&path);
        let left = left.and_then(|()| self.test.controlling.map_or(Ok(()), |api| delete(api, &path)));
        if joined.is_err() || left.is_err() {
            left_behind().insert(address);
        }
        let heard = left.or(Err(Fault::NoLateEntry)).and(heard);
        Ok(Some(heard.map(|arrival| arrival.saturating_duration_since(asked))))
    }
}

/// Returns when both Floor Taken and voice had arrived, or else the Floor Idle that says that no voice is coming.
fn first_heard(
    call: u16,
    socket: &mut Socket,
    poll: &mut Poll,
    mut key: LegKey,
    is_in_burst: impl Fn(Instant) -> bool,
) -> Result<Instant, Fault> {
    let mut has_taken = false;
    let mut has_voice = false;
    let mut inbox = Inbox::default();
    let mut events = Events::with_capacity(1);
    let deadline = Instant::now() + HEARING_TIMEOUT;
    loop {
        socket.receive(&mut inbox);
        while let Some((envelope, payload)) = inbox.take() {
            match Heard::read(&key.open(payload.ok_or(Fault::Damaged)?)?).ok_or(Fault::Damaged)? {
                Heard::Voice(frame) if frame.talker.call != call => return Err(Fault::Misdelivered),
                Heard::Voice(_) => has_voice = true,
                Heard::Control(Message::Floor(message)) if message.kind == Kind::Idle => {
                    return Some(envelope.arrival).filter(|time| !is_in_burst(*time)).ok_or(Fault::FalseIdle);
                }
                Heard::Control(Message::Floor(message)) => has_taken |= message.kind == Kind::Taken,
                Heard::Control(_) => return Err(Fault::Damaged),
            }
            if has_taken && has_voice {
                return Ok(envelope.arrival);
            }
        }
        let rest = deadline.checked_duration_since(Instant::now()).ok_or(Fault::NoLateEntry)?;
        // The poll fails only when a signal interrupts it.
        let _ = poll.poll(&mut events, Some(rest));
    }
}
