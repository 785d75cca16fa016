//! HTTPS for the API.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::serve::Listener;
use rustls::ServerConfig;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

/// The handshakes in progress. Further connections wait in the kernel's queue.
const MAX_HANDSHAKES: usize = 512;
const PATIENCE: Duration = Duration::from_secs(5);

/// Handshakes run side by side, so a client that stalls in one holds up no other, up to [`MAX_HANDSHAKES`].
pub(super) struct TlsListener<L> {
    plain: L,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<Option<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl<L> TlsListener<L> {
    pub(super) fn new(plain: L, config: Arc<ServerConfig>) -> Self {
        Self { plain, acceptor: config.into(), handshakes: JoinSet::new() }
    }
}

impl<L: Listener<Io = TcpStream, Addr = SocketAddr>> Listener for TlsListener<L> {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                (stream, peer) = self.plain.accept(), if self.handshakes.len() < MAX_HANDSHAKES => {
                    let handshake = tokio::time::timeout(PATIENCE, self.acceptor.accept(stream));
                    self.handshakes.spawn(async move {
                        let stream = handshake.await.ok()?;
                        Some((stream.inspect_err(|error| tracing::debug!(%peer, %error, "no TLS")).ok()?, peer))
                    });
                }
                Some(done) = self.handshakes.join_next() => if let Ok(Some(connection)) = done { return connection },
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.plain.local_addr()
    }
}
