//! Which member is asked, and what is tried when it fails.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use rustls::ClientConfig;
use tokio::sync::{OnceCell, watch};
use tokio::time::timeout;

use crate::auth::{Auth, Token};
use crate::config::{Config, Endpoint};
use crate::connection::Connection;
use crate::error::{Failure, printable};
use crate::grpc::Call;

/// A new token may be outdated at once by a change of roles, but hardly twice.
const NEW_TOKENS: usize = 2;

/// What a request does, which decides how it is sent and whether it is sent again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Doing it twice does no harm.
    Repeatable,
    /// Sent again only if it certainly had no effect.
    Once,
    /// Repeatable, and must not wait behind other requests.
    Renewal,
}

/// One stay with a member, until it fails. Requests under way keep their connection after that.
#[derive(Default)]
pub(crate) struct Stay {
    /// How many came before.
    number: usize,
    shared: OnceCell<Result<Arc<Connection>, String>>,
    renewals: OnceCell<Result<Arc<Connection>, String>>,
    is_over: watch::Sender<bool>,
}

impl Stay {
    /// Sends all further requests to the next member.
    pub(crate) fn end(&self) {
        self.is_over.send_replace(true);
    }

    pub(crate) async fn ended(&self) {
        let _ = self.is_over.subscribe().wait_for(|&is_over| is_over).await;
    }

    fn has_failed(&self) -> bool {
        let mut connections = [&self.shared, &self.renewals].into_iter().filter_map(OnceCell::get).flatten();
        *self.is_over.borrow() || connections.any(|connection| connection.is_closed())
    }
}

/// What an attempt is made with.
pub(crate) struct Attempt {
    pub stay: Arc<Stay>,
    connection: Arc<Connection>,
    token: Token,
}

impl Attempt {
    /// Starts a call that stays open.
    pub(crate) async fn stream(&self, path: &str, frame: Bytes) -> Result<Call, Failure> {
        self.connection.channel.start(path, self.token.header.clone(), frame, false).await
    }
}

pub(crate) struct Cluster {
    pub endpoints: Vec<Endpoint>,
    tls: Option<Arc<ClientConfig>>,
    auth: Option<Arc<Auth>>,
    stay: Mutex<Arc<Stay>>,
}

impl Cluster {
    pub(crate) fn new(config: Config) -> Self {
        let tls = config.tls.map(|mut tls| {
            Arc::make_mut(&mut tls).alpn_protocols = vec![b"h2".into()];
            tls
        });
        Self {
            endpoints: config.endpoints,
            tls,
            auth: config.credentials.map(Auth::new),
            stay: Mutex::default(),
        }
    }

    /// The stay that a request would now be part of.
    pub(crate) fn stay(&self) -> Arc<Stay> {
        let mut stay = self.stay.lock().unwrap_or_else(PoisonError::into_inner);
        if stay.has_failed() {
            stay.end();
            *stay = Arc::new(Stay { number: stay.number.wrapping_add(1), ..Stay::default() });
        }
        stay.clone()
    }

    /// Sends one message and takes one.
    pub(crate) async fn unary<M: Message + Default>(
        &self,
        kind: Kind,
        patience: Duration,
        path: &str,
        frame: Bytes,
    ) -> Result<M, Failure> {
        let call = |Attempt { connection, token, .. }| {
            let frame = frame.clone();
            async move { connection.channel.unary(path, token.header, frame).await }
        };
        self.request(kind, patience, call).await
    }

    /// Tries as many members as there are, each with `patience`. Fails as lost if any attempt was.
    pub(crate) async fn request<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        kind: Kind,
        patience: Duration,
        call: impl Fn(Attempt) -> F,
    ) -> Result<T, Failure> {
        let (mut reasons, mut is_lost) = (Vec::new(), false);
        while reasons.len() < self.endpoints.len() && !(is_lost && kind == Kind::Once) {
            let stay = self.stay();
            let endpoint = &self.endpoints[stay.number % self.endpoints.len()];
            let why = match self.ask(&stay, endpoint, kind, patience, &call).await {
                Err(Failure::NotServed(why)) => why,
                Err(Failure::Lost(why)) => {
                    is_lost = true;
                    why
                }
                outcome => return outcome,
            };
            stay.end();
            reasons.push(format!("{endpoint}: {why}"));
        }
        let why = if reasons.is_empty() { "there are no endpoints".into() } else { reasons.join("; ") };
        Err(if is_lost { Failure::Lost(why) } else { Failure::NotServed(why) })
    }

    /// Asks one member, again if it wants a new token.
    async fn ask<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        stay: &Arc<Stay>,
        endpoint: &Endpoint,
        kind: Kind,
        patience: Duration,
        call: &impl Fn(Attempt) -> F,
    ) -> Result<T, Failure> {
        let connection = self.connection(stay, endpoint, kind).await?;
        let mut rejections = 0;
        loop {
            let token = match &self.auth {
                // etcd may renew a lease for anybody, so bcrypt is waited for only if it insists.
                Some(auth) if kind == Kind::Renewal && rejections == 0 => auth.last(),
                Some(auth) => auth.token(&connection).await?,
                None => Token::default(),
            };
            let attempt =
                Attempt { stay: stay.clone(), connection: connection.clone(), token: token.clone() };
            let outcome = timeout(patience, call(attempt)).await;
            if let Some(auth) = &self.auth {
                let is_rejected = match &outcome {
                    Ok(Err(Failure::Token(_))) => true,
                    // With authentication just turned on, the name in a certificate is taken for the user.
                    Ok(Err(Failure::Refused(words))) => {
                        token.header.is_none() && words.contains("permission denied")
                    }
                    _ => false,
                };
                // A token names a log index, which a cluster restored from a backup waits for in silence.
                if is_rejected || outcome.is_err() {
                    auth.doubt(&token);
                }
                if is_rejected && rejections < NEW_TOKENS {
                    rejections += 1;
                    continue;
                }
            }
            return outcome.unwrap_or_else(|_| Err(Failure::lost("timed out")));
        }
    }

    /// All who wait for a connection share one attempt at it, and its failure.
    async fn connection(
        &self,
        stay: &Stay,
        endpoint: &Endpoint,
        kind: Kind,
    ) -> Result<Arc<Connection>, Failure> {
        let open = || async {
            let opened = Connection::open(endpoint, self.tls.as_ref(), stay.number / self.endpoints.len());
            Box::pin(opened).await.map(Arc::new).map_err(|error| printable(&error.to_string()))
        };
        let cell = if kind == Kind::Renewal { &stay.renewals } else { &stay.shared };
        cell.get_or_init(open).await.clone().map_err(Failure::NotServed)
    }
}
