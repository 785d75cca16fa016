//! A client's session with the participating function: one task for each INVITE dialog.
//!
//! An on-demand session lasts for one call. A pre-established session carries one call after another.

mod client_requests;
mod formats;
mod late_answer;
mod media;
mod nat;
mod negotiation;
mod originating;
mod pre_established;
mod server_requests;
mod session_timer;
mod terminating;

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use ipnet::IpNet;
use mcptt_registry::control::{Admitted, NewParticipant, Reservation};
use mcptt_registry::model::{Id, Urgency};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

use self::media::Media;
use self::negotiation::answer_in;
pub(crate) use self::originating::Setup;
use self::pre_established::PreEstablished;
use self::server_requests::ServerRequests;
pub(crate) use self::session_timer::SessionTimer;
pub(crate) use self::terminating::Invitation;
use crate::body::Parts;
use crate::clients::{Client, Notice, Party};
use crate::controlling::{Departure, InviteOptions, Membership};
use crate::dialogs::{DialogCommand, Mailbox, Usage, refuse};
use crate::maybe;
use crate::message::{Content, FEATURE_TAGS, Method, Reply};
use crate::participating::{ALLOW, SUPPORTED};
use crate::server::Shared;
use crate::stack::reliable::{Provisionals, Unacknowledged};
use crate::stack::{Acknowledgement, Dialog, Incoming};

/// The kind under which the registry stores each session's [`Record`].
pub(crate) const STORE_KIND: &str = "sessions";

/// The user part of a pre-established session's URI is this prefix and the dialog's tag.
pub(crate) const PRE_ESTABLISHED_PREFIX: &str = "session-";

/// What is stored of a session.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    pub(crate) dialog: Dialog,
    pub(crate) party: Party,
    /// The user part of the server's Contact.
    name: String,
    media: Media,
    #[serde(rename = "refresh")]
    timer: SessionTimer,
    /// The key of the call's task, and the participant's ID.
    #[serde(rename = "seat")]
    pub(crate) member: Option<(String, Id)>,
    /// The call's urgency as the client knows it, and the user's own urgency as the participant has it.
    told: Urgency,
    own: Urgency,
    /// As configured.
    #[serde(skip)]
    nat_pools: Arc<[IpNet]>,
}

/// Why a session is over.
enum End {
    /// The client has sent this BYE.
    Bye(Box<Incoming>),
    /// The server is to send a BYE.
    HangUp,
    /// The client has no such dialog any more.
    Forgotten,
    /// The session was never established.
    Refused,
}

pub(crate) struct Session {
    shared: Arc<Shared>,
    record: Record,
    mailbox: Mailbox,
    membership: Option<Membership>,
    pre_established: Option<PreEstablished>,
    requests: ServerRequests,
    /// The awaited ACK of the last 200 to an INVITE, and whether an INFO or the state of the floor must follow that ACK.
    acknowledgement: Option<Acknowledgement>,
    owes_info: bool,
    owes_state: bool,
    refreshed: Instant,
    /// The server's reliable 180 until its PRACK, and the client's provisional responses to the server's INVITE.
    ringing: Option<Box<Unacknowledged>>,
    provisionals: Provisionals,
    /// Why the server hangs up, if the client could not tell.
    reason: Option<Box<Reply>>,
}

impl Record {
    fn new(dialog: Dialog, party: Party, name: String, media: Media, timer: SessionTimer) -> Self {
        Self {
            dialog,
            party,
            name,
            media,
            timer,
            member: None,
            told: Urgency::Normal,
            own: Urgency::Normal,
            nat_pools: Arc::default(),
        }
    }
}

impl Session {
    fn new(shared: &Arc<Shared>, record: Record, mailbox: Mailbox, membership: Option<Membership>) -> Self {
        Self {
            shared: Arc::clone(shared),
            record: Record { nat_pools: Arc::clone(&shared.config.nat_pools), ..record },
            mailbox,
            membership,
            pre_established: None,
            requests: ServerRequests::default(),
            acknowledgement: None,
            owes_info: false,
            owes_state: false,
            refreshed: Instant::now(),
            ringing: None,
            provisionals: Provisionals::default(),
            reason: None,
        }
    }

