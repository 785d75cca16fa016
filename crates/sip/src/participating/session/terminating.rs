//! The server's INVITE to a member or a callee (TS 24.379 6.3.3.1.2, 10.1.1.3.2, 11.1.1.3.2).

use std::sync::Arc;

use mcptt_registry::model::Urgency;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use super::{End, Media, Record, Session, SessionTimer};
use crate::body::Parts;
use crate::body::info::{Indications, Info};
use crate::body::sdp::Description;
use crate::clients::{Client, Recipient};
use crate::controlling::{AnswerMode, Kind, Membership};
use crate::dialogs::{DialogCommand, Mailbox, Usage};
use crate::message::{Content, Method, Reply, Response, Warning};
use crate::server::Shared;
use crate::stack::Outgoing;
use crate::user_agents::agent_of;

pub(crate) struct Invitation {
    pub(crate) recipient: Recipient,
    pub(crate) mode: AnswerMode,
    /// The caller's `a=key-mgmt`.
    pub(crate) key_management: Option<String>,
    pub(crate) alert: Option<bool>,
    /// For an answer. It runs from the first INVITE.
    pub(crate) deadline: Option<Instant>,
}

/// Why an INVITE is given up.
enum Abandoned {
    /// The time is over, or the call is.
    Over,
    /// The client has rebooted or moved, and will not see it.
    Missed,
}

impl Invitation {
    pub(crate) fn spawn(self, shared: &Arc<Shared>, membership: Membership) {
        shared.stack.spawn(self.run(Arc::clone(shared), membership));
    }

    async fn run(mut self, shared: Arc<Shared>, membership: Membership) {
        let Some(membership) = self.try_pre_established(&shared, membership).await else { return };
        self.recipient = self.present_recipient(&shared);
        let (dialog, service) = shared.dialog_towards(&self.recipient);
        let party = self.recipient.party.clone();
        let peer = dialog.path.flow.peer;
        let server = shared.registry.shared_addresses(&membership.call.id, peer).await;
        let (Some(server), Ok(mailbox)) = (server, Mailbox::open(&shared, &dialog, &party, Usage::OnDemand))
        else {
            return membership.leave(Some(Reply::new(486))).await;
        };
        let capabilities = shared.capabilities(&party, None).await;
        let urgency_status = membership.urgency_status();
        let mut media = Media::offering(&membership, server, capabilities);
        media.local.key_management.clone_from(&self.key_management);
        let content = service.and(self.content(&shared, &membership, &mut media));
        let record =
            Record::new(dialog, party, membership.call.name(), media, SessionTimer::proposed(&shared.config));
        let mut session = Session::new(&shared, record, mailbox, Some(membership));
        session.record.told = urgency_status.urgency;

        match session.ring(self, &content).await {
            Ok(response) if session.take_answer(&response).await.is_ok() => session.spawn(),
            Ok(_) => {
                session.decline(Some(Reply::because(488, "the callee's answer cannot be used"))).await;
                session.finish(End::HangUp).await;
            }
            Err(refusal) => session.decline(Some(refusal)).await,
        }
    }

    fn present_recipient(&self, shared: &Shared) -> Recipient {
        shared
            .clients()
            .get(&self.recipient.party.client)
            .map_or_else(|| self.recipient.clone(), Client::recipient)
    }

    /// A client that has rebooted is invited anew once it has the answer to its REGISTER, which is when it is probed.
    fn is_missed(&self, shared: &Shared, command: &DialogCommand, has_arrived: bool) -> bool {
        let then = &self.recipient;
        let now = self.present_recipient(shared);
        match command {
            DialogCommand::Probe => now.registration != then.registration,
            DialogCommand::Moved(..) => {
                now.registration == then.registration && now.path.flow != then.path.flow && !has_arrived
            }
            _ => false,
        }
    }

    /// The callee's own setting holds unless the caller forces it, and a private call rings unless someone says otherwise.
    fn is_automatic(&self) -> bool {
        match (self.mode, self.recipient.answers_manually) {
            (AnswerMode::Forced, _)
            | (AnswerMode::Auto, None)
            | (AnswerMode::Auto | AnswerMode::Unsaid, Some(false)) => true,
            (AnswerMode::Manual, _) | (AnswerMode::Unsaid, None) | (_, Some(true)) => false,
        }
    }

    /// Gives the ticket back if no pre-established session takes the call. Connect lets the client check no
    /// privilege, so a forced answer goes by INVITE.
    async fn try_pre_established(&self, shared: &Shared, mut membership: Membership) -> Option<Membership> {
        let is_plain = self.key_management.is_none()
            && self.mode != AnswerMode::Forced
            && membership.call.kind != Kind::Duplex;
        if is_plain && self.is_automatic() {
            let dialogs = shared.dialogs().of_client(&self.recipient.party);
            for session in dialogs.iter().filter(|dialog| dialog.usage == Usage::PreEstablished) {
                let (back, returned) = oneshot::channel();
                session.tell(DialogCommand::Offer(membership.into(), back));
                membership = returned.await.ok()?;
            }
        }
        Some(membership)
    }

