//! Changes a room's alarm, and tells everyone whom that concerns (TS 24.379 6.3.3.1, 12.1.3).

use mcptt_registry::control::Rights;
use mcptt_registry::model::Urgency;

use super::alarm::Alarm;
use super::membership::UrgencyStatus;
use super::task::CallTask;
use super::{Declaration, Kind};
use crate::body::Part;
use crate::body::info::{Indications, Info};
use crate::message::{Content, Reply, Warning};
use crate::{unix_micros, unix_time};

impl CallTask {
    /// Returns whether it is granted in full.
    pub(super) async fn declare(&mut self, declaration: Declaration) -> Result<bool, Reply> {
        let rights = self.rights(&declaration.party.user).ok_or(Warning::NOT_AFFILIATED)?;
        self.adopt(None).await?;
        let alarm = self.state_after(&declaration, rights)?;
        let before = self.set_alarm(alarm, Some(&declaration)).await;
        let Declaration { party, indications, .. } = &declaration;
        if let Some(group) = self.group.as_ref().filter(|_| indications.raises_any()) {
            self.shared.affiliate_implicitly(party, group.uri());
        }
        self.notify_members(&before, Some(&declaration), false);
        Ok(self.is_granted(&declaration))
    }

    /// A refusal states the truth, so that the client can correct its own state.
    pub(super) fn state_after(
        &self,
        Declaration { party, indications, .. }: &Declaration,
        rights: Rights,
    ) -> Result<Alarm, Reply> {
        let refusal = |_| {
            Reply::because(403, "100 function not allowed due to user authorisation").part(self.state_info())
        };
        self.record.alarm.after(&party.user, rights, *indications, unix_time()).map_err(refusal)
    }

    pub(super) fn state_info(&self) -> Part {
        Info { indications: Indications::of_state(self.record.alarm.urgency()), ..Info::default() }.write()
    }

    /// Whether the state is now what a declaration has asked for.
    pub(super) fn is_granted(&self, Declaration { indications, .. }: &Declaration) -> bool {
        match (indications.raised(), self.record.alarm.urgency()) {
            (Urgency::Normal, now) => !indications.cancels(now),
            (raised, now) => raised == now,
        }
    }

    /// Stores it, and tells the other nodes and the registry. Returns the one before.
    pub(super) async fn set_alarm(&mut self, alarm: Alarm, cause: Option<&Declaration>) -> Alarm {
        let before = self.keep_alarm(alarm);
        if cause.is_some() || self.record.alarm != before {
            self.share_ledger(cause).await;
        }
        self.follow_alarm(&before).await;
        before
    }

    /// Only stores it.
    pub(super) fn keep_alarm(&mut self, alarm: Alarm) -> Alarm {
        if alarm == self.record.alarm {
            return alarm;
        } else if self.shared.has_peers {
            return self.change_ledger(|ledger| ledger.record(&alarm, unix_micros()));
        }
        let before = std::mem::replace(&mut self.record.alarm, alarm);
        self.running.needs_review = true;
        self.store();
        before
    }

    /// Gives the call the alarm's urgency, if that has changed.
    pub(super) async fn follow_alarm(&self, before: &Alarm) {
        let urgency = self.record.alarm.urgency();
        if let Some(call) = self.record.call.as_ref().filter(|_| urgency != before.urgency()) {
            self.shared.registry.set_urgency(&call.id, urgency).await;
        }
    }

    /// Tells the seats of the alarm, and invites or tells the affiliated members that have none.
    pub(super) fn notify_members(&mut self, before: &Alarm, cause: Option<&Declaration>, is_new_call: bool) {
        let urgency = self.record.alarm.urgency();
        let alert = cause.and_then(|it| it.indications.alert);
        let by = cause.map(|it| it.party.user.clone());
        let has_changed = urgency != before.urgency();
        if self.record.alarm != *before {
            for member in self.running.members.values() {
                let urgency_status = UrgencyStatus {
                    urgency,
                    own: self.record.alarm.urgency_of(&member.party.user),
                    by: by.clone(),
                    alert,
                };
                member.state.send_modify(|state| state.urgency_status = urgency_status);
            }
        }
        // A chat invites nobody, except to an emergency or imminent peril (10.1.2.4.1.1).
        let is_chat = self.record.call.as_ref().is_some_and(|call| call.kind == Kind::Chat);
        if is_chat && (urgency > before.urgency() || is_new_call && urgency > Urgency::Normal) {
            self.invite_affiliated(alert);
        }
        let has_joined =
            by.as_ref().is_some_and(|user| self.record.alarm.urgency_of(user) > before.urgency_of(user));
        let is_news = has_changed || has_joined;
        let Some(group) = self.group.as_ref().filter(|_| is_news || alert.is_some()) else { return };
        let mut recipients = self.affiliated_outside();
        // A seat hears of a change of urgency by re-INVITE, and of anything else as the others do.
        if (!has_changed || cause.is_some_and(|it| it.location.is_some())) && !is_new_call {
            let clients = self.shared.clients();
            let members = self.running.members.values();
            recipients
                .extend(members.filter_map(|member| Some(clients.get(&member.party.client)?.recipient())));
        }
        let indications =
            if is_news { Indications::of_change(before.urgency(), urgency) } else { Indications::default() };
        let indications = Indications { alert, ..indications };
        let location = cause.and_then(|it| it.location.clone());
        for recipient in
            recipients.iter().filter(|it| cause.is_none_or(|cause| cause.party.client != it.party.client))
        {
            let request_uri = Some(recipient.party.user.clone());
            let calling_group = Some(group.uri().into());
            let info =
                Info { request_uri, calling_user: by.clone(), calling_group, indications, ..Info::default() };
            self.shared.message(recipient, Content::default().parts([info.write()]).parts(location.clone()));
        }
    }
}
