//! A node's [`Trunk`] with a socket and a thread of its own, and the control plane's handle to that.

mod metrics;
mod queues;
mod thread;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Call, Refused};
use mcptt_trunk::{Appointment, CallKey, Member, NodeId, Owner, Secret, Trunk};
use mcptt_udp::Socket;
use mio::{Interest, Poll, Token, Waker};
use tokio::sync::{mpsc, oneshot};

use self::metrics::TrunkMetrics;
pub use self::queues::Tether;
use self::queues::{Alarm, INPUTS, Input, Uplink};
pub(crate) use self::queues::{Downlink, Feed, downlink};
use self::thread::{Known, Thread};
use crate::report::Reporter;
use crate::worker::Shared;
use crate::{CallHandle, Error, FloorState};

/// The posts that may wait for the control plane. Further ones are lost, which their senders allow for.
const POSTS: usize = 16_384;

/// This node's end of the trunk.
#[derive(Debug)]
pub struct TrunkConfig {
    /// Its port, which is open already so that others can be told of it.
    pub socket: Socket,
    /// This node, and a random number that it has never had.
    pub identity: (NodeId, u128),
    /// That of the cluster.
    pub secret: Secret,
}

impl TrunkConfig {
    /// Opens a port for it, whose datagrams are marked as voice is. Also returns the port's address.
    pub fn bind(address: SocketAddr, config: &crate::Config) -> io::Result<(Socket, SocketAddr)> {
        let socket = Socket::bind(address, config.media_dscp)?;
        socket.io().local_addr().map(|address| (socket, address))
    }
}

/// Octets from another node's control plane.
#[derive(Debug)]
#[non_exhaustive]
pub struct Post {
    /// That node.
    pub from: NodeId,
    /// What it has [posted](Trunk::post).
    pub octets: Vec<u8>,
}

/// Commands the trunk, in the order of the calls. Its thread stops once this and every [`Tether`] are dropped.
#[derive(Debug, Clone)]
pub struct TrunkHandle(Arc<Uplink>);

impl TrunkHandle {
    pub(crate) fn start(
        TrunkConfig { mut socket, identity, secret }: TrunkConfig,
        shared: &Shared,
        reporter: Reporter,
        registry: &prometheus::Registry,
    ) -> io::Result<(Self, mpsc::Receiver<Post>)> {
        let poll = Poll::new()?;
        poll.registry().register(socket.io_mut(), Token(0), Interest::READABLE)?;
        let alarm = Arc::new(Alarm { waker: Waker::new(poll.registry(), Token(1))?, is_set: false.into() });
        let ((sender, inputs), (posts, received)) = (mpsc::channel(INPUTS), mpsc::channel(POSTS));
        let talkers = shared.config.talkers.map_or(usize::MAX, |most| most.get() as usize);
        let thread = Thread {
            trunk: Trunk::new(Instant::now(), identity, secret, talkers),
            calls: foldhash::HashMap::default(),
            socket,
            media_delay: shared.config.media_delay,
            reporter,
            posts,
            metrics: (
                Arc::clone(&shared.metrics),
                TrunkMetrics::register(registry).map_err(io::Error::other)?,
            ),
        };
        let handle = Self(Arc::new(Uplink { inputs: sender, alarm: Arc::clone(&alarm) }));
        std::thread::Builder::new()
            .name("mcptt-trunk".into())
            .spawn(move || thread.run(poll, inputs, &alarm))?;
        Ok((handle, received))
    }

    /// Whether its thread is still there.
    pub fn is_running(&self) -> bool {
        !self.0.inputs.is_closed()
    }

    /// For the [settings](crate::Settings::tether) of a call.
    pub fn tether(&self, call: CallKey) -> Tether {
        Tether { call, uplink: Arc::clone(&self.0) }
    }

    /// Returns once a command has its place in the order.
    pub async fn tell(&self, command: impl FnOnce(&mut Trunk) + Send + 'static) {
        self.send(|thread| command(&mut thread.trunk)).await;
    }

    /// Returns a command's outcome.
    pub async fn ask<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Trunk) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.tell(|trunk| drop(reply.send(command(trunk)))).await;
        answer.await.map_err(|_| Error::Stopped)
    }

    /// Starts to control a call.
    pub async fn control(&self, call: CallKey, id: Arc<str>, appointment: Appointment) {
        self.send(move |thread| {
            thread.calls.entry(call).or_insert(Known { id, legs: None });
            thread.trunk.control(call, appointment);
        })
        .await;
    }

    /// Starts to serve members of a call, whose legs a worker has.
    pub async fn follow(
        &self,
        call: CallKey,
        id: Arc<str>,
        legs: CallHandle,
        owner: Owner,
        members: Vec<Member>,
    ) {
        self.send(move |thread| {
            thread.calls.insert(call, Known { id, legs: Some(legs) });
            thread.trunk.follow(call, owner, members);
        })
        .await;
    }

    /// Stops both, for a call that has ended.
    pub async fn forget(&self, call: CallKey) {
        self.send(move |thread| {
            thread.trunk.release(call);
            thread.trunk.unfollow(call);
            thread.calls.remove(&call);
        })
        .await;
    }

    /// Who talks and who waits in a call that is controlled here. See [`Trunk::with_floor`].
    pub async fn floor(&self, call: CallKey, when_whole: bool) -> Result<FloorState, Error> {
        let read = move |trunk: &mut Trunk| {
            trunk.with_floor(call, when_whole, |floor| {
                FloorState::of(floor.core(), |id| floor.id_of(id).cloned())
            })
        };
        self.ask(read).await?.map_err(Error::Uncontrolled)
    }

    /// Gives a command to its floor control server.
    pub async fn command(
        &self,
        call: CallKey,
        command: impl FnOnce(&mut Call, Instant) -> Result<(), Refused> + Send + 'static,
    ) -> Result<(), Error> {
        let act = move |trunk: &mut Trunk| {
            trunk.with_floor(call, false, |mut it| command(it.core_mut(), Instant::now()))
        };
        Ok(self.ask(act).await?.map_err(Error::Uncontrolled)??)
    }

    async fn send(&self, command: impl FnOnce(&mut Thread) + Send + 'static) {
        // If the thread has gone, the health check says so.
        drop(self.0.inputs.send(Input::Command(Box::new(command))).await);
        self.0.alarm.ring();
    }
}
