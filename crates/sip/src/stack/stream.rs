//! SIP over TCP and TLS. A connection whose peer has not proven who it is gets little room and little time.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rsipstack::transport::channel::ChannelConnection;
use rsipstack::transport::{SipConnection, TransportEvent};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, mpsc};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{Flow, Path, Stack, Transport};
use crate::lock;
use crate::message::framing;
use crate::metrics::Dropped;

/// The messages that may wait to be written. Further senders wait their turn.
const QUEUE: usize = 64;

/// For a connection to open, for a message to arrive once it has begun, and for one to be taken.
const IO_TIMEOUT: Duration = Duration::from_secs(10);

/// For a stranger to prove itself, and the silence that ends any other connection: two registrations' worth.
const AUTHENTICATION_TIMEOUT: Duration = Duration::from_secs(32);
const IDLE_TIMEOUT: Duration = Duration::from_hours(2);

const STRANGERS_PER_HOST: usize = 128;
const PER_IDENTITY: usize = 16;

/// How many connections beyond the limit the trusted cores may have.
const FOR_CORES: usize = 32;

/// The keep-alive of RFC 5626 3.5.1.
const PING: &[u8] = b"\r\n\r\n";
const PONG: &[u8] = b"\r\n";

pub(super) struct Stream {
    connection: SipConnection,
    closed: CancellationToken,
    peer: Peer,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Peer {
    Stranger,
    Core,
    /// The server has opened it, and whoever has accepted has proven nothing.
    Called,
    /// The identity that has last been proven on it.
    Proven(String),
}

/// A stream that is in the table and still to be served.
struct Opening {
    stack: Arc<Stack>,
    flow: Flow,
    connection: SipConnection,
    outgoing: mpsc::Receiver<TransportEvent>,
    closed: CancellationToken,
}

/// A port that takes connections.
pub(crate) struct Listener {
    pub(crate) listener: TcpListener,
    pub(crate) tls: Option<TlsAcceptor>,
    /// Of all doors together.
    pub(crate) connections: usize,
}

impl Stack {
    pub(crate) async fn serve_listener(
        self: Arc<Self>,
        listener: Listener,
        is_trusted: impl Fn(IpAddr) -> bool,
    ) {
        let transport = if listener.tls.is_some() { Transport::Tls } else { Transport::Tcp };
        loop {
            let Ok((socket, peer)) = listener.listener.accept().await else {
                sleep(IO_TIMEOUT / 100).await;
                continue;
            };
            let flow = Flow::new(transport, peer);
            let is_stranger = !is_trusted(flow.peer.ip());
            if !self.make_room(flow.peer.ip(), is_stranger, listener.connections) {
                self.metrics.drop(Dropped::TooManyConnections);
                continue;
            }
            let (Ok(opening), tls) = (
                self.open(flow, if is_stranger { Peer::Stranger } else { Peer::Core }).await,
                listener.tls.clone(),
            ) else {
                continue;
            };
            drop(socket.set_nodelay(true));
            self.spawn(async move {
                match tls {
                    None => opening.serve(socket).await,
                    Some(tls) => {
                        if let Ok(Ok(socket)) = timeout(IO_TIMEOUT, tls.accept(socket)).await {
                            opening.serve(socket).await;
                        }
                    }
                }
            });
        }
    }

    /// At the limit a stranger's connection gives way, or strangers could keep every client out.
    fn make_room(&self, host: IpAddr, is_stranger: bool, most: usize) -> bool {
        let streams = &mut *lock(&self.streams);
        let strangers =
            || streams.iter().filter(|(_, stream)| stream.peer == Peer::Stranger).map(|(flow, _)| *flow);
        if is_stranger && strangers().filter(|flow| flow.peer.ip() == host).count() >= STRANGERS_PER_HOST {
            return false;
        } else if streams.len() < most + if is_stranger { 0 } else { FOR_CORES } {
            return true;
        }
        let victim = strangers().nth(fastrand::usize(..strangers().count().max(1)));
        victim.and_then(|flow| streams.remove(&flow)).inspect(|stream| stream.closed.cancel()).is_some()
    }

    /// Notes that a connection's peer has proven who it is. With one too many of that identity, another closes.
    pub(crate) fn set_authenticated(&self, flow: Flow, impu: &str) {
        let streams = &mut *lock(&self.streams);
        let proven = Peer::Proven(impu.into());
        if streams
            .get_mut(&flow)
            .is_some_and(|stream| std::mem::replace(&mut stream.peer, proven.clone()) != proven)
        {
            let mut others =
                streams.iter().filter(|(other, stream)| **other != flow && stream.peer == proven);
            let surplus = others.nth(PER_IDENTITY - 1).map(|(flow, _)| *flow);
            surplus.and_then(|flow| streams.remove(&flow)).inspect(|stream| stream.closed.cancel());
        }
    }

    pub(crate) fn is_known_peer(&self, flow: Flow) -> bool {
        lock(&self.streams).get(&flow).is_some_and(|stream| stream.peer != Peer::Stranger)
    }

    /// The address of a connection that has closed may be someone else's by now.
    pub(crate) fn is_authenticated_as(&self, flow: Flow, impu: &str) -> bool {
        lock(&self.streams)
            .get(&flow)
            .is_some_and(|stream| matches!(&stream.peer, Peer::Proven(it) if it == impu))
    }

