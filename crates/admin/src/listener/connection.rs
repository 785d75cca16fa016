//! One connection to the API, from its handshake to its close.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Bytes;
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
use tokio_rustls::TlsAcceptor;

use super::slots::{Busy, Slot};
use super::write_timeout::WriteTimeout;
use super::{Closed, Listener};

/// The largest head of a request. A larger one is answered with 431.
const BUFFER: usize = 64 << 10;

/// How long input is discarded before a close. Closing with unread input resets the connection, and the client would lose
/// the answer.
const LINGER: Duration = Duration::from_secs(5);

/// Boxed, so that hyper is compiled once for TCP and TLS.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

pub(super) async fn serve(
    listener: Arc<Listener>,
    slot: Arc<Slot>,
    stream: TcpStream,
    peer: SocketAddr,
    mut stop: watch::Receiver<()>,
) {
    let task = async {
        let mut stream = tokio::select! {
            stream = open(&listener, stream) => stream?,
            _ = stop.changed() => return Ok(()),
        };
        serve_requests(&listener, &slot, &mut stream, peer, stop.clone()).await?;
        tokio::select! {
            biased;
            closed = close(stream) => closed,
            _ = stop.changed() => Ok(()),
        }
    };
    tokio::select! {
        biased;
        () = slot.eviction.notified() => listener.count(Closed::Evicted),
        outcome = task => outcome.unwrap_or_else(|error| tracing::debug!(%peer, %error, "a connection has failed")),
    }
}

pub(super) async fn refuse_connection(listener: Arc<Listener>, stream: TcpStream) {
    let detail =
        format!("server: it has its limit of {} connections, and all are busy", listener.connections);
    let task = async {
        let mut stream = open(&listener, stream).await?;
        write_refusal(&mut stream, StatusCode::SERVICE_UNAVAILABLE, &detail).await?;
        close(stream).await
    };
    drop(timeout(Duration::from_secs(1), task).await);
}

async fn open(listener: &Arc<Listener>, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
    let stream = WriteTimeout::new(stream, Arc::clone(listener))?;
    let Some(tls) = &listener.tls else { return Ok(Box::new(stream)) };
    let handshake = timeout(listener.timeout, TlsAcceptor::from(Arc::clone(tls)).accept(stream)).await;
    if handshake.is_err() {
        listener.count(Closed::Timeout);
    }
    Ok(Box::new(handshake??))
}

async fn close(mut stream: Box<dyn Stream>) -> io::Result<()> {
    stream.shutdown().await?;
    drop(timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await);
    Ok(())
}

async fn serve_requests(
    listener: &Listener,
    slot: &Arc<Slot>,
    stream: &mut Box<dyn Stream>,
    peer: SocketAddr,
    mut stop: watch::Receiver<()>,
) -> io::Result<()> {
    let router = TowerToHyperService::new(listener.router.clone());
    let service = service_fn(|mut request: Request<_>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        let is_guarded = request.uri().path().starts_with("/v1");
        let begun = slot.begin().map(|busy| (busy, router.call(request)));
        async move {
            let (busy, response) = begun.ok_or(io::ErrorKind::ConnectionAborted)?;
            let Ok(response) = response.await;
            // Only a client that has passed the access check keeps its slot busy while it reads the answer.
            let busy = (is_guarded && response.status().is_success()).then(|| Arc::new(busy));
            let keep = move |data| Bytes::from_owner(Unsent { data, _busy: busy.clone() });
            io::Result::Ok(response.map(|body| body.map_frame(move |frame| frame.map_data(&keep))))
        }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(listener.timeout).max_buf_size(BUFFER);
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
            listener.count(Closed::Timeout);
            if has_begun {
                let detail = format!("request: its head is not complete after {:?}", listener.timeout);
                write_refusal(stream, StatusCode::REQUEST_TIMEOUT, &detail).await?;
            }
            Ok(())
        }
        // hyper has answered a request that it cannot parse, so that connection is closed in order, like a good one.
        Err(error) if !error.is_parse() => Err(io::Error::other(error)),
        _ => Ok(()),
    }
}

async fn write_refusal(stream: &mut Box<dyn Stream>, status: StatusCode, detail: &str) -> io::Result<()> {
    let body = crate::problem(status, detail);
    let headers = format!(
        "connection: close\r\ncontent-type: application/problem+json\r\ncontent-length: {}",
        body.len()
    );
    stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes()).await
}

/// A part of an answer, which keeps its slot busy. hyper drops a body once it has queued it, but drops the part only once
/// it is written.
struct Unsent {
    data: Bytes,
    _busy: Option<Arc<Busy>>,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}
