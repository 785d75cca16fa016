//! A request for a call: who may make it, the call's start, and its invitations (TS 24.379 10.1.1.4, 10.1.2.4, 11.1.1.4).

use std::collections::HashSet;
use std::sync::Arc;

use mcptt_registry::control::{Rights, Talkgroup};
use mcptt_registry::model::{Id, Urgency, from_json};
use serde_json::json;

use super::alarm::Alarm;
use super::room::Room;
use super::ticket::{Progress, Ticket, ended};
use super::{AnswerMode, Call, Declaration, Goal, Kind, Wish};
use crate::body::info::{Indications, SessionType};
use crate::body::sdp::{Codec, Description};
use crate::clients::{By, Client, Party, Recipient};
use crate::message::fields::user_part;
use crate::message::{Reply, Warning};
use crate::session::Invitation;
use crate::{random, unix_time};

impl Room {
    pub(super) async fn ask(
        &mut self,
        (party, wish, mut offer): (Party, Wish, Description),
    ) -> Result<Ticket, Reply> {
        let declaration =
            Declaration { party, indications: wish.indications.without_cancellations(), location: None };
        let (party, id) = (&declaration.party, seat_id(&declaration.party.user));
        let (kind, called, rights) = self.authorise(&declaration, &wish.goal, &offer)?;
        self.judge(&declaration, rights)?;
        if !wish.is_proven
            && self.running.seats.values().any(|it| it.has_entered && it.party.client == party.client)
        {
            return Err(Reply::new(401));
        }
        self.adopt(Some((&party.user, &offer.codec))).await?;

        let (alarm, is_new) = (self.judge(&declaration, rights)?, self.record.call.is_none());
        let mut invitees = Vec::new();
        if let Some(running) = &self.record.call {
            offer.clone().choose(&running.codec)?;
        } else {
            match self.invitees(kind, &called, party, rights) {
                Ok(found) => invitees = found,
                // There is no call, and an emergency all the same.
                Err(refusal) if declaration.indications == Indications::default() => return Err(refusal),
                Err(refusal) => return self.declare(declaration).await.and(Err(refusal.part(self.truth()))),
            }
            let (name, codec) =
                (self.record.group.as_ref().map_or("private", Id::as_str), offer.codec.clone());
            let call = Call {
                id: unique_id(name),
                token: random(),
                kind,
                caller: party.user.clone(),
                called,
                codec,
                is_adopted: false,
            };
            self.start(call, &id, alarm.urgency()).await?;
            self.running.is_inviting = kind != Kind::Chat;
        }

        let before = self.set_alarm(alarm).await;
        let progress = if is_new && self.running.is_inviting { Progress::Inviting } else { Progress::Ready };
        let mut ticket = self.seat(id.clone(), party.clone(), progress).ok_or_else(ended)?;
        self.running.seats.entry(id).and_modify(|seat| seat.has_asked = true);
        let mode = if let Goal::User(_, mode) = wish.goal { mode } else { AnswerMode::Auto };
        let key_management = offer.key_management.take().filter(|_| kind.is_private());
        for invitee in invitees {
            self.invite(invitee, (mode, key_management.clone()), declaration.indications.alert);
        }
        self.spread(&before, Some(&declaration), is_new);
        let is_joining = !is_new && kind == Kind::Prearranged && matches!(wish.goal, Goal::Group { .. });
        ticket.warnings.extend(is_joining.then_some(Warning::SESSION_EXISTS));
        ticket.warnings.extend((!self.is_granted(&declaration)).then_some(Warning::INFO_PENDING));
        Ok(ticket)
    }

