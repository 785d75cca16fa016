//! One gRPC call, on an HTTP/2 stream.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use h2::client::SendRequest;
use h2::{RecvStream, SendStream};
use http::{HeaderMap, HeaderValue, Request, StatusCode};
use percent_encoding::percent_decode;
use prost::Message;

use crate::config::Endpoint;
use crate::error::{Error, Failure};

/// The size of a message's prefix: a flag for compression, and the length.
const PREFIX: usize = 5;

/// The longest message either way. A watch may be told of a million deletions in one.
const MAX_MESSAGE: usize = 128 << 20;

/// Encodes a request once for all attempts.
pub(crate) fn frame(message: &impl Message) -> Result<Bytes, Error> {
    let size = message.encoded_len();
    let too_large = || Error::Refused("request is too large".into());
    let length = u32::try_from(size).ok().filter(|_| size <= MAX_MESSAGE).ok_or_else(too_large)?;
    let mut frame = Vec::with_capacity(PREFIX + size);
    frame.put_u8(0);
    frame.put_u32(length);
    message.encode(&mut frame).map_err(|_| too_large())?;
    Ok(frame.into())
}

/// Takes the first message off a buffer, if all of it is there.
pub(crate) fn unframe<M: Message + Default>(buffer: &mut BytesMut) -> Result<Option<M>, Failure> {
    let Some((&[is_compressed, length @ ..], rest)) = buffer.split_first_chunk::<PREFIX>() else {
        return Ok(None);
    };
    let length = u32::from_be_bytes(length) as usize;
    if is_compressed != 0 {
        return Err(Failure::lost("the answer is not plain gRPC"));
    }
    if length > MAX_MESSAGE {
        return Err(Failure::TooLarge);
    }
    let Some(message) = rest.get(..length) else { return Ok(None) };
    let message = M::decode(message).map_err(Failure::lost)?;
    buffer.advance(PREFIX + length);
    if length > 1 << 20 {
        // Without a new buffer, a watch would keep the memory of its largest message for ever.
        *buffer = BytesMut::from(&buffer[..]);
    }
    Ok(Some(message))
}

/// Starts calls on one connection.
#[derive(Debug, Clone)]
pub(crate) struct Channel {
    pub sender: SendRequest<Bytes>,
    pub endpoint: Endpoint,
}

impl Channel {
    /// Sends one message and takes one.
    pub(crate) async fn unary<M: Message + Default>(
        &self,
        path: &str,
        token: Option<HeaderValue>,
        frame: Bytes,
    ) -> Result<M, Failure> {
        let mut call = self.start(path, token, frame, true).await?;
        let answer = call.next().await?.ok_or_else(|| Failure::lost("the answer is empty"))?;
        match call.next::<()>().await? {
            None => Ok(answer),
            Some(()) => Err(Failure::lost("there is more than one answer")),
        }
    }

    /// Sends one message, and waits for the headers of the answer.
    pub(crate) async fn start(
        &self,
        path: &str,
        token: Option<HeaderValue>,
        frame: Bytes,
        is_last: bool,
    ) -> Result<Call, Failure> {
        let mut request = Request::post(format!("{}{path}", self.endpoint))
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            // A member without a leader then refuses at once, rather than holding the request.
            .header("hasleader", "true");
        if let Some(token) = token {
            request = request.header("token", token);
        }
        let request = request.body(()).map_err(|error| Failure::NotServed(error.to_string()))?;
        let not_sent = |error: h2::Error| Failure::NotServed(error.to_string());
        let mut sender = self.sender.clone().ready().await.map_err(not_sent)?;
        let (response, mut request) = sender.send_request(request, false).map_err(not_sent)?;
        // If the stream has ended already, the response says why.
        let _ = request.send_data(frame, is_last);
        let (head, body) = response.await?.into_parts();
        if head.status != StatusCode::OK {
            return Err(Failure::lost(format_args!("HTTP status {}", head.status)));
        }
        status(&head.headers).transpose()?;
        Ok(Call { _request: request, body, buffer: BytesMut::new() })
    }
}

/// The answers to a call. Dropping it cancels the call.
pub(crate) struct Call {
    _request: SendStream<Bytes>,
    body: RecvStream,
    buffer: BytesMut,
}

impl Call {
    /// The next message, or `None` once the call has ended well. Cancel-safe.
    pub(crate) async fn next<M: Message + Default>(&mut self) -> Result<Option<M>, Failure> {
        loop {
            if let Some(message) = unframe(&mut self.buffer)? {
                return Ok(Some(message));
            }
            let Some(data) = self.body.data().await.transpose()? else { break };
            self.buffer.extend_from_slice(&data);
            self.body.flow_control().release_capacity(data.len())?;
        }
        match self.body.trailers().await?.as_ref().and_then(status).transpose()? {
            Some(()) if self.buffer.is_empty() => Ok(None),
            _ => Err(Failure::lost("the answer is cut short")),
        }
    }
}

fn status(headers: &HeaderMap) -> Option<Result<(), Failure>> {
    const UNKNOWN: u8 = 2;
    let code =
        headers.get("grpc-status")?.to_str().ok().and_then(|code| code.parse().ok()).unwrap_or(UNKNOWN);
    let words = percent_decode(headers.get("grpc-message").map_or(&[], HeaderValue::as_bytes));
    Some(if code == 0 { Ok(()) } else { Err(Failure::from_status(code, &words.decode_utf8_lossy())) })
}
