//! Joins to the registry's call those who are ready, many in one commit.

use std::collections::HashMap;
use std::sync::Arc;

use mcptt_registry::control::Entrant;
use mcptt_registry::model::Id;

use super::Kind;
use super::peers::Response;
use super::room::Room;
use super::ticket::Progress;

impl Room {
    pub(super) async fn admit(&mut self) {
        let Some(call) = self.record.call.clone() else { return self.running.entrants.clear() };
        let running = &mut self.running;
        running.entrants.retain(|(entrant, _)| running.seats.contains_key(&entrant.id));
        if running.entrants.is_empty() {
            return;
        }
        // Whoever has asked for the call goes first, so that its implicit request finds the floor free.
        let is_invited =
            |(entrant, _): &(Entrant, _)| running.seats.get(&entrant.id).is_some_and(|seat| !seat.has_asked);
        running.entrants.sort_by_key(is_invited);
        if running.is_inviting {
            running.is_inviting = running.entrants.iter().all(is_invited);
            self.let_callers_in();
            if self.running.is_inviting {
                if !std::mem::replace(&mut self.running.has_accepted, true) {
                    self.respond(Response::Accepted).await;
                }
                return;
            }
        }
        self.displace(call.kind);
        self.remove_leavers().await;

        let (entrants, answers): (Vec<_>, Vec<_>) =
            std::mem::take(&mut self.running.entrants).into_iter().unzip();
        let ids: Vec<_> = entrants.iter().map(|entrant| entrant.id.clone()).collect();
        let outcomes = self.shared.registry.join_all(&call.id, entrants).await;
        for ((id, answer), outcome) in ids.iter().zip(answers).zip(outcomes) {
            if let Some(seat) = self.running.seats.get_mut(id).filter(|_| outcome.is_ok()) {
                seat.has_entered = true;
                let party = seat.party.clone();
                self.group.as_ref().inspect(|group| self.shared.affiliate_implicitly(&party, group.uri()));
                self.announce(party.client);
            }
            drop(answer.send(outcome.map_err(Into::into)));
        }
        let mut entered = self.running.seats.values().filter(|seat| seat.has_entered);
        self.running.has_had_company |= entered.nth(1).is_some();
    }

    /// Someone has accepted.
    pub(super) fn let_callers_in(&self) {
        for seat in self.running.seats.values().filter(|seat| seat.has_asked) {
            seat.news.send_modify(|news| news.progress = Progress::Ready);
        }
    }

    /// A client has one seat, and in a private call so has a user. One that enters again has lost its former dialog,
    /// and the callee's other clients stop ringing.
    fn displace(&mut self, kind: Kind) {
        let holder = |id: &Id| {
            self.running
                .seats
                .get(id)
                .map(|it| if kind.is_private() { &it.party.user } else { &it.party.client })
        };
        let winners: HashMap<_, _> =
            self.running.entrants.iter().rev().map(|(it, _)| (holder(&it.id), &it.id)).collect();
        let losers = self
            .running
            .seats
            .keys()
            .filter(|id| winners.get(&holder(id)).is_some_and(|winner| winner != id));
        for id in losers.cloned().collect::<Vec<_>>() {
            self.unseat(&id);
        }
        self.running.entrants.retain(|(entrant, _)| self.running.seats.contains_key(&entrant.id));
    }

    /// Tells a client of the call's bearers.
    pub(super) fn announce(&self, client: String) {
        if !self.running.bearers.is_empty() {
            let (shared, bearers) = (Arc::clone(&self.shared), Arc::clone(&self.running.bearers));
            self.shared.stack.spawn(async move { shared.announce(&client, &bearers).await });
        }
    }
}
