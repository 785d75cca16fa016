//! One HTTP/2 connection, which closes itself when the member falls silent.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use rustls::ClientConfig;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_util::either::Either;
use tokio_util::io::InspectReader;
use tokio_util::task::AbortOnDropHandle;

use crate::config::Endpoint;
use crate::error::Failure;
use crate::grpc::Channel;
use crate::proto;

const RESOLVE_TIMEOUT: Duration = Duration::from_secs(2);

/// The time for connecting to one address, up to the member's first answer.
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);

/// The most addresses of one name that are tried in a row.
const MAX_ADDRESSES: usize = 3;

/// Silence is counted in ticks and not by the clock, so that a pause of this process is not blamed on etcd.
const TICK: Duration = Duration::from_millis(200);

/// How long a member has to answer a probe.
const PROBE_TICKS: u32 = 3;

/// The connection's window is many times a stream's, so that a watch nobody reads holds up nothing else.
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 128 << 20;
const MAX_HEADERS: u32 = 64 << 10;

/// A connection to one member, which closes when it is dropped.
#[derive(Debug)]
pub(crate) struct Connection {
    pub channel: Channel,
    driver: AbortOnDropHandle<()>,
}

impl Connection {
    /// Connects to a member. Each `round` starts at another address of the name, which may stand for several members.
    pub(crate) async fn open(
        endpoint: &Endpoint,
        tls: Option<&Arc<ClientConfig>>,
        round: usize,
    ) -> io::Result<Self> {
        let tls = match tls {
            None if endpoint.is_tls() => return Err(io::Error::other("TLS is not configured")),
            tls => tls.filter(|_| endpoint.is_tls()),
        };
        let host = endpoint.host.to_str();
        let mut addresses: Vec<_> =
            timeout(RESOLVE_TIMEOUT, lookup_host((&*host, endpoint.port))).await??.collect();
        let first = round.checked_rem(addresses.len()).unwrap_or(0);
        addresses.rotate_left(first);
        let mut error = io::Error::other("the name has no address");
        for address in addresses.into_iter().take(MAX_ADDRESSES) {
            error = match timeout(CONNECT_TIMEOUT, Self::dial(endpoint, tls.cloned(), address)).await {
                Ok(Ok(connection)) => return Ok(connection),
                Ok(Err(error)) => error,
                Err(_) => io::Error::other("connecting timed out"),
            };
        }
        Err(error)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.driver.is_finished()
    }

    async fn dial(
        endpoint: &Endpoint,
        tls: Option<Arc<ClientConfig>>,
        address: SocketAddr,
    ) -> io::Result<Self> {
        let tcp = TcpStream::connect(address).await?;
        tcp.set_nodelay(true)?;
        let stream = match tls {
            Some(tls) => Either::Left(TlsConnector::from(tls).connect(endpoint.host.clone(), tcp).await?),
            None => Either::Right(tcp),
        };
        let has_read = Arc::new(AtomicBool::new(false));
        let flag = has_read.clone();
        let stream = InspectReader::new(stream, move |_| flag.store(true, Ordering::Relaxed));
        let (sender, http) = h2::client::Builder::new()
            .initial_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_header_list_size(MAX_HEADERS)
            .enable_push(false)
            .handshake(stream)
            .await
            .map_err(io::Error::other)?;
        let channel = Channel { sender, endpoint: endpoint.clone() };
        let silence = silence(channel.clone(), has_read);
        let driver = tokio::spawn(async move {
            tokio::select! {
                _ = http => {}
                () = silence => {}
            }
        });
        let connection = Self { channel, driver: AbortOnDropHandle::new(driver) };
        // The kernel accepts for a stopped process too, and TLS 1.3 rejects a certificate only after the
        // handshake. A write sent into either would be uncertain for no reason.
        match probe(&connection.channel).await {
            Err(Failure::Lost(why) | Failure::NotServed(why)) => Err(io::Error::other(why)),
            _ => Ok(connection),
        }
    }
}

/// A health check, which is the cheapest call. An HTTP/2 PING will not do: etcd hangs up on more than one in 5 s.
async fn probe(channel: &Channel) -> Result<(), Failure> {
    channel.unary(proto::HEALTH, None, Bytes::from_static(&[0; 5])).await
}

/// Completes when nothing has arrived for about a second. Any byte counts, since a probe's answer may queue behind a large
/// one.
async fn silence(channel: Channel, has_read: Arc<AtomicBool>) {
    let is_silent_for = async |ticks| {
        for _ in 0..ticks {
            sleep(TICK).await;
            if has_read.swap(false, Ordering::Relaxed) {
                return false;
            }
        }
        true
    };
    loop {
        if is_silent_for(1).await {
            // The probe lives as long as the wait, since a call that is cancelled is not answered.
            let probing = async {
                let _ = probe(&channel).await;
                std::future::pending::<()>().await;
            };
            tokio::select! {
                () = probing => {}
                is_silent = is_silent_for(PROBE_TICKS) => if is_silent { return },
            }
        }
    }
}