    /// Restores a stored session. The client is told if its call has ended meanwhile, or if the server's ports have moved.
    pub(crate) async fn resume(
        shared: &Arc<Shared>,
        mut record: Record,
        membership: Option<Membership>,
        ports: Option<Reservation>,
    ) {
        record.dialog.resume();
        record.media.resume();
        let usage = if ports.is_some() { Usage::PreEstablished } else { Usage::OnDemand };
        let Ok(mailbox) = Mailbox::open(shared, &record.dialog, &record.party, usage) else { return };
        let server = match (&ports, &membership) {
            (Some(ports), _) => Some(ports.addresses(record.media.remote.speech)),
            (None, Some(it)) => shared.registry.addresses_of(&it.call.id, &it.id).await,
            (None, None) => None,
        };
        let mut session = Self::new(shared, record, mailbox, membership);
        session.requests.is_owed = server.is_some_and(|server| session.record.media.place(server));
        session.pre_established = ports.map(|ports| PreEstablished::resume(ports, &session));
        session.store();
        shared.stack.spawn(async move {
            session.migrate().await;
            session.spawn();
        });
    }

    /// The task lasts as long as the dialog. To keep it small, the setup runs in another task and rare work is boxed.
    fn spawn(self) {
        let stack = Arc::clone(&self.shared.stack);
        let mut session = Box::new(self);
        stack.spawn(async move {
            loop {
                if let Break(end) = session.step().await {
                    break Box::pin(session.finish(end)).await;
                }
            }
        });
    }

    /// Gives the participant what an earlier store format did not state: before 6 that it is a single user, and before 4
    /// its form of AMR-WB, without which nothing would be repacked for it.
    async fn migrate(&self) {
        let Some(Membership { call, id, .. }) = self.joined() else { return };
        drop(self.shared.registry.state_single_user(&call.id, id).await);
        if self.record.media.capabilities.is_none() {
            let form = self.record.media.remote.codec.form();
            drop(self.shared.registry.state_form(&call.id, id, form).await);
        }
    }

    async fn step(&mut self) -> ControlFlow<End> {
        if self.membership.is_none() && self.pre_established.is_none() {
            return Break(End::HangUp);
        }
        Box::pin(self.follow_negotiation()).await?;
        Box::pin(self.serve_pre_established()).await;
        Box::pin(self.follow_urgency()).await;
        let expiry = self.refreshed + self.record.timer.lifetime();
        let next_offer = self.next_offer();
        tokio::select! {
            command = self.mailbox.next() => return Box::pin(self.handle(command)).await,
            is_member = maybe(self.membership.as_mut().map(Membership::changed)) => {
                if !is_member {
                    self.lose_membership();
                }
            }
            acknowledged = maybe(self.acknowledgement.as_mut()) => {
                self.acknowledgement = None;
                // A 200 that gets no ACK ends the session (RFC 3261 13.3.1.4).
                let ack = acknowledged.map_or(Break(End::HangUp), Continue)?;
                // The ACK has the SDP answer if the INVITE had no offer.
                Box::pin(self.follow_answer(answer_in(Parts::of_request(&ack)))).await;
                Box::pin(self.repeat_state()).await;
                self.send_info();
            }
            response = self.requests.response() => return Box::pin(self.on_response(response)).await,
            () = maybe(next_offer.map(sleep_until)) => self.offer(),
            () = sleep_until(expiry) => return Break(End::HangUp),
            () = maybe(self.pre_established.as_mut().map(|it| Box::pin(it.wait(&mut self.record)))) => {}
        }
        Continue(())
    }

    async fn handle(&mut self, command: DialogCommand) -> ControlFlow<End> {
        match command {
            DialogCommand::Request(incoming) => return self.on_request(*incoming).await,
            DialogCommand::End => return Break(End::HangUp),
            DialogCommand::Call(incoming, request, asks_for_floor) => {
                self.on_refer(*incoming, *request, asks_for_floor).await;
            }
            DialogCommand::Leave(incoming, session) => self.on_leave(*incoming, &session).await,
            DialogCommand::Offer(membership, back) => self.take_call(*membership, back),
            DialogCommand::Probe => {
                self.acknowledgement = None;
                self.requests.probe();
            }
            DialogCommand::Report(report, refusals) => {
                drop(self.on_report(&report).await.map_err(|it| refusals.try_send(it)));
            }
            DialogCommand::Moved(left) => self.follow_move(left).await,
            DialogCommand::Ping(participant, back) => {
                if participant.is_none_or(|id| self.joined().is_some_and(|it| it.id == id)) {
                    drop(back.send(self.shared.stack.send(
                        &mut self.record.dialog,
                        Method::Options,
                        Content::default(),
                    )));
                }
            }
            command => refuse(command, Reply::new(405)),
        }
        Continue(())
    }

