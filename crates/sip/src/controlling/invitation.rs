//! Whom a room invites: at a call's start, and later (TS 24.379 10.1.1.4.1, 11.1.1.4.1).

use std::collections::HashSet;

use mcptt_registry::control::Talkgroup;
use mcptt_registry::model::{Id, Urgency};

use super::membership::Progress;
use super::task::CallTask;
use super::{AnswerMode, Kind, member_id};
use crate::clients::{By, Client, Party, Recipient};
use crate::participating::session::Invitation;

impl CallTask {
    /// Those of this node, at a call's start.
    pub(super) fn invitees(&self, kind: Kind, target: &str, caller: &Party) -> Vec<Recipient> {
        match kind {
            Kind::Chat => Vec::new(),
            Kind::Private | Kind::Duplex => {
                let clients = self.shared.clients();
                clients
                    .find(By::User, target)
                    .filter(|it| it.party.user != caller.user)
                    .map(Client::recipient)
                    .collect()
            }
            Kind::Prearranged | Kind::Broadcast => {
                self.affiliated_outside().into_iter().filter(|it| it.party.client != caller.client).collect()
            }
        }
    }

    /// The affiliated clients without a seat.
    pub(super) fn affiliated_outside(&self) -> Vec<Recipient> {
        let Some(group) = &self.group else { return Vec::new() };
        let joined: HashSet<_> = self.running.members.values().map(|member| &member.party.client).collect();
        let clients = self.shared.clients();
        let members =
            clients.find(By::Group, group.uri()).filter(|it| group.rights(&it.party.user).is_some());
        members.filter(|it| !joined.contains(&it.party.client)).map(Client::recipient).collect()
    }

    pub(super) fn invite(
        &mut self,
        recipient: Recipient,
        (mode, key_management): (AnswerMode, Option<String>),
        alert: Option<bool>,
    ) {
        if let Some(membership) =
            self.add_member(member_id(&recipient.party.user), recipient.party.clone(), Progress::Ready)
        {
            Invitation { recipient, mode, key_management, alert, deadline: None }
                .spawn(&self.shared, membership);
        }
    }

    pub(super) fn invite_affiliated(&mut self, alert: Option<bool>) {
        self.running.has_invited = true;
        for recipient in self.affiliated_outside() {
            self.invite(recipient, (AnswerMode::Auto, None), alert);
        }
    }

    /// For a call that has started on another node while this one was down or cut off.
    pub(super) async fn catch_up(&mut self) {
        drop(self.adopt(None).await);
        let is_due = self.record.call.as_ref().is_some_and(|call| !call.is_adopted) && self.invites();
        if !std::mem::replace(&mut self.running.has_invited, self.record.call.is_some()) && is_due {
            self.invite_affiliated(None);
        }
    }

    fn invites(&self) -> bool {
        let is_urgent = self.record.emergency.urgency() > Urgency::Normal;
        self.record.call.as_ref().is_some_and(|call| call.kind != Kind::Chat || is_urgent)
    }

    pub(super) fn ring(&self) {
        let is_private = self.record.call.as_ref().is_some_and(|call| call.kind.is_private());
        for caller in self.running.members.values().filter(|_| is_private) {
            let ring = |progress: &mut Progress| {
                matches!(progress, Progress::Inviting).then(|| *progress = Progress::Ringing)
            };
            caller.state.send_if_modified(|state| ring(&mut state.progress).is_some());
        }
    }

    /// A member whose radio has rebooted would else stay deaf for as long as the call lasts.
    pub(super) fn invite_again(&mut self, id: &Id) {
        let Some(client) = self.running.members.get(id).map(|member| member.party.client.clone()) else {
            return;
        };
        self.remove_member(id);
        let uri = self.group.as_ref().map(Talkgroup::uri);
        if uri.is_some_and(|uri| self.shared.clients().get(&client).is_some_and(|it| it.groups.contains(uri)))
        {
            self.follow_affiliation(&client, true);
        }
    }

    pub(super) fn note_missed(&mut self, id: &Id) {
        self.running.missed.extend(self.running.members.get(id).map(|member| member.party.client.clone()));
        self.remove_member(id);
    }

    /// One that has declined or left is not called back.
    pub(super) fn invite_if_missed(&mut self, client: &str) {
        if self.running.missed.remove(client) {
            self.follow_affiliation(client, true);
        }
    }

    /// Late entry, and the removal of a member that gives up its affiliation.
    pub(super) fn follow_affiliation(&mut self, client: &str, is_affiliated: bool) {
        let members = self.running.members.iter().filter(|(_, member)| member.party.client == client);
        let members: Vec<_> = members.map(|(id, _)| id.clone()).collect();
        let recipient = self.shared.clients().get(client).map(Client::recipient);
        if !is_affiliated {
            self.running.missed.remove(client);
            for id in &members {
                self.remove_member(id);
            }
        } else if let Some(recipient) = recipient.filter(|_| self.invites() && members.is_empty()) {
            self.invite(recipient, (AnswerMode::Auto, None), None);
        }
    }
}
