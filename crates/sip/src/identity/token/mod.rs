//! Service authorisation by the access token of an identity server (TS 24.379 7.3, TS 33.180 B.2.2).

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use jsonwebtoken::jwk::{JwkSet, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use mcptt_registry::model::{Secret, decode_text};
use serde::Deserialize;
use serde_json::Value;

use super::signature;
use crate::lock;

const SCOPES: [&str; 2] = ["3gpp:mc:ptt_service", "3gpp:mcptt:ptt_server"];

/// How access tokens are verified. By default there is no key, and every token is refused.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Tokens {
    /// What `iss` must be.
    pub issuer: Option<String>,
    /// What `aud` must contain.
    pub audience: Option<String>,
    /// For a lab without an identity server: believe any token's `mcptt_id`.
    pub accept_unverified: bool,
    /// The key for tokens with a MAC.
    pub secret: Option<Secret>,
    file: Option<Arc<KeyFile>>,
}

#[derive(Debug)]
struct KeyFile {
    path: PathBuf,
    keys: Mutex<(Stamp, Vec<DecodingKey>)>,
}

/// A file's modification time and length.
type Stamp = Option<(SystemTime, u64)>;

#[derive(Deserialize)]
struct Claims {
    mcptt_id: String,
    #[serde(default)]
    scope: Value,
}

impl Tokens {
    /// Takes the identity server's public keys from a JWK set or from PEM. The file is read again when it changes.
    pub fn read_keys(&mut self, path: &Path) -> Result<(), String> {
        self.file = Some(Arc::new(KeyFile { path: path.into(), keys: (stamp(path), read(path)?).into() }));
        Ok(())
    }

    /// The MCPTT ID, or why the token is refused.
    pub(crate) fn verify(&self, token: &str) -> Result<String, String> {
        signature::install();
        let claims: Claims = if self.accept_unverified {
            jsonwebtoken::dangerous::insecure_decode_claims(token).map_err(|_| "it has no mcptt_id")?
        } else {
            Some(self.verified(token)?).filter(Claims::has_scope).ok_or("it is not for MCPTT")?
        };
        let is_sound =
            (1..=255).contains(&claims.mcptt_id.len()) && !claims.mcptt_id.contains(char::is_control);
        is_sound.then_some(claims.mcptt_id).ok_or_else(|| "its mcptt_id is no URI".into())
    }

    fn verified(&self, token: &str) -> Result<Claims, String> {
        let mut rules = Validation::new(jsonwebtoken::decode_header(token).map_err(|_| "it is no JWT")?.alg);
        rules.validate_nbf = true;
        rules.validate_aud = self.audience.is_some();
        for (claim, wanted, place) in
            [("iss", &self.issuer, &mut rules.iss), ("aud", &self.audience, &mut rules.aud)]
        {
            *place = wanted.clone().map(|wanted| [wanted].into());
            rules.required_spec_claims.extend(wanted.as_ref().map(|_| claim.into()));
        }
        let secret =
            self.secret.as_ref().and_then(|secret| DecodingKey::from_secret(secret.expose().as_bytes()).ok());
        let mut problem = "no key has signed it".into();
        for key in self.file.iter().flat_map(|file| file.keys()).chain(secret) {
            use jsonwebtoken::errors::ErrorKind::{InvalidAlgorithm, InvalidSignature};
            match jsonwebtoken::decode(token, &key, &rules) {
                Ok(token) => return Ok(token.claims),
                Err(error) if matches!(error.kind(), InvalidAlgorithm | InvalidSignature) => {}
                Err(error) => problem = error.to_string(),
            }
        }
        Err(problem)
    }
}

impl Claims {
    /// The claim is a list, or words in one string.
    fn has_scope(&self) -> bool {
        let items = self.scope.as_array().map_or(std::slice::from_ref(&self.scope), Vec::as_slice);
        let mut words = items.iter().filter_map(Value::as_str).flat_map(str::split_whitespace);
        words.any(|scope| SCOPES.contains(&scope))
    }
}

impl KeyFile {
    /// A file that has become unreadable leaves the keys as they were.
    fn keys(&self) -> Vec<DecodingKey> {
        let now = stamp(&self.path);
        let (before, keys) = &mut *lock(&self.keys);
        if std::mem::replace(before, now) != now {
            match read(&self.path) {
                Ok(new) => *keys = new,
                Err(problem) => {
                    tracing::warn!(problem, "sip.tokens.keys has changed, and the former keys stay");
                }
            }
        }
        keys.clone()
    }
}

fn stamp(path: &Path) -> Stamp {
    let metadata = std::fs::metadata(path).ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

fn read(path: &Path) -> Result<Vec<DecodingKey>, String> {
    let octets = std::fs::read(path).map_err(|error| format!("cannot be read: {error}"))?;
    let text = decode_text(&octets)?;
    let keys: Vec<_> = if let Ok(set) = serde_json::from_str::<JwkSet>(&text) {
        let for_signing =
            set.keys.iter().filter(|key| key.common.public_key_use != Some(PublicKeyUse::Encryption));
        for_signing.filter_map(|key| DecodingKey::from_jwk(key).ok()).collect()
    } else {
        let blocks = text.split("-----BEGIN ").skip(1).filter(|block| !block.contains("PRIVATE KEY-----"));
        let readers = [DecodingKey::from_rsa_pem, DecodingKey::from_ec_pem, DecodingKey::from_ed_pem];
        let key = |block| readers.iter().find_map(|read| read(format!("-----BEGIN {block}").as_bytes()).ok());
        blocks.filter_map(key).collect()
    };
    if keys.is_empty() { Err("must be a JWK set, or PEM with public keys".into()) } else { Ok(keys) }
}