    /// The path's own connection. If that has closed: another of the same core's, or else without TLS a new one.
    pub(super) async fn stream_for(
        self: &Arc<Self>,
        path: &Path,
    ) -> io::Result<(SipConnection, CancellationToken)> {
        let anew = Flow { peer: path.listener(), ..path.flow };
        let find = |flow| lock(&self.streams).get(&flow).map(|it| (it.connection.clone(), it.closed.clone()));
        let is_same_core = |(flow, stream): &(&Flow, &Stream)| {
            stream.peer == Peer::Core
                && (flow.transport, flow.peer.ip()) == (anew.transport, anew.peer.ip())
                && !path.routes.is_empty()
        };
        let of_core = || lock(&self.streams).iter().find(is_same_core).map(|(flow, _)| *flow);
        if let Some(found) = find(path.flow).or_else(|| find(anew)).or_else(|| find(of_core()?)) {
            return Ok(found);
        } else if path.flow.transport == Transport::Tls {
            return Err(io::ErrorKind::NotConnected.into());
        }
        // Of many requests to one peer, all but the first find its connection in the table.
        if let Ok(opening) = self.open(anew, Peer::Called).await {
            self.spawn(async move {
                if let Ok(Ok(socket)) = timeout(IO_TIMEOUT, TcpStream::connect(anew.peer)).await {
                    drop(socket.set_nodelay(true));
                    opening.serve(socket).await;
                }
            });
        }
        find(anew).ok_or_else(|| io::ErrorKind::ConnectionRefused.into())
    }

    async fn open(self: &Arc<Self>, flow: Flow, peer: Peer) -> io::Result<Opening> {
        let (sender, outgoing) = mpsc::channel(QUEUE);
        let (_, unused) = mpsc::unbounded_channel();
        let connection =
            ChannelConnection::create_connection_bounded(unused, sender, flow.peer.into(), None).await;
        let connection = SipConnection::Channel(connection.map_err(io::Error::other)?);
        let closed = CancellationToken::new();
        let streams = &mut *lock(&self.streams);
        if streams.contains_key(&flow) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        streams.insert(flow, Stream { connection: connection.clone(), closed: closed.clone(), peer });
        self.metrics.connections.inc();
        Ok(Opening { stack: Arc::clone(self), flow, connection, outgoing, closed })
    }
}

impl Opening {
    async fn serve(mut self, socket: impl AsyncRead + AsyncWrite) {
        let Self { stack, flow, connection, outgoing, closed } = &mut self;
        let (reader, writer) = tokio::io::split(socket);
        let mut reader = Box::pin(reader);
        let writer = Mutex::new(Box::pin(writer));
        let is_read = CancellationToken::new();
        let write = async |octets: Vec<u8>| {
            let writer = &mut *writer.lock().await;
            timeout(IO_TIMEOUT, async { writer.write_all(&octets).await.and(writer.flush().await) }).await?
        };
        let reading = async {
            let mut buffer = Vec::new();
            let mut began = Instant::now();
            let opened = Instant::now();
            loop {
                let blank = buffer.len() - <[u8]>::trim_ascii_start(&buffer).len();
                if buffer.drain(..blank).as_slice().starts_with(PING) {
                    write(PONG.into()).await?;
                }
                match framing::length(&buffer) {
                    Ok(Some(length)) if length <= buffer.len() => {
                        // Boxed, so that an idle connection is small.
                        Box::pin(stack.deliver(&buffer[..length], *flow, connection)).await;
                        buffer = buffer.split_off(length);
                        began = Instant::now();
                        continue;
                    }
                    Ok(_) => {}
                    Err(malformed) => break Box::pin(stack.refuse(malformed, *flow, connection)).await,
                }
                let is_between = buffer.is_empty();
                let deadline = if is_between { Instant::now() + IDLE_TIMEOUT } else { began + IO_TIMEOUT };
                let check = if stack.is_known_peer(*flow) {
                    deadline
                } else {
                    deadline.min(opened + AUTHENTICATION_TIMEOUT)
                };
                buffer.reserve(1024);
                match timeout_at(check, reader.read_buf(&mut buffer)).await {
                    Ok(Ok(1..)) if is_between => began = Instant::now(),
                    Ok(Ok(1..)) => {}
                    Err(_) if check < deadline && stack.is_known_peer(*flow) => {}
                    _ => break,
                }
            }
            // Closing on unread input resets the connection, and the peer could lose its last answer.
            is_read.cancel();
            drop(timeout(IO_TIMEOUT / 10, tokio::io::copy(&mut reader, &mut tokio::io::sink())).await);
            io::Result::Ok(())
        };
        let writing = async {
            loop {
                tokio::select! {
                    biased;
                    Some(TransportEvent::Incoming(message, ..)) = outgoing.recv() => write(message.to_bytes()).await?,
                    () = is_read.cancelled() => break timeout(IO_TIMEOUT, writer.lock().await.shutdown()).await?,
                }
            }
        };
        closed.run_until_cancelled(async { tokio::try_join!(reading, writing) }).await;
    }
}

impl Drop for Opening {
    fn drop(&mut self) {
        // One that has had to give way is out of the table already.
        if !self.closed.is_cancelled() {
            lock(&self.stack.streams).remove(&self.flow);
        }
        self.closed.cancel();
        self.stack.metrics.connections.dec();
    }
}
