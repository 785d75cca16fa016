//! A node's [`Trunk`] with a socket and a thread of its own, and the control plane's handle to that thread.

mod metrics;
mod queues;
mod thread;

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use mcptt_controlling::{Call, Refused};
use mcptt_trunk::{Assignment, CallKey, Member, NodeId, Owner, Secret, Trunk};
use mcptt_udp::Socket;
use mio::{Interest, Poll, Token, Waker};
use tokio::sync::{mpsc, oneshot};

use self::metrics::TrunkMetrics;
pub use self::queues::TrunkSender;
pub(crate) use self::queues::{FromTrunk, ToWorker, queues_to_worker};
use self::queues::{INPUTS, Input, ToTrunk, TrunkWaker};
use self::thread::{CallInfo, Thread};
use crate::report::Reporter;
use crate::worker::Shared;
use crate::{CallHandle, Error, FloorState};

/// How many messages of other nodes may wait for the control plane. More are lost, which their senders allow for.
const NODE_MESSAGES: usize = 16_384;

/// This node's end of the trunk.
#[derive(Debug)]
pub struct TrunkConfig {
    /// The trunk's port, which is open already so that the other nodes can be told its address.
    pub socket: Socket,
    /// This node, and a random number that is new at each start.
    pub identity: (NodeId, u128),
    /// The secret of the cluster.
    pub secret: Secret,
}

impl TrunkConfig {
    /// Opens a port for the trunk, with the DSCP of voice. Also returns the port's address.
    pub fn bind(address: SocketAddr, config: &crate::Config) -> io::Result<(Socket, SocketAddr)> {
        let socket = Socket::bind(address, config.media_dscp)?;
        socket.io().local_addr().map(|address| (socket, address))
    }
}

/// A message from another node's control plane.
#[derive(Debug)]
#[non_exhaustive]
pub struct NodeMessage {
    /// The sender.
    pub from: NodeId,
    /// What the sender gave to [`Trunk::send_to_node`].
    pub octets: Vec<u8>,
}

/// Sends commands to the trunk, in order. The thread stops once this handle and every [`TrunkSender`] are dropped.
#[derive(Debug, Clone)]
pub struct TrunkHandle(Arc<ToTrunk>);

impl TrunkHandle {
    pub(crate) fn start(
        TrunkConfig { mut socket, identity, secret }: TrunkConfig,
        shared: &Shared,
        reporter: Reporter,
        registry: &prometheus::Registry,
    ) -> io::Result<(Self, mpsc::Receiver<NodeMessage>)> {
        let poll = Poll::new()?;
        poll.registry().register(socket.io_mut(), Token(0), Interest::READABLE)?;
        let waker = Waker::new(poll.registry(), Token(1))?;
        let waker = Arc::new(TrunkWaker { waker, is_asleep: false.into() });
        let (sender, inputs) = mpsc::channel(INPUTS);
        let (node_messages, received) = mpsc::channel(NODE_MESSAGES);
        let talkers = shared.config.talkers.map_or(usize::MAX, |most| most.get() as usize);
        let thread = Thread {
            trunk: Trunk::new(Instant::now(), identity, secret, talkers),
            calls: foldhash::HashMap::default(),
            socket,
            shared: shared.clone(),
            reporter,
            node_messages,
            metrics: TrunkMetrics::register(registry).map_err(io::Error::other)?,
        };
        let handle = Self(Arc::new(ToTrunk { inputs: sender, waker: Arc::clone(&waker) }));
        std::thread::Builder::new()
            .name("mcptt-trunk".into())
            .spawn(move || thread.run(poll, inputs, &waker))?;
        Ok((handle, received))
    }

    /// Whether the trunk's thread is still running.
    pub fn is_running(&self) -> bool {
        !self.0.inputs.is_closed()
    }

    /// A worker's way to the controller of a call, for the call's [settings](crate::Settings::tether).
    pub fn sender(&self, call: CallKey) -> TrunkSender {
        TrunkSender { call, trunk: Arc::clone(&self.0) }
    }

    /// Queues a command, without waiting for it to run.
    pub async fn tell(&self, command: impl FnOnce(&mut Trunk) + Send + 'static) {
        self.send(Box::new(|thread| command(&mut thread.trunk))).await;
    }

    /// Runs a command, and returns its outcome.
    pub async fn ask<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Trunk) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.tell(|trunk| drop(reply.send(command(trunk)))).await;
        answer.await.map_err(|_| Error::Stopped)
    }

    /// Starts to control a call.
    pub async fn control(&self, call: CallKey, id: Arc<str>, assignment: Assignment) {
        self.send(Box::new(move |thread| {
            thread.calls.entry(call).or_insert(CallInfo { id, legs: None });
            thread.trunk.control(call, assignment);
        }))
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
        self.send(Box::new(move |thread| {
            thread.calls.insert(call, CallInfo { id, legs: Some(legs) });
            thread.trunk.follow(call, owner, members);
        }))
        .await;
    }

    /// Stops controlling and serving a call that has ended.
    pub async fn forget(&self, call: CallKey) {
        self.send(Box::new(move |thread| {
            thread.trunk.release(call);
            thread.trunk.unfollow(call);
            thread.calls.remove(&call);
        }))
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

    /// Gives a command to the floor control server of a call that is controlled here.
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

    /// Boxed, so that it is compiled once, and not for each command in each calling crate.
    fn send(&self, command: queues::Command) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        Box::pin(async {
            // If the thread has gone, the health check says so.
            drop(self.0.inputs.send(Input::Command(command)).await);
            self.0.waker.wake();
        })
    }
}
