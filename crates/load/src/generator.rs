//! One thread of a run: it sends what is due, and in between reads what has come.
//!
//! The thread never blocks on a socket. On one host the server would otherwise pay for waking it, as for no real radio.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use mcptt_udp::{Envelope, Inbox, Socket, canonical};
use mcptt_wire::Message;
use mio::{Events, Interest, Poll, Token};

use crate::bearer::{self, Bearer};
use crate::call::{Call, Context, Heard, Port, Verdict};
use crate::radios::{CallRadios, Running, TICK};
use crate::tally::{Tally, nanoseconds};
use crate::{Fault, Progress};

/// The most sockets that are read between two checks of the timers.
const READS: usize = 16;

/// The longest that an answer waits to be read by a generator that has nothing else to do.
const IDLE_SLEEP: Duration = Duration::from_millis(1);

/// A packet counts as lost this long after the last radio's release. By then a lost Floor Idle has been repeated.
const LOSS_TIMEOUT: Duration = Duration::from_millis(1500);

/// How long after the end a call may take to come to rest.
const REST_TIMEOUT: Duration = Duration::from_secs(15);

/// A socket's token has the radio in this many low bits, and the call above them. Bearers count as the radios of one more
/// call.
const RADIO_BITS: u32 = 16;

pub(crate) struct Generator<'a> {
    running: &'a Running<'a>,
    radios: Vec<&'a mut CallRadios>,
    /// `calls` and `armed` are in the order of `radios`.
    calls: Vec<Call>,
    armed: Vec<Option<Instant>>,
    timers: BTreeSet<(Instant, usize)>,
    bearers: &'a mut [Bearer],
    /// The number of threads. This thread has every `stride`th call.
    stride: usize,
    poll: Poll,
    end: Instant,
    tally: Tally,
}

impl<'a> Generator<'a> {
    pub(crate) fn new(
        mut radios: Vec<&'a mut CallRadios>,
        bearers: &'a mut [Bearer],
        stride: usize,
        running: &'a Running<'a>,
    ) -> io::Result<Self> {
        let poll = Poll::new()?;
        let end = running.start + running.run.length;
        for (token, socket) in sockets(&mut radios, bearers) {
            poll.registry().register(socket.io_mut(), token, Interest::READABLE)?;
        }
        let call = |radios: &&mut CallRadios| {
            let is_controlled = radios.servers.iter().all(|server| server.floor.is_some());
            Call::new(radios.number, radios.plan, is_controlled, running.run.seed, (running.start, end))
                .spread(radios.is_spread)
        };
        let calls = radios.iter().map(call).collect();
        let armed = vec![None; radios.len()];
        Ok(Self {
            running,
            radios,
            calls,
            armed,
            timers: BTreeSet::new(),
            bearers,
            stride,
            poll,
            end,
            tally: Tally::default(),
        })
    }

    /// Runs until the calls are at rest. Returns the tally, and when the radios stopped talking.
    pub(crate) fn run(mut self, progress: &Mutex<Progress>) -> io::Result<(Tally, Instant)> {
        let mut events = Events::with_capacity(READS);
        let mut inbox = Inbox::default();
        let begun = Instant::now();
        let mut slept = Duration::ZERO;
        let mut next_tick = begun;
        let mut at_rest_since = None;
        (0..self.calls.len()).for_each(|index| self.arm(index));
        loop {
            while let Some(&(due, index)) = self.timers.first().filter(|(due, _)| *due <= Instant::now()) {
                self.with_call(index, due, Call::handle_timeout);
                self.arm(index);
            }
            // The poll fails only when a signal interrupts it, and the next turn tries again.
            let is_drained = self.poll.poll(&mut events, Some(Duration::ZERO)).is_ok() && events.is_empty();
            events.iter().for_each(|event| self.read(event.token(), &mut inbox));
            let now = Instant::now();
            if now >= next_tick {
                next_tick = now + TICK;
                let counts = self.tally.counts;
                let faults = self.tally.faults.values().sum();
                *progress.lock().unwrap_or_else(PoisonError::into_inner) =
                    Progress { counts, faults, ..Progress::default() };
                if self.is_over(now, &mut at_rest_since) {
                    break;
                }
            }
            if is_drained {
                let until_due = self.timers.first().map(|(due, _)| due.saturating_duration_since(now));
                std::thread::sleep(until_due.unwrap_or(IDLE_SLEEP).min(IDLE_SLEEP));
                slept += now.elapsed();
            }
        }
        self.tally.busy = 1.0 - slept.div_duration_f64(begun.elapsed());
        self.calls.iter().for_each(|call| call.finish(&mut self.tally));
        for (_, socket) in sockets(&mut self.radios, self.bearers) {
            self.poll.registry().deregister(socket.io_mut())?;
        }
        Ok((self.tally, self.end))
    }

    fn is_over(&mut self, now: Instant, at_rest_since: &mut Option<Instant>) -> bool {
        if self.running.run.is_stopped() && now < self.end {
            self.end = now;
            for index in 0..self.calls.len() {
                self.calls[index].stop(now);
                self.arm(index);
            }
        }
        if now < self.end || !self.calls.iter().all(Call::is_at_rest) {
            return now > self.end + REST_TIMEOUT;
        }
        let counts = self.tally.counts;
        counts.voice.lost() + counts.taken.lost() == 0
            || now > *at_rest_since.get_or_insert(now) + LOSS_TIMEOUT
    }