    /// Joins the call in the registry. The record is stored first, so that no crash leaves a participant without a dialog.
    async fn join(&mut self, asks_for_floor: bool, ports: Option<Reservation>) -> Result<Admitted, Reply> {
        let membership = self.membership.as_ref().ok_or_else(|| Reply::new(480))?;
        self.record.member = Some((membership.task.clone(), membership.id.clone()));
        self.record.own = membership.emergency().own;
        self.store();
        self.remember_form();
        let settings = self.record.participant(membership, asks_for_floor, &self.shared)?;
        membership
            .join(NewParticipant::new(membership.id.clone(), settings, ports), self.record.media.codec())
            .await
    }

    /// Gives the participant the session's present addresses and urgency. A leg that starts to latch gets other ports.
    async fn amend(&mut self, asks_for_floor: bool) -> Result<(), Reply> {
        let Some(membership) = self.joined() else { return Ok(()) };
        let settings = self.record.participant(membership, asks_for_floor, &self.shared)?;
        self.shared.registry.amend_participant(&membership.call.id, &membership.id, settings).await?;
        let server = self.shared.registry.addresses_of(&membership.call.id, &membership.id).await;
        self.requests.is_owed |= server.is_some_and(|server| self.record.media.place(server));
        if self.remember_form() {
            self.shared.announce(&self.record.party.client, &[]).await;
        }
        Ok(())
    }

    /// Keeps the client's form of AMR-WB for its bearer announcements. Returns whether that has changed.
    fn remember_form(&self) -> bool {
        let Some(form) = self.record.media.remote.codec.form() else { return false };
        let update = |client: &mut Client| client.amr_wb.replace(form) != Some(form);
        self.shared.clients().change(&self.record.party.client, update) == Some(true)
    }

    /// The membership, once the client is a participant.
    fn joined(&self) -> Option<&Membership> {
        self.membership.as_ref().filter(|_| self.record.member.is_some())
    }

    fn store(&self) {
        self.mailbox.follow(&self.record.dialog);
        // The ACK that a late offer waits for would not be taken after a restart.
        if !self.record.media.is_unanswered {
            self.shared.registry.sip_state().put(STORE_KIND, &self.record.dialog.tag, &self.record);
        }
    }

    /// The server's Contact, Allow and Supported.
    fn contact(&self) -> Content {
        let uri = self.shared.stack.uri(&self.record.name, self.record.dialog.path.flow.transport);
        let tags = FEATURE_TAGS.join(";");
        let content = Content::default().field("Contact", format_args!("<{uri}>;isfocus;{tags}"));
        content.field("Allow", ALLOW).field("Supported", SUPPORTED.join(", "))
    }

    async fn leave(&mut self, departure: Departure) {
        let uninformed = self.uninformed_of(matches!(departure, Departure::Unreachable(_)));
        if let Some(membership) = self.membership.take() {
            membership.leave(departure).await;
        }
        self.repeat_urgency(uninformed);
    }

    /// Ends the session. The participant is removed before the client is answered or told.
    async fn finish(mut self, end: End) {
        // A radio that has rebooted would otherwise hear nothing for the rest of its group call.
        let has_returned = self.group_call().is_some() && matches!(end, End::Forgotten);
        let returned = has_returned.then_some(Departure::Returned(InviteOptions::LATE_ENTRY));
        self.leave(returned.unwrap_or(Departure::Left)).await;
        let Self { shared, mut record, .. } = self;
        if shared.stack.is_stopped() {
            return;
        }
        self.requests.cancel();
        if self.pre_established.is_some() {
            shared.registry.free_ports(&record.dialog.tag);
        }
        shared.registry.sip_state().delete(STORE_KIND, &record.dialog.tag);
        drop((self.mailbox, self.pre_established));
        match end {
            End::Bye(incoming) => drop(incoming.answer(Reply::new(200))),
            End::HangUp => {
                // A BYE must not be sent before the ACK has come (RFC 3261 15).
                if let Some(acknowledgement) = self.acknowledgement {
                    drop(acknowledgement.await);
                }
                let content = self.reason.map(|it| it.as_reason()).unwrap_or_default();
                let request = shared.stack.send(&mut record.dialog, Method::Bye, content);
                shared.confirm(&record.party.client, vec![Notice::Bye(record.dialog.into())], request);
            }
            End::Forgotten | End::Refused => {}
        }
    }
}
