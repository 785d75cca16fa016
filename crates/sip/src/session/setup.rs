//! A client's INVITE, up to its 200: for a call (TS 24.379 10.1, 11.1), or for a pre-established session (8.2.2).

use std::sync::Arc;

use super::{End, Media, PRE_ESTABLISHED_PREFIX, Record, Refresh, Session, Standby};
use crate::agents::agent_of;
use crate::body::info::{Indications, Info};
use crate::body::sdp::Description;
use crate::call::{Progress, Wish};
use crate::clients::Party;
use crate::dialogs::{Mailbox, Order, Usage, refuse};
use crate::message::{Method, Reply, Warning};
use crate::server::Shared;
use crate::stack::{Dialog, Incoming};

/// An INVITE that has been read and found sound.
pub(crate) struct Setup {
    pub(crate) party: Party,
    /// `None` asks for a pre-established session.
    pub(crate) wish: Option<Wish>,
    pub(crate) offer: Description,
    pub(crate) refresh: Refresh,
}

impl Setup {
    pub(crate) async fn run(self, shared: &Arc<Shared>, incoming: Incoming) {
        incoming.progress(Reply::new(100));
        let mut session = match self.open(shared, &incoming).await {
            Ok(session) => session,
            Err(reply) => {
                let reply = if reply.status == 401 { shared.challenge(incoming.flow, false) } else { reply };
                return drop(incoming.answer(reply));
            }
        };
        let outcome =
            if session.standby.is_some() { Ok(Reply::new(200)) } else { session.join(&incoming).await };
        match outcome {
            Ok(reply) => {
                let identity = shared.config.identity();
                let reply = reply.field("P-Asserted-Identity", format_args!("<{identity}>"));
                let reply = session.accept(reply);
                if session.standby.is_some() {
                    shared.registry.store_notes().await;
                }
                session.acknowledgement = Some(incoming.answer(reply));
                session.spawn();
            }
            Err(reply) => {
                session.finish(End::Refused).await;
                drop(incoming.answer(reply));
            }
        }
    }

    async fn open(self, shared: &Arc<Shared>, incoming: &Incoming) -> Result<Session, Reply> {
        let (Self { party, wish, offer, refresh }, dialog) = (self, Dialog::of(incoming));
        let usage = if wish.is_some() { Usage::OnDemand } else { Usage::PreEstablished };
        let mailbox = Mailbox::open(shared, &dialog, &party, usage)?;
        let dialect = shared.dialect(&party, agent_of(&incoming.request)).await;
        let Some(wish) = wish else {
            let (name, media) =
                (format!("{PRE_ESTABLISHED_PREFIX}{}", dialog.tag), Media::answering(offer, None, dialect)?);
            let mut session =
                Session::new(shared, Record::new(dialog, party, name, media, refresh), mailbox, None);
            session.standby = Some(Standby::open(&mut session)?);
            return Ok(session);
        };
        let ticket = shared.ask(&party, &wish, &offer).await?;
        let record = Record::new(
            dialog,
            party,
            ticket.call.name(),
            Media::answering(offer, Some(&ticket), dialect)?,
            refresh,
        );
        let mut session = Session::new(shared, record, mailbox, Some(ticket));
        session.record.told = wish.indications.raised();
        Ok(session)
    }
}

impl Session {
    /// Waits until someone has accepted, and then enters. Returns the start of the 200.
    async fn join(&mut self, incoming: &Incoming) -> Result<Reply, Reply> {
        self.await_acceptance(incoming).await?;
        let Some(ticket) = &self.ticket else { return Err(Reply::new(480)) };
        let asks_for_floor = self.record.media.take_implicit_request(ticket);
        // The record is stored with the participant, and nearly always these are the addresses that it gets.
        let shared =
            self.shared.registry.shared_addresses(&ticket.call.id, self.record.media.remote.speech).await;
        shared.map(|server| self.record.media.place(server));
        let seated = self.enter(asks_for_floor, None).await?;
        self.record.media.place(seated.server);
        self.owes_state = true;
        if seated.is_talking {
            self.record.media.grant();
        }
        let Some(ticket) = &self.ticket else { return Err(Reply::new(480)) };
        let (reply, urgency) =
            (Reply::new(200).warn(ticket.warnings.iter().copied()), ticket.situation().urgency);
        self.owes_info = ticket.warnings.contains(&Warning::INFO_PENDING);
        // One who joins an emergency without knowing of it learns it here.
        let before = std::mem::replace(&mut self.record.told, urgency);
        let news = Info { indications: Indications::of_change(before, urgency), ..Info::default() };
        Ok(if before == urgency || self.owes_info { reply } else { reply.part(news.write()) })
    }

    async fn await_acceptance(&mut self, incoming: &Incoming) -> Result<(), Reply> {
        let (contact, mut has_rung) = (self.contact(), false);
        let Some(ticket) = &mut self.ticket else { return Err(Reply::new(480)) };
        loop {
            match ticket.progress() {
                Progress::Ready => return Ok(()),
                Progress::Refused(reply) => return Err(reply),
                Progress::Ringing if !std::mem::replace(&mut has_rung, true) => {
                    incoming.progress(Reply::new(180).with(contact.clone()));
                }
                _ => {}
            }
            tokio::select! {
                () = incoming.cancelled() => return Err(Reply::new(487)),
                is_seated = ticket.changed() => if !is_seated { return Err(ticket.refusal()) },
                order = self.mailbox.next() => match order {
                    Order::End => return Err(Reply::new(480)),
                    Order::Request(bye) if bye.method() == Method::Bye => {
                        drop(bye.answer(Reply::new(200)));
                        return Err(Reply::new(487));
                    }
                    order => refuse(order, Reply::new(491)),
                },
            }
        }
    }

    /// Completes a 200 to an INVITE. SDP comes first, for clients that look no further.
    pub(super) fn accept(&mut self, reply: Reply) -> Reply {
        let content = self.contact().and(self.record.refresh.in_response());
        let reply = reply.with(content).first_part(self.record.media.write());
        self.refreshed = tokio::time::Instant::now();
        self.store();
        reply
    }
}
