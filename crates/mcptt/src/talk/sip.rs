//! `mcptt talk --sip`: the radio registers and calls, or waits to be called, as a real client does.

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use mcptt_client::Sockets;
use mcptt_registry::model::{self, Secret};
use mcptt_sip::{Account, Call, Offer, Phone, PhoneError, SessionType, Transport};
use tokio::time::timeout;

use crate::key;
use crate::simulation::{Crew, Narrator, Profile, Urgency};

/// After this long without an answer, the user is told. The transaction waits for 32 s.
const HINT: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Args)]
#[group(id = "by_sip")]
#[command(next_help_heading = "SIP")]
pub(super) struct Options {
    /// Join by SIP at this address, not through the API; --call is then the URI of a group or a user
    #[arg(long, value_name = "IP:PORT", requires = "user")]
    #[arg(conflicts_with_all = ["server", "controlling", "bearer", "key", "dispatcher"])]
    pub(super) sip: Option<SocketAddr>,
    /// Use TCP, not UDP
    #[arg(long, requires = "sip")]
    tcp: bool,
    /// The password for Digest, or @FILE with that
    #[arg(long, value_parser = secret, requires = "sip")]
    password: Option<Secret>,
    /// An access token for service authorisation, or @FILE with that
    #[arg(long, value_name = "JWT", value_parser = secret, requires = "sip")]
    access_token: Option<Secret>,
    /// The SIP identity; by default that of --user
    #[arg(long, value_name = "URI", requires = "sip")]
    impu: Option<String>,
    /// The kind of call to ask for; by default the server goes by --call
    #[arg(long, value_enum, requires = "sip")]
    session_type: Option<Kind>,
    /// Wait for an invitation, affiliated to the group in --call
    #[arg(long, requires = "sip", conflicts_with_all = ["session_type", "implicit_request"])]
    answer: bool,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Kind {
    Prearranged,
    Chat,
    Private,
}

fn secret(text: &str) -> Result<Secret, String> {
    Ok(Secret::token(key::resolve(text)?.trim_end_matches(['\r', '\n']).into())?)
}

fn check_uri(option: &str, text: &str) -> anyhow::Result<()> {
    anyhow::ensure!(
        text.contains(':'),
        "{option}: with --sip it must be a URI, such as sip:{text}@example.org"
    );
    Ok(())
}

/// A registered radio.
pub(super) struct Line {
    phone: Phone,
    call: Option<Call>,
    /// Whom it has called, if with an urgency.
    declared: Option<(String, model::Urgency)>,
}

impl Options {
    pub(super) async fn register(
        &self,
        server: SocketAddr,
        (user, ip): (&str, IpAddr),
        narrator: Narrator,
    ) -> anyhow::Result<Line> {
        check_uri("--user", user)?;
        let mut account = Account::new(user);
        account.impu = self.impu.clone().unwrap_or(account.impu);
        (account.password, account.access_token) = (self.password.clone(), self.access_token.clone());
        let transport = if self.tcp { Transport::Tcp } else { Transport::Udp };
        let mut registration = pin!(Phone::register(account, ip, server, transport));
        let phone = if let Ok(phone) = timeout(HINT, &mut registration).await {
            phone
        } else {
            narrator.remark(&format!("{server} has not answered yet. Has the server a [sip] section?"))?;
            registration.await
        };
        Ok(Line {
            phone: phone.with_context(|| format!("cannot register at {server}"))?,
            call: None,
            declared: None,
        })
    }

    /// Puts the radio into a call, and into the crew.
    pub(super) async fn join(
        &self,
        line: &mut Line,
        target: &str,
        (profile, ip): (&Profile, IpAddr),
        (crew, narrator): (&mut Crew, Narrator),
    ) -> anyhow::Result<Call> {
        check_uri("--call", target)?;
        let sockets = Sockets::bind(ip).await.with_context(|| format!("cannot open ports on {ip}"))?;
        let mut offer = Offer::new(sockets.floor()?, sockets.media()?, fastrand::u32(..));
        (offer.priority, offer.queueing, offer.implicit_request) =
            (profile.priority, profile.queueing, profile.implicit_request);
        offer.urgency = match profile.urgency {
            Urgency::Normal => model::Urgency::Normal,
            Urgency::ImminentPeril => model::Urgency::ImminentPeril,
            Urgency::Emergency => model::Urgency::Emergency,
        };
        // A running call invites a member as soon as that affiliates. A radio that means to call says that it is busy.
        let invited = self.answer.then(|| line.phone.answer(offer));
        line.phone.affiliate(&[target]).await?;
        let call = if let Some(invited) = invited {
            narrator.remark(&format!("{} waits for a call.", profile.id))?;
            invited.await?
        } else {
            let session_type = self.session_type.map(|kind| match kind {
                Kind::Prearranged => SessionType::Prearranged,
                Kind::Chat => SessionType::Chat,
                Kind::Private => SessionType::Private,
            });
            let call = line.phone.call(target, session_type, offer).await;
            // The state is raised even if nobody can be invited.
            if offer.urgency > model::Urgency::Normal
                && matches!(call, Ok(_) | Err(PhoneError::Refused(_, 480, _)))
            {
                line.declared = Some((target.into(), offer.urgency));
            }
            call?
        };
        line.call = Some(call.clone());
        crew.board(profile, sockets, (call.floor, call.media), offer.ssrc).await?;
        Ok(call)
    }
}

impl Line {
    pub(super) async fn close(self, narrator: Narrator) -> anyhow::Result<()> {
        if let Some(call) = &self.call {
            self.phone.hang_up(call).await?;
        }
        // It is refused if the target is a user, or if someone else has ended the state.
        if let Some((target, urgency)) = &self.declared
            && self.phone.cancel(target, *urgency).await.is_ok()
        {
            // A closed terminal is no reason to stay registered.
            drop(narrator.remark(&format!("The urgency that it has declared in {target} is cancelled.")));
        }
        Ok(self.phone.unregister().await?)
    }
}