    /// Returns the kind of call that it would start, whom that is to, and the user's rights.
    fn authorise(
        &self,
        Declaration { party, indications, .. }: &Declaration,
        goal: &Goal,
        offer: &Description,
    ) -> Result<(Kind, String, Rights), Reply> {
        let running = self.record.call.as_ref();
        let (claimed, is_broadcast) = match goal {
            Goal::User(callee, _) => {
                let kind = if offer.floor.is_some() { Kind::Private } else { Kind::Duplex };
                return Ok((kind, callee.clone(), Rights::default()));
            }
            Goal::Session(token) => match running.filter(|call| call.token == *token) {
                None => return Err(Reply::because(404, "the call has ended")),
                Some(call) if !call.kind.is_private() => (None, false),
                Some(call) if [&call.caller, &call.called].contains(&&party.user) => {
                    return Ok((call.kind, call.called.clone(), Rights::default()));
                }
                Some(_) => return Err(Warning::MAY_NOT_JOIN.into()),
            },
            Goal::Group { claimed, is_broadcast, .. } => (*claimed, *is_broadcast),
        };
        let group = self.group.as_ref().ok_or(Warning::GROUP_UNKNOWN)?;
        let kind = match (group.is_chat(), claimed) {
            (true, Some(SessionType::Prearranged)) => return Err(Warning::IS_CHAT.into()),
            (false, Some(SessionType::Chat)) => return Err(Warning::IS_PREARRANGED.into()),
            _ if is_broadcast => Kind::Broadcast,
            (true, _) => Kind::Chat,
            (false, _) => Kind::Prearranged,
        };
        let is_affiliated =
            self.shared.clients().get(&party.client).is_some_and(|it| it.groups.contains(group.uri()));
        let is_implicit = group.is_chat() || indications.raised() > Urgency::Normal;
        let rights = group.rights(&party.user).filter(|_| is_affiliated || is_implicit);
        Ok((kind, group.uri().into(), rights.ok_or(Warning::NOT_AFFILIATED)?))
    }

    /// A group has one call, or two of its members could talk at once. So one that the API has made is joined. Its codec
    /// is that of the first to do so.
    pub(super) async fn adopt(&mut self, first: Option<(&str, &Codec)>) -> Result<(), Reply> {
        let (caller, codec) = first.map_or_else(
            || (self.shared.config.identity(), Codec::amr_wb(104)),
            |(user, codec)| (user.into(), codec.clone()),
        );
        if let Some(call) = &mut self.record.call {
            if first.is_some() && call.is_adopted && self.running.seats.is_empty() {
                *call = Call { caller, codec, ..Call::clone(call) }.into();
                self.store();
            }
            return Ok(());
        }
        let (Some(group), registry) = (&self.group, &self.shared.registry) else { return Ok(()) };
        let Some(id) = registry.call_of(group.id()).await else { return Ok(()) };
        let Some(roster) = registry.roster(&id).await else { return Ok(()) };
        if roster.is_remote {
            return Err(Warning::GROUP_UNKNOWN.into());
        } else if roster.urgency > self.record.alarm.urgency() {
            self.record.alarm = Alarm::by_operator(roster.urgency, unix_time());
        } else if roster.urgency < self.record.alarm.urgency() {
            registry.set_urgency(&id, self.record.alarm.urgency()).await;
        }
        let kind = if group.is_chat() { Kind::Chat } else { Kind::Prearranged };
        let call =
            Call { id, token: random(), kind, caller, called: group.uri().into(), codec, is_adopted: true };
        self.attach(call.into()).await;
        self.store();
        Ok(())
    }

    fn invitees(
        &self,
        kind: Kind,
        target: &str,
        caller: &Party,
        rights: Rights,
    ) -> Result<Vec<Recipient>, Reply> {
        if kind == Kind::Chat {
            return Ok(Vec::new());
        } else if rights.receive_only {
            return Err(Warning::MAY_NOT_INITIATE.into());
        }
        let invitees: Vec<_> = if kind.is_private() {
            let clients = self.shared.clients();
            clients
                .find(By::User, target)
                .filter(|it| it.party.user != caller.user)
                .map(Client::recipient)
                .collect()
        } else {
            self.outsiders().into_iter().filter(|it| it.party.client != caller.client).collect()
        };
        if invitees.is_empty() { Err(Reply::because(480, "nobody can be invited")) } else { Ok(invitees) }
    }

