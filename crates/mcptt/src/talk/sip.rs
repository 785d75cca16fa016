//! `mcptt talk --sip`: the radio registers and calls, or waits to be called, as a real client does.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::Context;
use mcptt_client::Radio;
use mcptt_registry::model::{Secret, Urgency};
use mcptt_sip::{Account, Call, Offer, Phone, PhoneError, SessionType, Transport};
use tokio::time::timeout;

use crate::key;
use crate::simulation::{Printer, Simulator, User};

/// After this long without an answer to REGISTER the user gets a hint, since the transaction waits for 32 s.
const HINT_DELAY: Duration = Duration::from_secs(3);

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
pub(super) struct Registration {
    phone: Phone,
    call: Option<Call>,
    /// The group or user that the radio has called with an urgency, which it cancels when it leaves.
    declared: Option<(String, Urgency)>,
}

impl Options {
    pub(super) async fn register(
        &self,
        server: SocketAddr,
        user: &str,
        simulator: &Simulator,
    ) -> anyhow::Result<Registration> {
        check_uri("--user", user)?;
        let mut account = Account::new(user);
        account.impu = self.impu.clone().unwrap_or(account.impu);
        account.password = self.password.clone();
        account.access_token = self.access_token.clone();
        let transport = if self.tcp { Transport::Tcp } else { Transport::Udp };
        let mut registering = pin!(Phone::register(account, simulator.ip, server, transport));
        let phone = if let Ok(phone) = timeout(HINT_DELAY, &mut registering).await {
            phone
        } else {
            let hint = format!("{server} has not answered yet. Has the server a [sip] section?");
            simulator.printer.remark(&hint)?;
            registering.await
        };
        let phone = phone.with_context(|| format!("cannot register at {server}"))?;
        Ok(Registration { phone, call: None, declared: None })
    }

    /// Puts the radio into a call, and adds it to the simulator.
    pub(super) async fn join(
        &self,
        registration: &mut Registration,
        target: &str,
        user: &User,
        simulator: &mut Simulator,
    ) -> anyhow::Result<Call> {
        check_uri("--call", target)?;
        let sockets = simulator.open_ports().await?;
        let mut offer = Offer::new(sockets.floor()?, sockets.media()?, user.ssrc);
        offer.priority = user.priority;
        offer.queueing = user.queueing;
        offer.implicit_request = user.implicit_request;
        offer.urgency = user.urgency;
        // A running call invites a member as soon as the member affiliates, so the radio must be ready to answer first.
        // Without `--answer` it says that it is busy.
        let invited = self.answer.then(|| registration.phone.answer(offer));
        registration.phone.affiliate(&[target]).await?;
        let call = if let Some(invited) = invited {
            simulator.printer.remark(&format!("{} waits for a call.", user.id))?;
            invited.await?
        } else {
            let session_type = self.session_type.map(|kind| match kind {
                Kind::Prearranged => SessionType::Prearranged,
                Kind::Chat => SessionType::Chat,
                Kind::Private => SessionType::Private,
            });
            let call = registration.phone.call(target, session_type, offer).await;
            // The server enters the emergency or imminent peril state even if it can invite nobody (480).
            if offer.urgency > Urgency::Normal && matches!(call, Ok(_) | Err(PhoneError::Refused(_, 480, _)))
            {
                registration.declared = Some((target.into(), offer.urgency));
            }
            call?
        };
        registration.call = Some(call.clone());
        simulator.add(user, Radio::connect(sockets, call.floor, call.media, user.client()).await?, None);
        Ok(call)
    }
}

impl Registration {
    pub(super) async fn close(self, printer: Printer) -> anyhow::Result<()> {
        if let Some(call) = &self.call {
            self.phone.hang_up(call).await?;
        }
        // The cancellation is refused if the target is a user, or if someone else has ended the state.
        if let Some((target, urgency)) = &self.declared
            && self.phone.cancel(target, *urgency).await.is_ok()
        {
            // A closed terminal is no reason to stay registered.
            drop(printer.remark(&format!("The urgency that it has declared in {target} is cancelled.")));
        }
        Ok(self.phone.unregister().await?)
    }
}
