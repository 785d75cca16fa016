//! Finds one message in a datagram or at the start of a stream, and checks what every procedure relies on.

use memchr::memmem;
use rsipstack::sip::{Method, Request, SipMessage};

use super::fields::split;
use super::{Fields, Reply};

/// The most octets of a message, and of its start line with its header fields.
pub(crate) const MAX_MESSAGE: usize = 32 << 10;
const MAX_HEAD: usize = 8 << 10;

const BLANK_LINE: &[u8] = b"\r\n\r\n";

/// A message that cannot be passed on.
#[derive(Debug)]
pub(crate) struct Malformed {
    /// As much of the message as a response needs, if it is a request that gets a response.
    pub(crate) request: Option<Box<Request>>,
    pub(crate) reply: Reply,
}

/// The length of the message that a stream starts with, once its header has come. After an error the stream is of no use.
pub(crate) fn length(stream: &[u8]) -> Result<Option<usize>, Malformed> {
    let Some(head) = head(stream)? else { return Ok(None) };
    let stated = stated_length(head).map_err(|reply| refuse(head, reply))?;
    Ok(Some(head.len() + stated.unwrap_or(0)))
}

/// Reads one message. Without Content-Length the rest is its body (RFC 3261 18.3).
pub(crate) fn read(octets: &[u8]) -> Result<SipMessage, Malformed> {
    let bad = |reason| refuse(octets, Reply::because(400, reason));
    if octets.len() > MAX_MESSAGE {
        return Err(refuse(octets, too_large()));
    }
    let head = head(octets)?.ok_or_else(|| bad("the header has no end"))?;
    let stated = stated_length(head).map_err(|reply| refuse(head, reply))?;
    let rest = &octets[head.len()..];
    let body = rest
        .get(..stated.unwrap_or(rest.len()))
        .ok_or_else(|| bad("the body is shorter than Content-Length"))?;
    let text = str::from_utf8(head).map_err(|_| bad("the header is not UTF-8"))?;
    let is_field = |line: &str| line.contains(':') || line.starts_with([' ', '\t']);
    if text.lines().any(|line| line.contains(|it: char| it.is_control() && it != '\t')) {
        return Err(bad("the header has a control character"));
    } else if !text.trim_end().lines().skip(1).all(is_field) {
        return Err(bad("a line of the header has no colon"));
    }
    let mut message = SipMessage::try_from(head).map_err(|_| refuse(head, unreadable(text)))?;
    let has_version = text.lines().next().is_some_and(|it| it.trim_end().ends_with(" SIP/2.0"));
    match &mut message {
        SipMessage::Request(_) if !has_version => return Err(refuse(head, unreadable(text))),
        SipMessage::Request(request) => {
            check(request).map_err(bad)?;
            request.body = body.into();
        }
        SipMessage::Response(response) => response.body = body.into(),
    }
    Ok(message)
}

fn head(octets: &[u8]) -> Result<Option<&[u8]>, Malformed> {
    match memmem::find(&octets[..octets.len().min(MAX_HEAD)], BLANK_LINE) {
        None if octets.len() >= MAX_HEAD => Err(refuse(octets, too_large())),
        end => Ok(end.map(|end| &octets[..end + BLANK_LINE.len()])),
    }
}

fn stated_length(head: &[u8]) -> Result<Option<usize>, Reply> {
    let text = String::from_utf8_lossy(head);
    let is_length =
        |name: &str| ["content-length", "l"].iter().any(|it| name.trim_end().eq_ignore_ascii_case(it));
    let fields = text.lines().skip(1).filter_map(|line| line.split_once(':'));
    let mut values = fields.filter(|(name, _)| is_length(name)).map(|(_, value)| value.trim());
    let Some(first) = values.next() else { return Ok(None) };
    if first.is_empty() || !first.bytes().all(|octet| octet.is_ascii_digit()) || values.any(|it| it != first)
    {
        return Err(Reply::because(400, "Content-Length is not one number"));
    }
    first.parse().ok().filter(|length| *length <= MAX_MESSAGE - head.len()).map(Some).ok_or_else(too_large)
}

fn too_large() -> Reply {
    Reply::because(513, format_args!("a message has at most {MAX_MESSAGE} octets, and its header {MAX_HEAD}"))
}

fn unreadable(head: &str) -> Reply {
    match head.lines().next().unwrap_or_default().split(' ').collect::<Vec<_>>()[..] {
        [method, _, "SIP/2.0"] if method.parse::<Method>().is_err() => Reply::new(501),
        [_, _, version] if version.starts_with("SIP/") && version != "SIP/2.0" => Reply::new(505),
        _ => Reply::because(400, "the request line cannot be read"),
    }
}