    /// The affiliated clients without a seat.
    pub(super) fn outsiders(&self) -> Vec<Recipient> {
        let Some(group) = &self.group else { return Vec::new() };
        let seated: HashSet<_> = self.running.seats.values().map(|seat| &seat.party.client).collect();
        let clients = self.shared.clients();
        let members =
            clients.find(By::Group, group.uri()).filter(|it| group.rights(&it.party.user).is_some());
        members.filter(|it| !seated.contains(&it.party.client)).map(Client::recipient).collect()
    }

    /// The room is stored first, so that no crash leaves a call that nothing would end.
    async fn start(&mut self, call: Call, initiator: &Id, urgency: Urgency) -> Result<(), Reply> {
        let mut new = json!({"id": call.id, "group": self.record.group, "urgency": urgency});
        match call.kind {
            Kind::Broadcast => (new["kind"], new["initiator"]) = ("broadcast".into(), json!(initiator)),
            Kind::Private => new["kind"] = "private".into(),
            Kind::Duplex => {
                let policy =
                    json!({"mode": "multi", "max_talkers": 2, "timers": {"t1": "8760h", "t2": "8760h"}});
                (new["kind"], new["policy"]) = ("private".into(), policy);
            }
            Kind::Prearranged | Kind::Chat => {}
        }
        let (new, call) = (from_json(new.to_string().as_bytes())?, Arc::new(call));
        self.record.call = Some(Arc::clone(&call));
        self.store();
        self.shared.registry.create_call(new).await.inspect_err(|_| self.detach())?;
        self.attach(call).await;
        Ok(())
    }

    pub(super) fn invite(
        &mut self,
        recipient: Recipient,
        (mode, key_management): (AnswerMode, Option<String>),
        alert: Option<bool>,
    ) {
        if let Some(ticket) =
            self.seat(seat_id(&recipient.party.user), recipient.party.clone(), Progress::Ready)
        {
            let invitation = Invitation { recipient, mode, key_management, alert };
            self.shared.stack.spawn(invitation.run(Arc::clone(&self.shared), ticket));
        }
    }

    pub(super) fn ring(&self) {
        let is_private = self.record.call.as_ref().is_some_and(|call| call.kind.is_private());
        for caller in self.running.seats.values().filter(|_| is_private) {
            let ring = |progress: &mut Progress| {
                matches!(progress, Progress::Inviting).then(|| *progress = Progress::Ringing)
            };
            caller.news.send_if_modified(|news| ring(&mut news.progress).is_some());
        }
    }

    /// A member whose radio has rebooted would else stay deaf for as long as the call lasts.
    pub(super) fn invite_again(&mut self, id: &Id) {
        let Some(client) = self.running.seats.get(id).map(|seat| seat.party.client.clone()) else { return };
        self.unseat(id);
        let uri = self.group.as_ref().map(Talkgroup::uri);
        if uri.is_some_and(|uri| self.shared.clients().get(&client).is_some_and(|it| it.groups.contains(uri)))
        {
            self.follow_affiliation(&client, true);
        }
    }

    /// Late entry, and the removal of a member that gives up its affiliation.
    pub(super) fn follow_affiliation(&mut self, client: &str, is_affiliated: bool) {
        let seats = self.running.seats.iter().filter(|(_, seat)| seat.party.client == client);
        let seats: Vec<_> = seats.map(|(id, _)| id.clone()).collect();
        let invites = self
            .record
            .call
            .as_ref()
            .is_some_and(|call| call.kind != Kind::Chat || self.record.alarm.urgency() > Urgency::Normal);
        let recipient = self.shared.clients().get(client).map(Client::recipient);
        if !is_affiliated {
            for id in &seats {
                self.unseat(id);
            }
        } else if let Some(recipient) = recipient.filter(|_| invites && seats.is_empty()) {
            self.invite(recipient, (AnswerMode::Auto, None), None);
        }
    }
}

fn seat_id(user: &str) -> Id {
    unique_id(user_part(user).unwrap_or("user"))
}

/// As much of a name as an ID can have, so that people can read it, and a suffix.
fn unique_id(name: &str) -> Id {
    let name: String =
        name.chars().filter(|it| it.is_ascii_alphanumeric() || "._~-".contains(*it)).take(64).collect();
    format!("{name}-{}", &random()[..12]).parse().expect("it has only an ID's characters")
}
