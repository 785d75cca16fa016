//! The token that a user and a password are exchanged for.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use http::HeaderValue;
use tokio::time::{Instant, timeout};

use crate::connection::Connection;
use crate::error::Failure;
use crate::{grpc, proto};

/// The time for an authentication, which is long because etcd runs bcrypt and then writes to its log.
const TIMEOUT: Duration = Duration::from_secs(5);

/// How long a refusal is repeated without asking, so that a wrong password does not keep etcd hashing.
const REFUSAL_KEPT: Duration = Duration::from_secs(1);

/// The outcome of one authentication.
#[derive(Clone, Default)]
pub(crate) struct Token {
    /// `None` while etcd has authentication off.
    pub header: Option<HeaderValue>,
    /// Tells this token from later ones, whose text may be the same.
    serial: u64,
    is_valid: bool,
}

pub(crate) struct Auth {
    request: proto::AuthenticateRequest,
    token: Mutex<Token>,
    /// Locked while authenticating, so that requests share one attempt. Holds the last failure, and its time.
    last_failure: Arc<tokio::sync::Mutex<Option<(Failure, Instant)>>>,
}

impl Auth {
    pub(crate) fn new((name, password): (String, String)) -> Arc<Self> {
        let request = proto::AuthenticateRequest { name, password };
        Arc::new(Self { request, token: Mutex::default(), last_failure: Arc::default() })
    }

    /// The last token, valid or not.
    pub(crate) fn last(&self) -> Token {
        self.lock().clone()
    }

    /// Makes the next request authenticate, unless this token has been replaced already.
    pub(crate) fn invalidate(&self, token: &Token) {
        let mut last = self.lock();
        last.is_valid &= last.serial != token.serial;
    }

    /// A token that is not known to be invalid.
    pub(crate) async fn token(self: &Arc<Self>, connection: &Arc<Connection>) -> Result<Token, Failure> {
        let valid = || Some(self.last()).filter(|token| token.is_valid);
        if let Some(token) = valid() {
            return Ok(token);
        }
        let asked = Instant::now();
        let mut last_failure = self.last_failure.clone().lock_owned().await;
        if let Some(token) = valid() {
            return Ok(token);
        }
        match &*last_failure {
            Some((refusal @ Failure::Refused(_), at)) if at.elapsed() < REFUSAL_KEPT => {
                return Err(refusal.clone());
            }
            // Requests that waited for the lock do not each wait out the same timeout.
            Some((failure, at)) if *at > asked && at.duration_since(asked) > TIMEOUT / 2 => {
                return Err(failure.clone());
            }
            _ => {}
        }
        let auth = self.clone();
        let connection = connection.clone();
        // A task authenticates, so that a caller that times out before bcrypt is done still leaves a token for the next.
        let task = tokio::spawn(async move {
            let outcome = auth.authenticate(&connection).await;
            *last_failure = outcome.as_ref().err().map(|failure| (failure.clone(), Instant::now()));
            outcome
        });
        task.await.map_err(|error| Failure::NotServed(error.to_string()))?
    }

    async fn authenticate(&self, connection: &Connection) -> Result<Token, Failure> {
        let frame =
            grpc::frame(&self.request).map_err(|_| Failure::Refused("the password is too long".into()))?;
        let call = connection.channel.unary::<proto::AuthenticateResponse>(proto::AUTHENTICATE, None, frame);
        let header = match timeout(TIMEOUT, call).await.unwrap_or_else(|_| Err(Failure::lost("timed out"))) {
            Ok(response) => {
                let mut header = HeaderValue::try_from(response.token)
                    .map_err(|_| Failure::NotServed("the token is malformed".into()))?;
                header.set_sensitive(true);
                Some(header)
            }
            Err(Failure::Refused(words)) if words.contains("authentication is not enabled") => None,
            // The request that wanted the token has not been sent.
            Err(Failure::Lost(why)) => return Err(Failure::NotServed(format!("authenticating: {why}"))),
            Err(failure) => return Err(failure),
        };
        let mut last = self.lock();
        *last = Token { header, serial: last.serial + 1, is_valid: true };
        Ok(last.clone())
    }

    fn lock(&self) -> MutexGuard<'_, Token> {
        self.token.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
