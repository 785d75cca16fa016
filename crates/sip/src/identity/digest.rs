//! Digest authentication (RFC 3261 22.4, RFC 8760), for both ends.
//!
//! rsipstack's Digest keeps the nonce count in one octet, hashes it in decimal, and compares in variable time.

use std::net::IpAddr;

use dashmap::DashMap;
use md5::{Digest, Md5};
use ring::hmac;
use serde::Deserialize;
use subtle::ConstantTimeEq;

use crate::message::Method;
use crate::message::fields::{find, split};
use crate::{random, random_octets};

/// How many seconds a nonce is good for.
const LIFETIME: u64 = 300;

/// The most nonces that have been answered correctly and are still good. Racing threads can exceed this by one each.
const MAX_USED: usize = 1 << 20;

/// The hash of Digest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Algorithm {
    /// MD5, which every client has.
    #[default]
    Md5,
    /// SHA-256 (RFC 8760).
    #[serde(alias = "sha_256")]
    Sha256,
}

impl Algorithm {
    fn name(self) -> &'static str {
        if self == Self::Md5 { "MD5" } else { "SHA-256" }
    }

    fn hash(self, parts: &[&str]) -> String {
        let text = parts.join(":");
        match self {
            Self::Md5 => hex::encode(Md5::digest(text)),
            Self::Sha256 => hex::encode(ring::digest::digest(&ring::digest::SHA256, text.as_bytes())),
        }
    }
}

pub(super) fn challenge(algorithm: Algorithm, realm: &str, nonce: &str, is_stale: bool) -> String {
    let stale = if is_stale { ", stale=true" } else { "" };
    format!(r#"Digest realm="{realm}", nonce="{nonce}", algorithm={}, qop="auth"{stale}"#, algorithm.name())
}

/// The parameters of a challenge, or of the answer to a challenge. A missing parameter is empty.
pub(crate) struct Credentials<'a> {
    username: &'a str,
    pub(super) realm: &'a str,
    pub(super) nonce: &'a str,
    uri: &'a str,
    pub(super) response: &'a str,
    algorithm: &'a str,
    qop: &'a str,
    count: &'a str,
    cnonce: &'a str,
    opaque: &'a str,
}

impl<'a> Credentials<'a> {
    pub(crate) fn read(value: &'a str) -> Option<Self> {
        let (_, params) =
            value.split_once([' ', '\t']).filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Digest"))?;
        let [username, realm, nonce, uri, response, algorithm, qop, count, cnonce, opaque] =
            ["username", "realm", "nonce", "uri", "response", "algorithm", "qop", "nc", "cnonce", "opaque"]
                .map(|name| find(split(params, ','), name).unwrap_or_default());
        Some(Self { username, realm, nonce, uri, response, algorithm, qop, count, cnonce, opaque })
    }

    /// Any user name will do, since the password is that of the identity in From.
    pub(super) fn proves(&self, algorithm: Algorithm, method: Method, password: &str) -> bool {
        let expected = self.expected(algorithm, method, password);
        matches!(self.qop, "" | "auth")
            && expected.as_bytes().ct_eq(self.response.to_ascii_lowercase().as_bytes()).into()
    }

