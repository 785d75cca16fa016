//! One thread of a run: it sends what is due, and in between reads what has come.
//!
//! It never waits on a socket. On one host the server would else pay for waking it, which no real radio asks of it.

use std::collections::BTreeSet;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use mcptt_udp::{Envelope, Inbox, Socket, canonical};
use mcptt_wire::Message;
use mio::{Events, Interest, Poll, Token};

use crate::air::{self, Air};
use crate::call::{Call, Context, Heard, Port};
use crate::fleet::{Running, Squad, TICK};
use crate::tally::{Tally, nanoseconds};
use crate::{Fault, Progress};

/// The sockets that are read between two looks at the schedule.
const READS: usize = 16;

/// The longest that an answer waits to be read by a generator that has nothing else to do.
const NAP: Duration = Duration::from_millis(1);

/// How long after the last radio has let go a missing packet counts as lost. A lost Floor Idle is repeated by then.
const PATIENCE: Duration = Duration::from_millis(1500);

/// How long after the end a call may take to come to rest.
const LIMIT: Duration = Duration::from_secs(15);

/// A radio's token has its call above this many bits. Bearers count as the radios of one more call.
const RADIO_BITS: u32 = 16;

pub(crate) struct Generator<'a> {
    running: &'a Running<'a>,
    squads: Vec<&'a mut Squad>,
    /// These two are in the order of `squads`.
    calls: Vec<Call>,
    armed: Vec<Option<Instant>>,
    timers: BTreeSet<(Instant, usize)>,
    airs: &'a mut [Air],
    /// It has every so manieth call.
    stride: usize,
    poll: Poll,
    end: Instant,
    tally: Tally,
}

impl<'a> Generator<'a> {
    pub(crate) fn new(
        mut squads: Vec<&'a mut Squad>,
        airs: &'a mut [Air],
        stride: usize,
        running: &'a Running<'a>,
    ) -> io::Result<Self> {
        let (poll, end) = (Poll::new()?, running.start + running.run.length);
        for (token, socket) in sockets(&mut squads, airs) {
            poll.registry().register(socket.io_mut(), token, Interest::READABLE)?;
        }
        let call = |squad: &&mut Squad| {
            let is_controlled = squad.aims.iter().all(|aim| aim.floor.is_some());
            Call::new(squad.number, squad.plan, is_controlled, running.run.seed, (running.start, end))
                .spread(squad.is_spread)
        };
        let (calls, armed) = (squads.iter().map(call).collect(), vec![None; squads.len()]);
        Ok(Self {
            running,
            squads,
            calls,
            armed,
            timers: BTreeSet::new(),
            airs,
            stride,
            poll,
            end,
            tally: Tally::default(),
        })
    }

    /// Also returns when the radios stopped.
    pub(crate) fn run(mut self, board: &Mutex<Progress>) -> io::Result<(Tally, Instant)> {
        let (mut events, mut inbox) = (Events::with_capacity(READS), Inbox::default());
        let (begun, mut slept) = (Instant::now(), Duration::ZERO);
        let (mut next_tick, mut at_rest_since) = (begun, None);
        (0..self.calls.len()).for_each(|index| self.arm(index));
        loop {
            while let Some(&(_, index)) = self.timers.first().filter(|(due, _)| *due <= Instant::now()) {
                self.with_call(index, Call::handle_timeout);
                self.arm(index);
            }
            // It fails only when a signal interrupts it, and the next turn tries again.
            let is_drained = self.poll.poll(&mut events, Some(Duration::ZERO)).is_ok() && events.is_empty();
            events.iter().for_each(|event| self.read(event.token(), &mut inbox));
            let now = Instant::now();
            if now >= next_tick {
                next_tick = now + TICK;
                let (counts, faults) = (self.tally.counts, self.tally.faults.values().sum());
                *board.lock().unwrap_or_else(PoisonError::into_inner) =
                    Progress { counts, faults, ..Progress::default() };
                if self.is_over(now, &mut at_rest_since) {
                    break;
                }
            }
            if is_drained {
                std::thread::sleep(
                    self.timers.first().map_or(NAP, |(due, _)| due.saturating_duration_since(now).min(NAP)),
                );
                slept += now.elapsed();
            }
        }
        self.tally.busy = 1.0 - slept.div_duration_f64(begun.elapsed());
        self.calls.iter().for_each(|call| call.finish(&mut self.tally));
        for (_, socket) in sockets(&mut self.squads, self.airs) {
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
            return now > self.end + LIMIT;
        }
        let counts = self.tally.counts;
        counts.voice.lost() + counts.taken.lost() == 0 || now > *at_rest_since.get_or_insert(now) + PATIENCE
    }

