//! What a dispatcher may do to other users' requests and grants.

use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Field, Message, Purpose, RevokeCause};

use super::{Call, Refused};
use crate::Event;
use crate::grant::Grant;
use crate::request::{Request, Requester};

/// The Queued Floor Requests Result (8.2.3.25).
#[derive(Debug, Clone, Copy)]
pub(crate) enum Outcome {
    Removed = 0,
    NotAuthorised = 1,
    QueueEmpty = 2,
    NoneQueued = 3,
    SomeRemoved = 5,
}

impl Call {
    /// Queued Floor Requests (6.3.5.4.12, 6.3.4.4.13). A message without a list means every queued user.
    pub(super) fn cancel_queued(
        &mut self,
        now: Instant,
        from: &Requester,
        message: &Message,
    ) -> Result<(), Refused> {
        if message.purpose() != Some(Purpose::CANCEL_REQUEST) {
            return Err(Refused::NoProcedure);
        }
        let sender = self.member_mut(from.participant)?.settings.clone();
        if !sender.dispatcher {
            self.report_cancel(from, Outcome::NotAuthorised, Vec::new());
            return Ok(());
        }
        let was_empty = self.queue.entries().is_empty();
        let listed = message.queued_users();
        let is_user = |request: &Request, user: &String| *request.identity.user == **user;
        let removed = self
            .queue
            .remove(|request| listed.is_none_or(|users| users.iter().any(|user| is_user(request, user))));
        for request in &removed {
            if self.member_mut(request.from.participant)?.settings.is_early() {
                self.out.deny(request, DenyCause::OTHER);
            } else {
                let by = (!sender.anonymous).then(|| Field::UserId(sender.user.to_string()));
                self.out.queued_requests(&request.from, Purpose::CANCEL_NOTIFICATION, by);
                self.out.event(Event::Denied { who: request.into(), cause: DenyCause::OTHER });
            }
        }
        let is_missed = |user: &&String| !removed.iter().any(|request| is_user(request, user));
        let missed: Vec<_> = listed.unwrap_or_default().iter().filter(is_missed).cloned().collect();
        let outcome = match (removed.is_empty(), missed.is_empty()) {
            _ if was_empty => Outcome::QueueEmpty,
            (true, _) => Outcome::NoneQueued,
            (false, true) => Outcome::Removed,
            (false, false) => Outcome::SomeRemoved,
        };
        self.report_cancel(from, outcome, missed);
        self.settle(now);
        Ok(())
    }

    fn report_cancel(&mut self, to: &Requester, outcome: Outcome, missed: Vec<String>) {
        let missed = (!missed.is_empty()).then_some(Field::QueuedUsers(missed));
        let fields = missed.into_iter().chain([Field::QueuedRequestsResult(outcome as u16)]);
        self.out.queued_requests(to, Purpose::CANCEL_RESULT, fields);
    }

    /// Floor Revoke Request (6.3.5.4.15, 6.3.4.4.16), which has no answer. An anonymous talker is named by its SSRC.
    pub(super) fn revoke_for(
        &mut self,
        now: Instant,
        from: &Requester,
        message: &Message,
    ) -> Result<(), Refused> {
        if !self.member_mut(from.participant)?.settings.dispatcher {
            return Err(Refused::NotAuthorised);
        }
        let is_meant = |Grant { request: Request { identity, .. }, ssrc, .. }: &Grant| {
            message.revoke_target() == Some(&identity.user)
                || identity.is_anonymous && message.audio_ssrc() == Some(*ssrc)
        };
        let found = self.revoke_each(now, is_meant, RevokeCause::BY_ANOTHER_CLIENT);
        self.settle(now);
        found.then_some(()).ok_or(Refused::NotTalking)
    }
}
