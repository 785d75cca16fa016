//! The bounded queues between the workers and the trunk's thread. Neither end ever waits for the other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use mcptt_trunk::{Announcement, CallKey, MemberKey, Speech};
use tokio::sync::mpsc;

use super::thread::Thread;
use crate::metrics::Dropped;
use crate::worker;

/// How many inputs may wait for the trunk. Voice gets only [part](has_room), so it cannot crowd out a Floor Release.
pub(super) const INPUTS: usize = 16_384;

/// How many announcements may wait for a worker: one for each call of a full node.
const ANNOUNCEMENTS: usize = 65_536;
const VOICE_PACKETS: usize = 16_384;

pub(super) type Command = Box<dyn FnOnce(&mut Thread) + Send>;

/// All kinds of input share one queue, so that a Floor Release stays behind the last voice of its burst.
pub(super) enum Input {
    Floor(CallKey, MemberKey, Instant, Vec<u8>),
    Voice(CallKey, Speech, Instant),
    Command(Command),
}

#[derive(Debug)]
pub(super) struct ToTrunk {
    pub(super) inputs: mpsc::Sender<Input>,
    pub(super) waker: Arc<TrunkWaker>,
}

/// Wakes the trunk's thread, with no system call while the thread is busy.
#[derive(Debug)]
pub(super) struct TrunkWaker {
    pub(super) waker: mio::Waker,
    pub(super) is_asleep: AtomicBool,
}

impl TrunkWaker {
    pub(super) fn wake(&self) {
        if self.is_asleep.swap(false, Ordering::SeqCst) {
            let _ = self.waker.wake();
        }
    }
}

/// In a cluster, a worker's way to the controller of one call.
#[derive(Debug, Clone)]
pub struct TrunkSender {
    pub(super) call: CallKey,
    pub(super) trunk: Arc<ToTrunk>,
}

impl TrunkSender {
    pub(crate) fn send_floor(
        &self,
        member: MemberKey,
        arrival: Instant,
        datagram: &[u8],
    ) -> Result<(), Dropped> {
        self.send(Input::Floor(self.call, member, arrival, datagram.into()))
    }

    pub(crate) fn send_voice(&self, speech: Speech, arrival: Instant) -> Result<(), Dropped> {
        if !has_room(&self.trunk.inputs, &speech) {
            return Err(Dropped::Overload);
        }
        self.send(Input::Voice(self.call, speech, arrival))
    }

    pub(crate) fn remind(&self, member: MemberKey) {
        let call = self.call;
        let _ = self.send(Input::Command(Box::new(move |thread| thread.trunk.remind(call, member))));
    }

    fn send(&self, input: Input) -> Result<(), Dropped> {
        self.trunk.inputs.try_send(input).map(|()| self.trunk.waker.wake()).map_err(|_| Dropped::Overload)
    }
}

/// The trunk's end of a worker's queues.
#[derive(Debug)]
pub(crate) struct ToWorker {
    pub(super) floor: mpsc::Sender<(worker::CallKey, Announcement, Instant)>,
    voice: mpsc::Sender<(worker::CallKey, Speech, Instant)>,
}

impl ToWorker {
    pub(super) fn send_voice(&self, call: worker::CallKey, speech: Speech, now: Instant) -> bool {
        has_room(&self.voice, &speech) && self.voice.try_send((call, speech, now)).is_ok()
    }
}

/// Ordinary voice gets half of a queue, and urgent voice three quarters.
fn has_room<T>(queue: &mpsc::Sender<T>, speech: &Speech) -> bool {
    queue.capacity() > queue.max_capacity() / if speech.is_urgent { 4 } else { 2 }
}

/// A worker's end of its queues from the trunk.
#[derive(Debug)]
pub(crate) struct FromTrunk {
    pub(crate) floor: mpsc::Receiver<(worker::CallKey, Announcement, Instant)>,
    pub(crate) voice: mpsc::Receiver<(worker::CallKey, Speech, Instant)>,
}

pub(crate) fn queues_to_worker() -> (ToWorker, FromTrunk) {
    let floor = mpsc::channel(ANNOUNCEMENTS);
    let voice = mpsc::channel(VOICE_PACKETS);
    (ToWorker { floor: floor.0, voice: voice.0 }, FromTrunk { floor: floor.1, voice: voice.1 })
}
