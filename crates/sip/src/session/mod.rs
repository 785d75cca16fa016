//! The participating function of call control: one task for each INVITE dialog.
//!
//! An on-demand session lasts for one call. A pre-established one has a [`Standby`], and carries one call after another.

mod invitation;
mod media;
mod offers;
mod refresh;
mod requests;
mod setup;
mod standby;

use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;

use mcptt_registry::control::{Entrant, Reservation, Seated};
use mcptt_registry::model::{Id, Urgency};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep_until};

pub(crate) use self::invitation::Invitation;
use self::media::Media;
use self::offers::Offers;
pub(crate) use self::refresh::Refresh;
pub(crate) use self::setup::Setup;
use self::standby::Standby;
use crate::body::Parts;
use crate::call::Ticket;
use crate::clients::{Client, Party};
use crate::dialogs::{Mailbox, Order, Usage, refuse};
use crate::maybe;
use crate::message::{Content, FEATURE_TAGS, Method, Reply};
use crate::procedures::{ALLOW, SUPPORTED};
use crate::server::Shared;
use crate::stack::{Acknowledgement, Dialog, Incoming};

/// Under which the registry keeps them.
pub(crate) const NOTES: &str = "sessions";

/// The URI of a pre-established session is this and its dialog's tag, at the server's address.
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
    refresh: Refresh,
    /// Its room, and its participant's ID.
    pub(crate) seat: Option<(String, Id)>,
    /// The call's urgency as the client knows it, and its own as the participant has it.
    told: Urgency,
    own: Urgency,
}

/// Why a session is over.
enum End {
    /// The client has sent this.
    Bye(Box<Incoming>),
    /// The server is to send one.
    HangUp,
    /// The client has no such dialog any more.
    Forgotten,
    /// It has never come about.
    Refused,
}

pub(crate) struct Session {
    shared: Arc<Shared>,
    record: Record,
    mailbox: Mailbox,
    ticket: Option<Ticket>,
    standby: Option<Standby>,
    offers: Offers,
    /// That of the last 200 to an INVITE, and whether an INFO or the state of the floor is owed after it.
    acknowledgement: Option<Acknowledgement>,
    owes_info: bool,
    owes_state: bool,
    refreshed: Instant,
}

impl Record {
    fn new(dialog: Dialog, party: Party, name: String, media: Media, refresh: Refresh) -> Self {
        Self { dialog, party, name, media, refresh, seat: None, told: Urgency::Normal, own: Urgency::Normal }
    }
}

impl Session {
    fn new(shared: &Arc<Shared>, record: Record, mailbox: Mailbox, ticket: Option<Ticket>) -> Self {
        let (shared, offers, refreshed) = (Arc::clone(shared), Offers::default(), Instant::now());
        Self {
            shared,
            record,
            mailbox,
            ticket,
            standby: None,
            offers,
            acknowledgement: None,
            owes_info: false,
            owes_state: false,
            refreshed,
        }
    }

    /// After a restart. The client is told if its call has ended meanwhile, or if the server's ports have moved.
    pub(crate) async fn resume(
        shared: &Arc<Shared>,
        mut record: Record,
        ticket: Option<Ticket>,
        ports: Option<Reservation>,
    ) {
        record.dialog.resume();
        record.media.resume();
        let usage = if ports.is_some() { Usage::PreEstablished } else { Usage::OnDemand };
        let Ok(mailbox) = Mailbox::open(shared, &record.dialog, &record.party, usage) else { return };
        let server = match (&ports, &ticket) {
            (Some(ports), _) => Some(ports.addresses(record.media.remote.speech)),
            (None, Some(ticket)) => shared.registry.addresses_of(&ticket.call.id, &ticket.id).await,
            (None, None) => None,
        };
        let mut session = Self::new(shared, record, mailbox, ticket);
        session.offers.is_owed = server.is_some_and(|server| session.record.media.place(server));
        session.standby = ports.map(|ports| Standby::resume(ports, &session));
        session.store();
        session.spawn();
    }

    /// The task lasts as long as the dialog, so it has no room for the set-up, and whatever is seldom done is boxed.
    fn spawn(self) {
        let (stack, mut session) = (Arc::clone(&self.shared.stack), Box::new(self));
        stack.spawn(async move {
            Box::pin(session.migrate()).await;
            loop {
                if let Break(end) = session.step().await {
                    break Box::pin(session.finish(end)).await;
                }
            }
        });
    }

    /// Before store format 4 a participant did not state its form of AMR-WB, so nothing would be repacked for it.
    async fn migrate(&self) {
        if let Some(ticket) = self.entered().filter(|_| self.record.media.dialect.is_none()) {
            let form = self.record.media.remote.codec.form();
            drop(self.shared.registry.state_form(&ticket.call.id, &ticket.id, form).await);
        }
    }