    fn content(&self, shared: &Shared, membership: &Membership, media: &mut Media) -> Content {
        let call = &membership.call;
        let urgency = membership.urgency_status().urgency;
        let indications =
            Indications { alert: self.alert, ..Indications::of_change(Urgency::Normal, urgency) };
        let info = describe(membership, &self.recipient.party.user, indications);
        let mode = if self.mode == AnswerMode::Forced { "Priv-Answer-Mode" } else { "Answer-Mode" };
        let info = Info {
            calling_user: info
                .calling_user
                .filter(|_| urgency > Urgency::Normal)
                .or_else(|| Some(call.caller.clone())),
            ..info
        };
        Content::default()
            .field(mode, if self.is_automatic() { "Auto" } else { "Manual" })
            .fields(
                "Resource-Priority",
                (urgency > Urgency::Normal).then(|| shared.config.resource_priority(urgency)),
            )
            .parts([media.write(), info.write()])
    }
}

/// What a request to a client says of its call. The calling user is whoever has last changed the urgency, or else the
/// caller. Some clients stop reading at the first ID that they miss.
pub(super) fn describe(membership: &Membership, user: &str, indications: Indications) -> Info {
    let call = &membership.call;
    Info {
        session_type: Some(call.kind.session_type()),
        request_uri: Some(user.into()),
        calling_user: membership.urgency_status().by.or_else(|| Some(call.caller.clone())),
        called_party: call.kind.is_private().then(|| call.called.clone()),
        calling_group: (!call.kind.is_private()).then(|| call.called.clone()),
        indications,
        is_broadcast: call.kind == Kind::Broadcast,
        ..Info::default()
    }
}

impl Session {
    /// Returns the client's 2xx, or what the caller of a private call is to be told.
    async fn ring(&mut self, mut invitation: Invitation, content: &Content) -> Result<Response, Reply> {
        let deadline = *invitation.deadline.get_or_insert(Instant::now() + self.shared.config.ring_timeout);
        loop {
            let content =
                self.contact().and(self.record.timer.in_request(&self.shared.config)).and(content.clone());
            let mut outgoing = self.shared.stack.send(&mut self.record.dialog, Method::Invite, content);
            let outcome = self.await_answer(&mut outgoing, &invitation, deadline).await;
            let Ok(response) = outcome else {
                // The caller need not wait for the end of the transaction, which may yet bring a 200.
                outgoing.cancel();
                if let Some(membership) =
                    self.membership.take_if(|_| matches!(outcome, Err(Abandoned::Missed)))
                {
                    invitation.spawn(&self.shared, membership);
                }
                self.mailbox.close();
                self.miss().await;
                self.decline(Some(Reply::because(480, "the callee has not answered"))).await;
                return Some(outgoing.outcome().await)
                    .filter(|it| it.status_code.code() < 300)
                    .map(|it| self.confirmed(it))
                    .ok_or(Reply::new(487));
            };
            return match response.status_code.code() {
                200..300 => Ok(self.confirmed(response)),
                422 if self.record.timer.raise(&response) && Instant::now() < deadline => continue,
                480 => Err(Warning::DECLINED.into()),
                603 => Err(Reply::new(603).warn([Warning::DECLINED])),
                status @ (403 | 404 | 486 | 488 | 600 | 606) => Err(Reply::new(status)),
                _ => {
                    self.miss().await;
                    Err(Reply::because(480, "the callee cannot be reached"))
                }
            };
        }
    }

    async fn await_answer(
        &mut self,
        outgoing: &mut Outgoing,
        invitation: &Invitation,
        deadline: Instant,
    ) -> Result<Response, Abandoned> {
        let membership = self.membership.as_mut().ok_or(Abandoned::Over)?;
        let mut has_arrived = false;
        loop {
            tokio::select! {
                response = outgoing.next() => match response.status_code.code() {
                    200.. => return Ok(response),
                    status => {
                        has_arrived = true;
                        if status == 180 && membership.call.kind.is_private() {
                            membership.ring().await;
                        }
                    }
                },
                is_member = membership.changed() => is_member.then_some(()).ok_or(Abandoned::Over)?,
                Some(command) = self.mailbox.preview() => if invitation.is_missed(&self.shared, command, has_arrived) {
                    return Err(Abandoned::Missed);
                },
                () = sleep_until(deadline) => return Err(Abandoned::Over),
            }
        }
    }

    fn confirmed(&mut self, response: Response) -> Response {
        self.record.dialog.confirm(&response);
        self.record.timer = self.record.timer.answered(&response, &self.shared.config);
        self.refreshed = Instant::now();
        response
    }

    /// The offer has the ports that the call's legs share. Only the answer shows if this leg needs its own.
    async fn take_answer(&mut self, response: &Response) -> Result<(), Reply> {
        self.record.media.accept(answer_in(Parts::of_response(response))?)?;
        // Behind a core, it is not known before which of several radios answers.
        if let Some(agent) = agent_of(response) {
            self.record.media.capabilities =
                Some(self.shared.capabilities(&self.record.party, Some(agent)).await);
        }
        let seated = self.join(false, None).await?;
        self.requests.is_owed = self.record.media.place(seated.server);
        Ok(())
    }

    /// A private call has no late entry, and its caller is to be told why it has failed.
    async fn miss(&self) {
        if let Some(membership) =
            self.membership.as_ref().filter(|membership| !membership.call.kind.is_private())
        {
            membership.miss().await;
        }
    }

    async fn decline(&mut self, refusal: Option<Reply>) {
        if let Some(membership) = self.membership.take() {
            membership.leave(refusal).await;
        }
    }
}

pub(super) fn answer_in(parts: Result<Parts, Reply>) -> Result<Description, Reply> {
    Description::read(&parts?)?.ok_or_else(|| Reply::new(488))
}
