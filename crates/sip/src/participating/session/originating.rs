//! The originating procedure: a client's INVITE up to its 200, for a call (TS 24.379 10.1, 11.1) or for a pre-established
//! session (8.2.2).

use std::sync::Arc;

use super::{End, Media, PRE_ESTABLISHED_PREFIX, PreEstablished, Record, Session, SessionTimer};
use crate::body::info::{Indications, Info};
use crate::body::sdp::Description;
use crate::clients::Party;
use crate::controlling::{CallRequest, Progress};
use crate::dialogs::{DialogCommand, Mailbox, Usage, refuse};
use crate::message::{Method, Reply, Warning};
use crate::server::Shared;
use crate::stack::{Dialog, Incoming};
use crate::user_agents::agent_of;

/// An INVITE that has been read and checked.
pub(crate) struct Setup {
    pub(crate) party: Party,
    /// `None` asks for a pre-established session.
    pub(crate) request: Option<CallRequest>,
    pub(crate) offer: Description,
    pub(crate) timer: SessionTimer,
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
        let is_call = session.pre_established.is_none();
        let outcome = if is_call { session.join_when_accepted(&incoming).await } else { Ok(Reply::new(200)) };
        match outcome {
            Ok(reply) => {
                let identity = shared.config.identity();
                let reply = reply.field("P-Asserted-Identity", format_args!("<{identity}>"));
                let reply = session.accept(reply);
                if !is_call {
                    shared.registry.store_sip_state().await;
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
        let Self { party, request, offer, timer } = self;
        let dialog = Dialog::of(incoming);
        let usage = if request.is_some() { Usage::OnDemand } else { Usage::PreEstablished };
        let mailbox = Mailbox::open(shared, &dialog, &party, usage)?;
        let capabilities = shared.capabilities(&party, agent_of(&incoming.request)).await;
        let Some(request) = request else {
            let name = format!("{PRE_ESTABLISHED_PREFIX}{}", dialog.tag);
            let media = Media::answering(offer, None, capabilities)?;
            let mut session =
                Session::new(shared, Record::new(dialog, party, name, media, timer), mailbox, None);
            session.pre_established = Some(PreEstablished::open(&mut session)?);
            return Ok(session);
        };
        let membership = shared.request_call(&party, &request, &offer).await?;
        let media = Media::answering(offer, Some(&membership), capabilities)?;
        let record = Record::new(dialog, party, membership.call.name(), media, timer);
        let mut session = Session::new(shared, record, mailbox, Some(membership));
        session.record.told = request.indications.raised();
        Ok(session)
    }
}

impl Session {
    /// Waits until an invited client has accepted, and then joins. Returns the 200, still without its SDP.
    async fn join_when_accepted(&mut self, incoming: &Incoming) -> Result<Reply, Reply> {
        self.await_acceptance(incoming).await?;
        let Some(membership) = &self.membership else { return Err(Reply::new(480)) };
        let asks_for_floor = self.record.media.take_implicit_request(membership);
        // The record is stored with the participant, which nearly always gets the call's shared addresses.
        let client = self.record.media.remote.speech;
        if let Some(server) = self.shared.registry.shared_addresses(&membership.call.id, client).await {
            self.record.media.place(server);
        }
        let admitted = self.join(asks_for_floor, None).await?;
        self.record.media.place(admitted.server);
        self.owes_state = true;
        if admitted.is_talking {
            self.record.media.grant();
        }
        let Some(membership) = &self.membership else { return Err(Reply::new(480)) };
        let reply = Reply::new(200).warn(membership.warnings.iter().copied());
        let urgency = membership.emergency().urgency;
        self.owes_info = membership.warnings.contains(&Warning::INFO_PENDING);
        // A client that joins an emergency call without knowing of the emergency learns of it from the 200.
        let before = std::mem::replace(&mut self.record.told, urgency);
        let update = Info::of(Indications::of_change(before, urgency));
        Ok(if before == urgency || self.owes_info { reply } else { reply.part(update.write()) })
    }

    async fn await_acceptance(&mut self, incoming: &Incoming) -> Result<(), Reply> {
        let contact = self.contact();
        let mut has_rung = false;
        let Some(membership) = &mut self.membership else { return Err(Reply::new(480)) };
        loop {
            match membership.progress() {
                Progress::Ready => return Ok(()),
                Progress::Refused(reply) => return Err(reply),
                Progress::Ringing if !std::mem::replace(&mut has_rung, true) => {
                    incoming.progress(Reply::new(180).with(contact.clone()));
                }
                _ => {}
            }
            tokio::select! {
                () = incoming.cancellation.cancelled() => return Err(Reply::new(487)),
                is_member = membership.changed() => if !is_member { return Err(membership.refusal()) },
                command = self.mailbox.next() => match command {
                    DialogCommand::End => return Err(Reply::new(480)),
                    DialogCommand::Request(bye) if bye.method() == Method::Bye => {
                        drop(bye.answer(Reply::new(200)));
                        return Err(Reply::new(487));
                    }
                    command => refuse(command, Reply::new(491)),
                },
            }
        }
    }

    /// Completes a 200 to an INVITE. SDP comes first, for clients that look no further.
    pub(super) fn accept(&mut self, reply: Reply) -> Reply {
        let content = self.contact().and(self.record.timer.in_response());
        let reply = reply.with(content).first_part(self.record.media.write());
        self.refreshed = tokio::time::Instant::now();
        self.store();
        reply
    }
}
