//! Header fields as text. Real clients bend the grammar, so these readers take what they can.

use std::net::{IpAddr, SocketAddr};

use rsipstack::sip::{Header, Headers, Request, Response};

/// The header fields of a message, by their long names in any case.
pub(crate) trait Fields {
    fn all(&self) -> &Headers;

    fn lines(&self, name: &str) -> impl Iterator<Item = &str> {
        self.all().iter().filter(move |it| it.name().eq_ignore_ascii_case(name)).map(Header::value)
    }

    fn field(&self, name: &str) -> Option<&str> {
        self.lines(name).next()
    }

    /// The items of a list, on one line or on several.
    fn items(&self, name: &str) -> impl Iterator<Item = &str> {
        self.lines(name).flat_map(|line| split(line, ','))
    }

    fn lists(&self, name: &str, wanted: &str) -> bool {
        self.items(name).any(|item| head(item).eq_ignore_ascii_case(wanted))
    }

    fn address(&self, name: &str) -> Option<Address<'_>> {
        self.items(name).next().map(Address::read)
    }

    /// The tag of From or To.
    fn tag(&self, name: &str) -> Option<&str> {
        param(Address::read(self.field(name)?).params, "tag").filter(|tag| !tag.is_empty())
    }

    /// The address of record in From or To.
    fn record(&self, name: &str) -> String {
        aor(Address::read(self.field(name).unwrap_or_default()).uri)
    }

    /// The address in the first Via, unless that Via has a host name.
    fn sent_by(&self) -> Option<SocketAddr> {
        host_and_port(head(self.items("Via").next()?).split_whitespace().last()?)
    }

    fn call_id(&self) -> &str {
        self.field("Call-ID").unwrap_or_default()
    }

    fn sequence_number(&self) -> Option<u32> {
        self.field("CSeq")?.split_whitespace().next()?.parse().ok()
    }

    /// A field that starts with a number of seconds.
    fn seconds(&self, name: &str) -> Option<u32> {
        seconds(head(self.field(name)?))
    }
}

impl Fields for Request {
    fn all(&self) -> &Headers {
        &self.headers
    }
}

impl Fields for Response {
    fn all(&self) -> &Headers {
        &self.headers
    }
}

/// A larger number counts as the largest (RFC 3261 20.19). So does -1, from a client that keeps it in an `int`.
pub(crate) fn seconds(text: &str) -> Option<u32> {
    let is_number = !text.is_empty() && text.bytes().all(|octet| octet.is_ascii_digit());
    (is_number || text == "-1").then(|| text.parse().unwrap_or(u32::MAX))
}

/// Splits outside quotes and angle brackets, and leaves out empty items.
pub(crate) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let mut is_bracketed = false;
    let is_separator = move |character: char| {
        match character {
            _ if std::mem::take(&mut is_escaped) => {}
            '\\' if is_quoted => is_escaped = true,
            '"' if !is_bracketed => is_quoted = !is_quoted,
            '<' | '>' if !is_quoted => is_bracketed = character == '<',
            _ => return character == separator && !is_quoted && !is_bracketed,
        }
        false
    };
    text.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}

/// A value without its parameters.
pub(crate) fn head(value: &str) -> &str {
    value.split(';').next().unwrap_or_default().trim()
}

/// The value of a parameter, without quotes. A flag's value is empty.
pub(crate) fn param<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    find(split(text, ';'), name)
}

/// Like [`param`], among items of the form `name=value`.
pub(crate) fn find<'a>(items: impl Iterator<Item = &'a str>, name: &str) -> Option<&'a str> {
    let mut pairs = items.map(|item| item.split_once('=').unwrap_or((item, "")));
    let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches('"'))
}

/// A URI, and the parameters of the field that it stands in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Address<'a> {
    pub(crate) uri: &'a str,
    pub(crate) params: &'a str,
}

impl<'a> Address<'a> {
    /// Without angle brackets, every parameter is the field's (RFC 3261 20.10).
    pub(crate) fn read(text: &'a str) -> Self {
        let first = split(text, ';').next().unwrap_or_default();
        let params = text.split_once(first).map_or("", |(_, rest)| rest);
        let bracketed = first.strip_suffix('>').and_then(|rest| rest.rsplit_once('<'));
        Self { uri: bracketed.map_or(first, |(_, uri)| uri).trim(), params }
    }
}

/// A URI without parameters and headers, and with its scheme and its host in lower case.
pub(crate) fn aor(uri: &str) -> String {
    let uri = uri.split([';', '?']).next().unwrap_or_default().trim();
    let Some((scheme, rest)) = uri.split_once(':') else { return uri.into() };
    let (user, host) = rest.split_at(rest.rfind('@').unwrap_or(0));
    format!("{}:{user}{}", scheme.to_ascii_lowercase(), host.to_ascii_lowercase())
}

pub(crate) fn user_part(uri: &str) -> Option<&str> {
    Some(uri.split_once(':')?.1.split_once('@')?.0)
}

/// The host of a URI, if that is an IP address, with its port.
pub(crate) fn socket_address(uri: &str) -> Option<SocketAddr> {
    let uri = aor(uri);
    host_and_port(uri.split_once(':')?.1.rsplit('@').next()?)
}

fn host_and_port(text: &str) -> Option<SocketAddr> {
    let alone = || text.trim_matches(['[', ']']).parse().ok().map(|ip: IpAddr| SocketAddr::new(ip, 5060));
    text.parse().ok().or_else(alone)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_with_or_without_brackets() {
        for (text, uri, tag) in [
            ("<sip:a@b;transport=tcp>;tag=1", "sip:a@b;transport=tcp", Some("1")),
            (r#""Smith; \"<J>\", Jr" <sip:a@b> ; TAG = 2"#, "sip:a@b", Some("2")),
            (r#"sip:a@b;+g.3gpp.mcptt;+sip.instance="<urn:x;tag=9>";tag=3"#, "sip:a@b", Some("3")),
            ("Alice <sip:a@b;tag=4>", "sip:a@b;tag=4", None),
            ("", "", None),
        ] {
            let address = Address::read(text);
            assert_eq!((address.uri, param(address.params, "tag")), (uri, tag), "{text}");
        }
    }

    #[test]
    fn only_the_user_of_a_uri_keeps_its_case() {
        assert_eq!(aor("SIP:Alice@Example.ORG:5060;user=phone?a=b"), "sip:Alice@example.org:5060");
        assert_eq!(socket_address("sip:a@[::1];lr"), "[::1]:5060".parse().ok());
        assert_eq!(socket_address("sip:127.0.0.1:7;lr"), "127.0.0.1:7".parse().ok());
        assert_eq!(socket_address("sip:a@example.org"), None);
    }

    #[test]
    fn seconds_saturate() {
        let read = ["7", "4294967296", "-1", "", "1s"].map(seconds);
        assert_eq!(read, [Some(7), Some(u32::MAX), Some(u32::MAX), None, None]);
    }
}