    async fn step(&mut self) -> ControlFlow<End> {
        if self.ticket.is_none() && self.standby.is_none() {
            return Break(End::HangUp);
        }
        Box::pin(self.serve_standby()).await;
        Box::pin(self.follow_urgency()).await;
        let (expiry, next_offer) = (self.refreshed + self.record.refresh.lifetime(), self.next_offer());
        tokio::select! {
            order = self.mailbox.next() => return Box::pin(self.obey(order)).await,
            is_seated = maybe(self.ticket.as_mut().map(Ticket::changed)) => {
                if !is_seated {
                    self.lose_seat();
                }
            }
            acknowledged = maybe(self.acknowledgement.as_mut()) => {
                self.acknowledgement = None;
                // RFC 3261 13.3.1.4.
                let ack = acknowledged.map_or(Break(End::HangUp), Continue)?;
                // It has the answer if the INVITE had no offer.
                Box::pin(self.follow_answer(Parts::of_request(&ack))).await;
                Box::pin(self.repeat_state()).await;
                self.send_info();
            }
            response = self.offers.outcome() => return Box::pin(self.on_outcome(&response)).await,
            () = maybe(next_offer.map(sleep_until)) => self.offer(),
            () = sleep_until(expiry) => return Break(End::HangUp),
            () = maybe(self.standby.as_mut().map(|standby| Box::pin(standby.wait(&mut self.record)))) => {}
        }
        Continue(())
    }

    async fn obey(&mut self, order: Order) -> ControlFlow<End> {
        match order {
            Order::Request(incoming) => return self.on_request(*incoming).await,
            Order::End => return Break(End::HangUp),
            Order::Call(call) => self.on_refer(*call).await,
            Order::Leave(incoming, session) => self.on_leave(*incoming, &session).await,
            Order::Offer(ticket, back) => self.take_call(*ticket, back),
            Order::Probe => {
                self.acknowledgement = None;
                self.offers.probe();
            }
            Order::Report(report, refusals) => {
                drop(self.on_report(&report).await.map_err(|it| refusals.try_send(it)));
            }
            Order::Moved(from, to) if self.record.dialog.path.flow == from => {
                self.record.dialog.path.flow = to;
                self.offers.hurry();
                self.store();
            }
            order => refuse(order, Reply::new(405)),
        }
        Continue(())
    }

    /// Joins its ticket's call. Its record is kept first, so that no crash leaves a participant without a dialog.
    async fn enter(&mut self, asks_for_floor: bool, ports: Option<Reservation>) -> Result<Seated, Reply> {
        let ticket = self.ticket.as_ref().ok_or_else(|| Reply::new(480))?;
        (self.record.seat, self.record.own) =
            (Some((ticket.room.clone(), ticket.id.clone())), ticket.situation().own);
        self.store();
        self.note_form();
        let settings = self.record.media.participant(&self.record, ticket, asks_for_floor, &self.shared)?;
        ticket.enter(Entrant::new(ticket.id.clone(), settings, ports)).await
    }

    /// Gives the participant the session's present addresses and urgency.
    async fn amend(&self, asks_for_floor: bool) -> Result<(), Reply> {
        let Some(ticket) = self.entered() else { return Ok(()) };
        let settings = self.record.media.participant(&self.record, ticket, asks_for_floor, &self.shared)?;
        self.shared.registry.amend_participant(&ticket.call.id, &ticket.id, settings).await?;
        if self.note_form() {
            self.shared.announce(&self.record.party.client, &[]).await;
        }
        Ok(())
    }

    /// Keeps the client's form of AMR-WB for its bearer announcements. Returns whether that has changed.
    fn note_form(&self) -> bool {
        let Some(form) = self.record.media.remote.codec.form() else { return false };
        let note = |client: &mut Client| client.amr_wb.replace(form) != Some(form);
        self.shared.clients().change(&self.record.party.client, note) == Some(true)
    }

    /// Its ticket, once it is a participant.
    fn entered(&self) -> Option<&Ticket> {
        self.ticket.as_ref().filter(|_| self.record.seat.is_some())
    }

    fn store(&self) {
        self.mailbox.follow(&self.record.dialog);
        self.shared.registry.notes().put(NOTES, &self.record.dialog.tag, &self.record);
    }

    /// The server's Contact, and what it can do.
    fn contact(&self) -> Content {
        contact(&self.shared, &self.record.name, &self.record.dialog)
    }

    /// The participant is out before the client is answered or told.
    async fn finish(self, end: End) {
        let Self { shared, mut record, mailbox, ticket, standby, acknowledgement, mut offers, .. } = self;
        if let Some(ticket) = ticket {
            if matches!(end, End::Forgotten) {
                ticket.lose().await;
            }
            ticket.leave(None).await;
        }
        if shared.stack.is_stopped() {
            return;
        }
        offers.cancel();
        if standby.is_some() {
            shared.registry.free_ports(&record.dialog.tag);
        }
        shared.registry.notes().delete(NOTES, &record.dialog.tag);
        drop((mailbox, standby));
        match end {
            End::Bye(incoming) => drop(incoming.answer(Reply::new(200))),
            End::HangUp => {
                // RFC 3261 15: not before the ACK.
                if let Some(acknowledgement) = acknowledgement {
                    drop(acknowledgement.await);
                }
                shared.stack.send(&mut record.dialog, Method::Bye, Content::default());
            }
            End::Forgotten | End::Refused => {}
        }
    }
}

fn contact(shared: &Shared, name: &str, dialog: &Dialog) -> Content {
    let (uri, tags) = (shared.stack.uri(name, dialog.path.flow.transport), FEATURE_TAGS.join(";"));
    let content = Content::default().field("Contact", format_args!("<{uri}>;isfocus;{tags}"));
    content.field("Allow", ALLOW).field("Supported", SUPPORTED.join(", "))
}
