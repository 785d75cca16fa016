//! Which member is asked, and what is tried when it fails.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use http::HeaderValue;
use prost::Message;
use rustls::ClientConfig;
use tokio::sync::{OnceCell, watch};
use tokio::time::timeout;

use crate::auth::{Auth, Token};
use crate::config::{Config, Endpoint};
use crate::connection::Connection;
use crate::error::{Failure, printable};

/// How often a request gets a new token. A change of roles may outdate one at once, but hardly two.
const NEW_TOKENS: usize = 2;

/// What a request does, which decides how it is sent and whether it is sent again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Carrying the request out twice does no harm.
    Repeatable,
    /// The request is sent again only if it certainly had no effect.
    Once,
    /// A lease's renewal: it is repeatable, and has its own connection so as not to wait behind other requests.
    Renewal,
}

/// The use of one member, until it fails. Requests in progress keep their connection after that.
#[derive(Default)]
pub(crate) struct MemberSession {
    /// Counts the sessions, and so selects the member.
    number: usize,
    shared: OnceCell<Result<Arc<Connection>, String>>,
    renewals: OnceCell<Result<Arc<Connection>, String>>,
    is_over: watch::Sender<bool>,
}

impl MemberSession {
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

/// The session, the connection and the token of one attempt at a request.
pub(crate) struct Attempt {
    pub session: Arc<MemberSession>,
    pub connection: Arc<Connection>,
    pub token: Option<HeaderValue>,
}

pub(crate) struct Cluster {
    pub endpoints: Vec<Endpoint>,
    tls: Option<Arc<ClientConfig>>,
    auth: Option<Arc<Auth>>,
    session: Mutex<Arc<MemberSession>>,
}

impl Cluster {
    pub(crate) fn new(config: Config) -> Self {
        let tls = config.tls.map(|mut tls| {
            Arc::make_mut(&mut tls).alpn_protocols = vec![b"h2".into()];
            tls
        });
        let auth = config.credentials.map(Auth::new);
        Self { endpoints: config.endpoints, tls, auth, session: Mutex::default() }
    }

    /// The current session. If it has failed, a new one with the next member.
    pub(crate) fn session(&self) -> Arc<MemberSession> {
        let mut session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        if session.has_failed() {
            session.end();
            let number = session.number.wrapping_add(1);
            *session = Arc::new(MemberSession { number, ..MemberSession::default() });
        }
        session.clone()
    }

    /// Sends one message and takes one.
    pub(crate) async fn unary<M: Message + Default>(
        &self,
        kind: Kind,
        time_limit: Duration,
        path: &str,
        frame: Bytes,
    ) -> Result<M, Failure> {
        let call = |Attempt { connection, token, .. }| {
            let frame = frame.clone();
            async move { connection.channel.unary(path, token, frame).await }
        };
        self.request(kind, time_limit, call).await
    }

    /// Tries up to as many members as there are, each for `time_limit`. The failure is `Lost` if any attempt's was.
    pub(crate) async fn request<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        kind: Kind,
        time_limit: Duration,
        call: impl Fn(Attempt) -> F,
    ) -> Result<T, Failure> {
        let mut reasons = Vec::new();
        let mut is_lost = false;
        while reasons.len() < self.endpoints.len() && !(is_lost && kind == Kind::Once) {
            let session = self.session();
            let endpoint = &self.endpoints[session.number % self.endpoints.len()];
            let why = match self.ask(&session, endpoint, kind, time_limit, &call).await {
                Err(Failure::NotServed(why)) => why,
                Err(Failure::Lost(why)) => {
                    is_lost = true;
                    why
                }
                outcome => return outcome,
            };
            session.end();
            reasons.push(format!("{endpoint}: {why}"));
        }
        let why = if reasons.is_empty() { "there are no endpoints".into() } else { reasons.join("; ") };
        Err(if is_lost { Failure::Lost(why) } else { Failure::NotServed(why) })
    }

    /// Asks one member, and asks again if the member wants a new token.
    async fn ask<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        session: &Arc<MemberSession>,
        endpoint: &Endpoint,
        kind: Kind,
        time_limit: Duration,
        call: &impl Fn(Attempt) -> F,
    ) -> Result<T, Failure> {
        let connection = self.connection(session, endpoint, kind).await?;
        let mut rejections = 0;
        loop {
            let token = match &self.auth {
                // etcd may renew a lease without a valid token, so a renewal waits for bcrypt only after a rejection.
                Some(auth) if kind == Kind::Renewal && rejections == 0 => auth.last(),
                Some(auth) => auth.token(&connection).await?,
                None => Token::default(),
            };
            let header = token.header.clone();
            let attempt = Attempt { session: session.clone(), connection: connection.clone(), token: header };
            let outcome = timeout(time_limit, call(attempt)).await;
            if let Some(auth) = &self.auth {
                let is_rejected = match &outcome {
                    Ok(Err(Failure::Token(_))) => true,
                    // Without a token, an etcd that has just had authentication turned on takes the certificate's name for
                    // the user.
                    Ok(Err(Failure::Refused(words))) => {
                        token.header.is_none() && words.contains("permission denied")
                    }
                    _ => false,
                };
                // A timeout counts too: a token names a log index, which a cluster restored from a backup waits for in
                // silence.
                if is_rejected || outcome.is_err() {
                    auth.invalidate(&token);
                }
                if is_rejected && rejections < NEW_TOKENS {
                    rejections += 1;
                    continue;
                }
            }
            return outcome.unwrap_or_else(|_| Err(Failure::lost("timed out")));
        }
    }

    /// Opens the session's connection. All requests that wait for it share one attempt, and its failure.
    async fn connection(
        &self,
        session: &MemberSession,
        endpoint: &Endpoint,
        kind: Kind,
    ) -> Result<Arc<Connection>, Failure> {
        let open = || async {
            let opened = Connection::open(endpoint, self.tls.as_ref(), session.number / self.endpoints.len());
            Box::pin(opened).await.map(Arc::new).map_err(|error| printable(&error.to_string()))
        };
        let cell = if kind == Kind::Renewal { &session.renewals } else { &session.shared };
        cell.get_or_init(open).await.clone().map_err(Failure::NotServed)
    }
}