    /// The value of Authorization that meets this challenge.
    pub(crate) fn answer(self, username: &'a str, password: &str, method: Method, uri: &'a str) -> String {
        let is_sha = self.algorithm.eq_ignore_ascii_case(Algorithm::Sha256.name());
        let algorithm = if is_sha { Algorithm::Sha256 } else { Algorithm::Md5 };
        let cnonce = &*random();
        let qop = if self.qop.is_empty() { "" } else { "auth" };
        let answer = Credentials { username, uri, qop, count: "00000001", cnonce, ..self };
        let Credentials { realm, nonce, count, opaque, .. } = &answer;
        let name = algorithm.name();
        let response = answer.expected(algorithm, method, password);
        let quality = format!(r#", qop=auth, nc={count}, cnonce="{cnonce}""#);
        let quality = if qop.is_empty() { "" } else { &quality };
        let opaque = if opaque.is_empty() { String::new() } else { format!(r#", opaque="{opaque}""#) };
        format!(
            r#"Digest username="{username}", realm="{realm}", nonce="{nonce}", uri="{uri}", response="{response}", algorithm={name}{quality}{opaque}"#
        )
    }

    fn expected(&self, algorithm: Algorithm, method: Method, password: &str) -> String {
        let secret = algorithm.hash(&[self.username, self.realm, password]);
        let request = algorithm.hash(&[&method.to_string(), self.uri]);
        match self.qop {
            "" => algorithm.hash(&[&secret, self.nonce, &request]),
            qop => algorithm.hash(&[&secret, self.nonce, self.count, self.cnonce, qop, &request]),
        }
    }
}

/// A nonce carries its time and its host under a MAC, so a challenge leaves no state.
pub(super) struct Nonces {
    key: hmac::Key,
    /// When each nonce was first used, and its highest count.
    used: DashMap<String, (u64, u32)>,
}

impl Nonces {
    pub(super) fn new() -> Self {
        Self { key: hmac::Key::new(hmac::HMAC_SHA256, &random_octets::<32>()), used: DashMap::new() }
    }

    pub(super) fn issue(&self, host: IpAddr, now: u64) -> String {
        self.sign(&format!("{now:x}.{:x}", fastrand::u64(..)), host)
    }

    pub(super) fn is_fresh(&self, nonce: &str, host: IpAddr, now: u64) -> bool {
        let time = nonce.split_once('.').and_then(|(time, _)| u64::from_str_radix(time, 16).ok());
        let expected = self.sign(nonce.rsplit_once('.').unwrap_or_default().0, host);
        time.is_some_and(|time| time.abs_diff(now) <= LIFETIME)
            && expected.as_bytes().ct_eq(nonce.as_bytes()).into()
    }

    /// Records the nonce count, and returns whether it is new. Without `qop` the count is not hashed, so the nonce serves
    /// once.
    pub(super) fn count(&self, credentials: &Credentials<'_>, now: u64) -> bool {
        let has_count = !credentials.qop.is_empty();
        let count = if has_count { u32::from_str_radix(credentials.count, 16) } else { Ok(u32::MAX) };
        if self.used.len() >= MAX_USED {
            return false;
        }
        let (_, highest) = &mut *self.used.entry(credentials.nonce.into()).or_insert((now, 0));
        count.is_ok_and(|count| count > std::mem::replace(highest, count.max(*highest)))
    }

    pub(super) fn sweep(&self, now: u64) {
        self.used.retain(|_, (since, _)| since.abs_diff(now) <= LIFETIME);
    }

    fn sign(&self, text: &str, host: IpAddr) -> String {
        let mac = hmac::sign(&self.key, format!("{text} {host}").as_bytes());
        format!("{text}.{}", hex::encode(&mac.as_ref()[..12]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    #[test]
    fn an_answer_proves_one_password_for_one_method_under_one_hash() {
        for algorithm in [Algorithm::Md5, Algorithm::Sha256] {
            let asked = challenge(algorithm, "example.org", "n", false);
            let answer =
                Credentials::read(&asked).unwrap().answer("alice", "secret", Method::Invite, "sip:a;b=c,d");
            let proves = |algorithm, method, password| {
                Credentials::read(&answer).unwrap().proves(algorithm, method, password)
            };
            assert!(proves(algorithm, Method::Invite, "secret"));
            assert!(
                !proves(algorithm, Method::Invite, "Secret") && !proves(algorithm, Method::Bye, "secret")
            );
            assert_eq!(proves(Algorithm::Md5, Method::Invite, "secret"), algorithm == Algorithm::Md5);
        }
    }

    #[test]
    fn a_nonce_is_good_for_its_host_and_its_time_and_each_count_once() {
        let nonces = Nonces::new();
        let nonce = nonces.issue(HOST, 1000);
        assert!(nonces.is_fresh(&nonce, HOST, 1000 + LIFETIME));
        assert!(
            !nonces.is_fresh(&nonce, HOST, 1001 + LIFETIME)
                && !nonces.is_fresh(&nonce, [127, 0, 0, 2].into(), 1000)
        );
        assert!(
            !nonces.is_fresh(&nonce.replacen("3e8", "3e9", 1), HOST, 1000)
                && !Nonces::new().is_fresh(&nonce, HOST, 1000)
        );
        let counts =
            ["qop=auth,nc=1", "qop=auth,nc=1", "qop=auth,nc=0000010a", "qop=auth,nc=2", "nc=fff", "nc=ffff"];
        let counted = counts
            .map(|it| nonces.count(&Credentials::read(&format!("Digest nonce={nonce},{it}")).unwrap(), 1000));
        assert_eq!(counted, [true, false, true, false, true, false]);
    }
}