fn check(request: &Request) -> Result<(), &'static str> {
    let is_single = |name| request.lines(name).filter(|it| !it.is_empty()).count() == 1;
    if !["From", "To", "Call-ID", "CSeq"].into_iter().all(is_single) {
        return Err("From, To, Call-ID and CSeq must each come once");
    }
    let method = request.field("CSeq").and_then(|it| it.split_whitespace().nth(1)?.parse().ok());
    if request.sequence_number().is_none() || method != Some(request.method) {
        return Err("CSeq must be a number and the request's method");
    }
    request.tag("From").map(drop).ok_or("From has no tag")
}

/// Reads the header under a start line that is sure to parse. A message without Via is not SIP, and gets no answer.
pub(crate) fn refuse(octets: &[u8], reply: Reply) -> Malformed {
    let text = String::from_utf8_lossy(&octets[..octets.len().min(MAX_HEAD)]);
    let mut lines = text.lines().take_while(|line| !line.is_empty());
    let is_answered =
        lines.next().is_some_and(|start| !start.starts_with("SIP/") && !start.starts_with("ACK "));
    let head: Vec<_> = ["OPTIONS sip:invalid SIP/2.0"].into_iter().chain(lines).chain(["\r\n"]).collect();
    let request = Request::try_from(head.join("\r\n").into_bytes()).ok().filter(|_| is_answered);
    let has_via =
        |request: &Request| request.field("Via").is_some_and(|via| split(via, ',').next().is_some());
    Malformed { request: request.filter(has_via).map(Box::new), reply }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: &str = "MESSAGE sip:a@b SIP/2.0\r\nv: SIP/2.0/UDP h;branch=z9hG4bK1\r\nf: <sip:c@d>;tag=1\r\n\
                         t: <sip:a@b>\r\ni: 1\r\nCSeq: 1 MESSAGE\r\nl: 2\r\n\r\nhi";

    fn body(text: &str) -> Vec<u8> {
        let SipMessage::Request(request) = read(text.as_bytes()).unwrap() else { panic!("a response") };
        request.body
    }

    #[test]
    fn the_body_ends_by_content_length_or_with_the_datagram() {
        assert_eq!(body(&format!("{SOUND} there")), b"hi");
        assert_eq!(body(&format!("{SOUND} there").replace("l: 2\r\n", "")), b"hi there");
        assert_eq!(length(format!("{SOUND}INVITE").as_bytes()).unwrap(), Some(SOUND.len()));
        assert_eq!(length(&SOUND.as_bytes()[..40]).unwrap(), None);
    }

    #[test]
    fn each_fault_gets_its_status_and_can_be_answered() {
        let long = format!("i: 1\r\nSubject: {}", "x".repeat(MAX_HEAD));
        for (sound, faulty, status) in [
            ("l: 2", "l: 3", 400),
            ("l: 2", "l: -2", 400),
            ("l: 2", "l: 2\r\nContent-Length: 1", 400),
            ("l: 2", "l: 32768", 513),
            ("l: 2", "l: 18446744073709551615", 513),
            ("l: 2", "l: 99999999999999999999999", 513),
            ("i: 1", &long, 513),
            ("i: 1", "i: 1\r\ni: 2", 400),
            ("i: 1", "i: 1\rVia: x", 400),
            ("i: 1", "i: 1\r\nnonsense", 400),
            ("i: 1\r\n", "", 400),
            (";tag=1", "", 400),
            ("1 MESSAGE", "1 INVITE", 400),
            ("1 MESSAGE", "4294967296 MESSAGE", 400),
            ("\r\n\r\nhi", "", 400),
            ("sip:a@b SIP", "SIP", 400),
            ("MESSAGE sip", "DANCE sip", 501),
            ("b SIP/2.0", "b SIP/7.0", 505),
        ] {
            let refused = read(SOUND.replace(sound, faulty).as_bytes()).unwrap_err();
            assert_eq!((refused.reply.status, refused.request.is_some()), (status, true), "{faulty:.40}");
        }
    }

    #[test]
    fn noise_responses_and_acks_get_no_answer() {
        let cut = SOUND.replace("l: 2", "l: 3");
        for text in ["\0\u{1}", "GET / HTTP/1.1\r\nHost: a\r\n\r\n", &cut.replace("MESSAGE", "ACK")] {
            assert!(read(text.as_bytes()).unwrap_err().request.is_none());
        }
        let response = cut.replace("MESSAGE sip:a@b SIP/2.0", "SIP/2.0 200 OK");
        assert!(read(response.as_bytes()).unwrap_err().request.is_none());
    }
}
