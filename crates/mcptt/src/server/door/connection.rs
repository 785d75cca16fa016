//! One connection to the API, from its handshake to its close.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::ConnectInfo;
use axum::http::{Request, StatusCode};
use http_body_util::BodyExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;

use super::patient::Patient;
use super::{Closed, Seat};

/// The largest head of a request. A larger one is 431.
const BUFFER: usize = 64 << 10;

/// Closing on what a client is still sending resets the connection, which would take the refusal with it.
const LINGER: Duration = Duration::from_secs(5);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) async fn serve(
    seat: Arc<Seat>,
    stream: TcpStream,
    peer: SocketAddr,
    is_refused: bool,
    mut stop: watch::Receiver<()>,
) {
    let door = &seat.door;
    let life = async {
        let mut stream = tokio::select! {
            stream = open(&seat, stream) => stream?,
            _ = stop.changed() => return Ok(()),
        };
        if is_refused {
            door.count(Closed::Refused);
            let detail =
                format!("server: it has its limit of {} connections, and all are busy", door.connections);
            refuse(&mut stream, StatusCode::SERVICE_UNAVAILABLE, &detail).await?;
        } else {
            converse(&seat, &mut stream, peer, stop.clone()).await?;
        }
        stream.shutdown().await?;
        let mut nowhere = tokio::io::sink();
        tokio::select! {
            _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut nowhere)) => {}
            _ = stop.changed() => {}
        }
        io::Result::Ok(())
    };
    tokio::select! {
        () = seat.eviction.notified() => door.count(Closed::Evicted),
        outcome = life => outcome.unwrap_or_else(|error| tracing::debug!(%peer, %error, "a connection has failed")),
    }
}

async fn open(seat: &Seat, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
    // An event is small, and must not wait for the acknowledgement of the one before.
    stream.set_nodelay(true)?;
    let (door, stream) = (&seat.door, Patient::new(stream, Arc::clone(&seat.door)));
    let Some(tls) = &door.tls else { return Ok(Box::new(stream)) };
    let handshake = timeout(door.timeout, tls.accept(stream)).await;
    Ok(Box::new(handshake.inspect_err(|_| door.count(Closed::Timeout))??))
}

async fn converse(
    seat: &Arc<Seat>,
    stream: &mut Box<dyn Stream>,
    peer: SocketAddr,
    mut stop: watch::Receiver<()>,
) -> io::Result<()> {
    let (door, router) = (&seat.door, TowerToHyperService::new(seat.door.router.clone()));
    let service = service_fn(|mut request: Request<_>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        let (busy, is_guarded) = (Busy::new(seat), request.uri().path().starts_with("/v1"));
        let response = router.call(request);
        async move {
            response.await.map(|response| {
                // Only who has the token keeps its seat while it reads.
                let busy = (is_guarded && response.status().is_success()).then_some(busy);
                response.map(|body| body.map_err(move |error| (&busy, error).1))
            })
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(door.timeout).max_buf_size(BUFFER);
    let mut connection = builder.serve_connection(TokioIo::new(&mut *stream), service);
    let outcome = tokio::select! {
        outcome = &mut connection => outcome,
        _ = stop.changed() => {
            std::pin::Pin::new(&mut connection).graceful_shutdown();
            (&mut connection).await
        }
    };
    let has_begun = !connection.into_parts().read_buf.is_empty();
    match outcome {
        Err(error) if error.is_timeout() => {
            door.count(Closed::Timeout);
            if has_begun {
                let detail = format!("request: its head is not complete after {:?}", door.timeout);
                refuse(stream, StatusCode::REQUEST_TIMEOUT, &detail).await?;
            }
            Ok(())
        }
        // What cannot be parsed has had its answer, which must still reach the client.
        Err(error) if !error.is_parse() => Err(io::Error::other(error)),
        _ => Ok(()),
    }
}

async fn refuse(stream: &mut Box<dyn Stream>, status: StatusCode, detail: &str) -> io::Result<()> {
    let body = mcptt_admin::problem(status, detail);
    let headers = format!(
        "connection: close\r\ncontent-type: application/problem+json\r\ncontent-length: {}",
        body.len()
    );
    stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes()).await
}

/// Keeps a connection from being evicted.
struct Busy(Arc<Seat>);

impl Busy {
    fn new(seat: &Arc<Seat>) -> Self {
        seat.set_idle(false);
        Self(Arc::clone(seat))
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.set_idle(true);
    }
}
