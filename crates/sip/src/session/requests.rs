//! A client's requests within its session.

use std::ops::ControlFlow::{self, Break, Continue};

use mcptt_registry::model::from_json;
use serde_json::json;
use tokio::time::Instant;

use super::{End, Refresh, Session};
use crate::body::info::{Indications, Info};
use crate::body::mbms::Report;
use crate::body::sdp::Description;
use crate::body::{LOCATION, Parts};
use crate::call::{Declaration, session_token};
use crate::message::{Content, Method, Reply, Warning};
use crate::procedures::ALLOW;
use crate::stack::Incoming;

impl Session {
    pub(super) async fn on_request(&mut self, incoming: Incoming) -> ControlFlow<End> {
        if matches!(incoming.method(), Method::Invite | Method::Update) {
            self.await_pending().await?;
        }
        let (admitted, method) = (self.record.dialog.admit(&incoming), incoming.method());
        let before = self.record.media.remote.clone();
        let outcome = match (admitted, method) {
            (Err(reply), _) => Err(reply),
            (Ok(()), Method::Bye) => return Break(End::Bye(incoming.into())),
            (Ok(()), Method::Invite | Method::Update) => self.renegotiate(&incoming).await,
            (Ok(()), Method::Options) => Ok(Reply::new(200)),
            (Ok(()), Method::Info) => Err(Reply::new(469).field("Recv-Info", "")),
            (Ok(()), _) => Err(Reply::new(405).field("Allow", ALLOW)),
        };
        if outcome.is_ok() && self.record.media.remote != before {
            self.shared.registry.store_notes().await;
        }
        let is_accepted_invite = method == Method::Invite && outcome.is_ok();
        let acknowledgement = incoming.answer(outcome.unwrap_or_else(|refusal| refusal));
        if is_accepted_invite {
            self.acknowledgement = Some(acknowledgement);
        }
        Continue(())
    }

    /// A refresh, new addresses, or the start or the end of an emergency or imminent peril (TS 24.379 6.3.3.1).
    async fn renegotiate(&mut self, Incoming { request, .. }: &Incoming) -> Result<Reply, Reply> {
        let (parts, refresh) = (Parts::of_request(request)?, Refresh::asked(request, &self.shared.config)?);
        let (indications, offer) = (Info::read(&parts)?.indications, Description::read(&parts)?);
        let has_sdp = offer.is_some() || request.method == Method::Invite;
        if has_sdp && self.offers.is_pending() {
            return Err(Reply::new(491));
        }
        let (mut media, has_offer) = (self.record.media.clone(), offer.is_some());
        if let Some(offer) = offer {
            media.answer(offer, self.ticket.as_ref().filter(|_| self.standby.is_none()))?;
        }
        let before = std::mem::replace(&mut self.record.media, media);
        if self.record.media.remote != before.remote
            && let Err(reply) = self.amend(false).await
        {
            self.record.media = before;
            return Err(reply);
        }

        let reply = if indications == Indications::default() {
            Ok(Reply::new(200))
        } else {
            self.declare(indications, &parts, has_offer).await
        };
        if reply.is_err()
            && std::mem::replace(&mut self.record.media, before).remote != self.record.media.remote
        {
            drop(self.amend(false).await);
        }
        let (reply, allows_update) = (reply?, refresh.allows_update || self.record.refresh.allows_update);
        (self.record.refresh, self.refreshed) = (refresh, Instant::now());
        self.record.refresh.allows_update = allows_update;
        if has_sdp {
            return Ok(self.accept(reply));
        }
        self.store();
        Ok(reply.with(self.contact().and(refresh.in_response())))
    }

    /// An implicit request counts only with an upgrade (TS 24.380 14.5).
    async fn declare(
        &mut self,
        indications: Indications,
        parts: &Parts,
        has_offer: bool,
    ) -> Result<Reply, Reply> {
        let Some(ticket) = &self.ticket else {
            // Between calls there is no group to raise it in, and the client must not believe that it has.
            let raises = indications.raises_any();
            return if raises {
                Err(Reply::because(480, "the session carries no call"))
            } else {
                Ok(Reply::new(200))
            };
        };
        let location = parts.find(LOCATION).cloned();
        let is_granted =
            ticket.declare(Declaration { party: self.record.party.clone(), indications, location }).await?;
        let situation = ticket.situation();
        let may_ask = has_offer && self.record.seat.is_some() && situation.own > self.record.own;
        let asks_for_floor = may_ask && self.record.media.take_implicit_request(ticket);
        (self.record.told, self.owes_info) = (situation.urgency, !is_granted);
        let before = std::mem::replace(&mut self.record.own, situation.own);
        if before != situation.own {
            self.store();
            self.amend(asks_for_floor).await.inspect_err(|_| self.record.own = before)?;
            self.owes_state |= asks_for_floor;
        }
        Ok(Reply::new(200).warn((!is_granted).then_some(Warning::INFO_PENDING)))
    }

    /// A client may drop the floor messages that come before it has handled the 200, its Floor Granted among them.
    pub(super) async fn repeat_state(&mut self) {
        if std::mem::take(&mut self.owes_state)
            && let Some(ticket) = self.entered()
        {
            self.shared.registry.remind(&ticket.call.id, &ticket.id).await;
        }
    }

    /// Follows a 200 with warning 149, and states what has been granted (TS 24.379 6.3.3.1.18).
    pub(super) fn send_info(&mut self) {
        if std::mem::take(&mut self.owes_info) {
            let truth = Info { indications: Indications::of_state(self.record.told), ..Info::default() };
            let content = Content::default()
                .field("Info-Package", "g.3gpp.mcptt-info")
                .field("Content-Disposition", "Info-Package");
            self.shared.stack.send(&mut self.record.dialog, Method::Info, content.parts([truth.write()]));
        }
    }

    /// Stops or resumes the client's unicast (TS 24.379 14.2.3).
    pub(super) async fn on_report(
        &self,
        Report { is_listening, session, bearers }: &Report,
    ) -> Result<(), Reply> {
        let is_meant =
            |token: &str| session.as_deref().is_none_or(|session| session_token(session) == Some(token));
        let (Some(ticket), registry) =
            (self.entered().filter(|it| is_meant(&it.call.token)), &self.shared.registry)
        else {
            return Ok(());
        };
        if !is_listening {
            let bearers = Some(bearers.iter().cloned().collect()).filter(|_| !bearers.is_empty());
            registry.stop_listening(&ticket.call.id, vec![ticket.id.clone()], bearers).await;
        }
        // Hearing the general purpose subchannel has the call mapped, and stops no unicast.
        let covered = self.amend(false).await;
        if !is_listening || session.is_none() {
            return covered;
        }
        let carried = registry.bearers_of(&ticket.call.id).await;
        let tmgi = bearers.iter().find(|tmgi| carried.contains(tmgi));
        let tmgi = tmgi.ok_or_else(|| Reply::because(403, "the call has no such bearer"))?;
        let listening = from_json(json!({"tmgi": tmgi}).to_string().as_bytes())?;
        registry.set_listening(ticket.call.id.as_str(), ticket.id.as_str(), Some(listening)).await?;
        Ok(())
    }
}
