//! The bounded queues between the workers and the trunk's thread. Neither end ever waits for the other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use mcptt_trunk::{Announcement, CallKey, Seat, Speech};
use tokio::sync::mpsc;

use super::thread::Thread;
use crate::metrics::Dropped;
use crate::worker;

/// What may wait for the trunk. Voice gets only [part](has_room) of it, so that it cannot crowd out a Floor Release.
pub(super) const INPUTS: usize = 16_384;

/// What may wait for a worker: an announcement for each of the most calls that a node has, and voice.
const DELIVERIES: (usize, usize) = (65_536, 16_384);

/// One queue has them all, so that a Floor Release stays behind the last words of its burst.
pub(super) enum Input {
    Floor(CallKey, Seat, Instant, Vec<u8>),
    Voice(CallKey, Speech, Instant),
    Command(Box<dyn FnOnce(&mut Thread) + Send>),
}

#[derive(Debug)]
pub(super) struct Uplink {
    pub(super) inputs: mpsc::Sender<Input>,
    pub(super) alarm: Arc<Alarm>,
}

/// Wakes the trunk's thread, with no system call while that is at work.
#[derive(Debug)]
pub(super) struct Alarm {
    pub(super) waker: mio::Waker,
    pub(super) is_set: AtomicBool,
}

impl Alarm {
    pub(super) fn ring(&self) {
        if self.is_set.swap(false, Ordering::SeqCst) {
            let _ = self.waker.wake();
        }
    }
}

/// A call's way to its controlling function in a cluster.
#[derive(Debug, Clone)]
pub struct Tether {
    pub(super) call: CallKey,
    pub(super) uplink: Arc<Uplink>,
}

impl Tether {
    pub(crate) fn send_floor(&self, seat: Seat, arrival: Instant, datagram: &[u8]) -> Result<(), Dropped> {
        self.send(Input::Floor(self.call, seat, arrival, datagram.into()))
    }

    pub(crate) fn send_voice(&self, speech: Speech, arrival: Instant) -> Result<(), Dropped> {
        if !has_room(&self.uplink.inputs, &speech) {
            return Err(Dropped::Overload);
        }
        self.send(Input::Voice(self.call, speech, arrival))
    }

    pub(crate) fn remind(&self, seat: Seat) {
        let call = self.call;
        let _ = self.send(Input::Command(Box::new(move |thread| thread.trunk.remind(call, seat))));
    }

    fn send(&self, input: Input) -> Result<(), Dropped> {
        self.uplink.inputs.try_send(input).map(|()| self.uplink.alarm.ring()).map_err(|_| Dropped::Overload)
    }
}

/// The trunk's end of a worker's queues.
#[derive(Debug)]
pub(crate) struct Feed {
    pub(super) floor: mpsc::Sender<(worker::CallKey, Announcement, Instant)>,
    voice: mpsc::Sender<(worker::CallKey, Speech, Instant)>,
}

impl Feed {
    pub(super) fn send_voice(&self, call: worker::CallKey, speech: Speech, now: Instant) -> bool {
        has_room(&self.voice, &speech) && self.voice.try_send((call, speech, now)).is_ok()
    }
}

/// Ordinary voice gets half of a queue, and urgent voice three quarters.
fn has_room<T>(queue: &mpsc::Sender<T>, speech: &Speech) -> bool {
    queue.capacity() > queue.max_capacity() / if speech.is_urgent { 4 } else { 2 }
}

/// The worker's end.
#[derive(Debug)]
pub(crate) struct Downlink {
    pub(crate) floor: mpsc::Receiver<(worker::CallKey, Announcement, Instant)>,
    pub(crate) voice: mpsc::Receiver<(worker::CallKey, Speech, Instant)>,
}

pub(crate) fn downlink() -> (Feed, Downlink) {
    let (floor, voice) = (mpsc::channel(DELIVERIES.0), mpsc::channel(DELIVERIES.1));
    (Feed { floor: floor.0, voice: voice.0 }, Downlink { floor: floor.1, voice: voice.1 })
}