    fn read(&mut self, Token(token): Token, inbox: &mut Inbox) {
        let (index, radio) =
            (token >> RADIO_BITS, u16::try_from(token % (1 << RADIO_BITS)).unwrap_or_default());
        loop {
            let socket = match self.squads.get_mut(index) {
                Some(squad) => &mut squad.sockets[usize::from(radio)],
                None => &mut self.airs[usize::from(radio)].socket,
            };
            self.tally.own_drops += u64::from(socket.receive(inbox));
            inbox.oldest().inspect(|oldest| self.tally.backlog.time(oldest.elapsed()));
            while let Some((envelope, payload)) = inbox.take() {
                let outcome = payload.ok_or(Fault::Damaged).and_then(|payload| {
                    if index < self.squads.len() {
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

    fn on_unicast(
        &mut self,
        index: usize,
        radio: u16,
        envelope: Envelope,
        payload: &[u8],
    ) -> Result<(), Fault> {
        let Squad { keys, aims, .. } = &mut *self.squads[index];
        let payload =
            keys.get_mut(usize::from(radio)).map_or(Ok(payload.into()), |(_, key)| key.open(payload))?;
        let (heard, aim) = (Heard::read(&payload).ok_or(Fault::Damaged)?, aims[usize::from(radio)]);
        let is_voice = matches!(heard, Heard::Voice(_));
        if if is_voice { Some(aim.media) } else { aim.floor }.map(canonical) != Some(envelope.source) {
            return Err(Fault::WrongSource);
        }
        self.with_call(index, |call, cx| call.handle_unicast(radio, &heard, envelope.arrival, cx));
        if !is_voice {
            self.arm(index);
        }
        Ok(())
    }

    fn on_tunnel(&mut self, air: usize, arrival: Instant, packet: &[u8]) -> Result<(), Fault> {
        let (group, payload) = air::unwrap(packet).ok_or(Fault::Damaged)?;
        match Heard::read(&self.airs[air].keys.open(payload)?).ok_or(Fault::Damaged)? {
            Heard::Control(Message::Mbms(message)) => self.airs[air].retune(&message),
            // What comes on a subchannel whose Map was lost is lost too.
            heard => {
                if let Some(index) = self.airs[air].call_at(group).map(|call| usize::from(call) / self.stride)
                {
                    self.with_call(index, |call, cx| call.handle_multicast(&heard, arrival, cx));
                    self.arm(index);
                }
            }
        }
        Ok(())
    }

    fn with_call(&mut self, index: usize, action: impl FnOnce(&mut Call, &mut Context<'_>)) {
        let (squad, mut refused) = (&mut *self.squads[index], 0);
        let send = &mut |radio: u16, port, datagram: &[u8]| {
            refused += u64::from(send(squad, radio.into(), port, datagram).is_err());
        };
        action(&mut self.calls[index], &mut Context { now: Instant::now(), tally: &mut self.tally, send });
        self.tally.own_drops += refused;
    }

    fn arm(&mut self, index: usize) {
        let call = &self.calls[index];
        let until = call.talks_until().map(|until| until.saturating_duration_since(self.running.start));
        self.running.talks_until[usize::from(self.squads[index].number)]
            .store(until.map_or(0, nanoseconds), Ordering::Relaxed);
        let due = call.poll_timeout();
        let before = std::mem::replace(&mut self.armed[index], due);
        if before != due {
            before.map(|before| self.timers.remove(&(before, index)));
            self.timers.extend(due.map(|due| (due, index)));
        }
    }
}

fn send(squad: &mut Squad, radio: usize, port: Port, datagram: &[u8]) -> io::Result<usize> {
    let (socket, aim) = (squad.sockets[radio].io(), squad.aims[radio]);
    let Some(to) = aim.floor.filter(|_| port == Port::Floor) else {
        return socket.send_to(datagram, aim.media);
    };
    let Some((_, key)) = squad.keys.get_mut(radio) else { return socket.send_to(datagram, to) };
    let mut rtcp = datagram.to_vec();
    rtcp.iter_mut().skip(4).zip(squad.salt.to_be_bytes()).for_each(|(octet, salt)| *octet ^= salt);
    socket.send_to(&key.seal(&rtcp).map_err(io::Error::other)?, to)
}

fn sockets<'a>(
    squads: &'a mut [&mut Squad],
    airs: &'a mut [Air],
) -> impl Iterator<Item = (Token, &'a mut Socket)> {
    let bearers = squads.len() << RADIO_BITS;
    let radios = squads
        .iter_mut()
        .enumerate()
        .flat_map(|(index, squad)| (index << RADIO_BITS..).zip(&mut squad.sockets));
    radios
        .chain((bearers..).zip(airs.iter_mut().map(|air| &mut air.socket)))
        .map(|(token, socket)| (Token(token), socket))
}