    fn read(&mut self, Token(token): Token, inbox: &mut Inbox) {
        let index = token >> RADIO_BITS;
        let radio = u16::try_from(token % (1 << RADIO_BITS)).unwrap_or_default();
        loop {
            let socket = match self.radios.get_mut(index) {
                Some(radios) => &mut radios.sockets[usize::from(radio)],
                None => &mut self.bearers[usize::from(radio)].socket,
            };
            self.tally.own_drops += u64::from(socket.receive(inbox));
            if let Some(oldest) = inbox.oldest() {
                self.tally.backlog.time(oldest.elapsed());
            }
            while let Some((envelope, payload)) = inbox.take() {
                let outcome = payload.ok_or(Fault::Damaged).and_then(|payload| {
                    if index < self.radios.len() {
                        self.on_unicast(index, radio, envelope, payload)
                    } else {
                        self.on_tunnel(radio.into(), envelope.arrival, payload)
                    }
                });
                outcome.unwrap_or_else(|fault| self.tally.fault(fault));
            }
            if !inbox.is_full() {
                return;
            }
        }
    }

    fn on_unicast(&mut self, index: usize, radio: u16, envelope: Envelope, payload: &[u8]) -> Verdict {
        let CallRadios { keys, servers, .. } = &mut *self.radios[index];
        let payload =
            keys.get_mut(usize::from(radio)).map_or(Ok(payload.into()), |(_, key)| key.open(payload))?;
        let heard = Heard::read(&payload).ok_or(Fault::Damaged)?;
        let server = servers[usize::from(radio)];
        let is_voice = matches!(heard, Heard::Voice(_));
        if if is_voice { Some(server.media) } else { server.floor }.map(canonical) != Some(envelope.source) {
            return Err(Fault::WrongSource);
        }
        self.with_call(index, envelope.arrival, |call, cx| call.handle_unicast(radio, &heard, cx));
        if !is_voice {
            self.arm(index);
        }
        Ok(())
    }

    fn on_tunnel(&mut self, bearer: usize, arrival: Instant, packet: &[u8]) -> Verdict {
        let (group, payload) = bearer::unwrap(packet).ok_or(Fault::Damaged)?;
        let bearer = &mut self.bearers[bearer];
        let heard = Heard::read(&bearer.keys.open(payload)?).ok_or(Fault::Damaged)?;
        if let Heard::Control(Message::Mbms(message)) = &heard {
            bearer.retune(message);
        } else if let Some(index) = bearer.call_at(group).map(|call| usize::from(call) / self.stride) {
            // What comes on a subchannel whose Map was lost finds no call, and is lost too.
            self.with_call(index, arrival, |call, cx| call.handle_multicast(&heard, cx));
            self.arm(index);
        }
        Ok(())
    }

    fn with_call(&mut self, index: usize, arrival: Instant, act: impl FnOnce(&mut Call, &mut Context<'_>)) {
        let radios = &mut *self.radios[index];
        let mut refused = 0;
        let send = &mut |radio: u16, port, datagram: &[u8]| {
            refused += u64::from(send(radios, radio.into(), port, datagram).is_err());
        };
        let mut cx = Context { now: Instant::now(), arrival, tally: &mut self.tally, send };
        act(&mut self.calls[index], &mut cx);
        self.tally.own_drops += refused;
    }

    fn arm(&mut self, index: usize) {
        let call = &self.calls[index];
        let until = call.talks_until().map(|until| until.saturating_duration_since(self.running.start));
        self.running.talks_until[usize::from(self.radios[index].number)]
            .store(until.map_or(0, nanoseconds), Ordering::Relaxed);
        let due = call.poll_timeout();
        let before = std::mem::replace(&mut self.armed[index], due);
        if before != due {
            if let Some(before) = before {
                self.timers.remove(&(before, index));
            }
            self.timers.extend(due.map(|due| (due, index)));
        }
    }
}

fn send(radios: &mut CallRadios, radio: usize, port: Port, datagram: &[u8]) -> io::Result<usize> {
    let socket = radios.sockets[radio].io();
    let server = radios.servers[radio];
    let Some(to) = server.floor.filter(|_| port == Port::Floor) else {
        return socket.send_to(datagram, server.media);
    };
    let Some((_, key)) = radios.keys.get_mut(radio) else { return socket.send_to(datagram, to) };
    let mut rtcp = datagram.to_vec();
    rtcp.iter_mut().skip(4).zip(radios.salt.to_be_bytes()).for_each(|(octet, salt)| *octet ^= salt);
    socket.send_to(&key.seal(&rtcp).map_err(io::Error::other)?, to)
}

fn sockets<'a>(
    radios: &'a mut [&mut CallRadios],
    bearers: &'a mut [Bearer],
) -> impl Iterator<Item = (Token, &'a mut Socket)> {
    let first_bearer = radios.len() << RADIO_BITS;
    let radios = radios
        .iter_mut()
        .enumerate()
        .flat_map(|(index, radios)| (index << RADIO_BITS..).zip(&mut radios.sockets));
    radios
        .chain((first_bearer..).zip(bearers.iter_mut().map(|bearer| &mut bearer.socket)))
        .map(|(token, socket)| (Token(token), socket))
}
