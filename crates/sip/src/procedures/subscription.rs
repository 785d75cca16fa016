//! SUBSCRIBE and NOTIFY for a user's own affiliations (TS 24.379 9.2.2.2.4, RFC 6665).

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Asked;
use crate::body::info::Info;
use crate::body::presence::Presence;
use crate::clients::{By, Client, Party};
use crate::dialogs::{Entry, Mailbox, Order, Usage, refuse};
use crate::message::fields::head;
use crate::message::{Content, Fields, Method, Reply};
use crate::server::Shared;
use crate::stack::{Dialog, Incoming};
use crate::unix_time;

/// Under which the registry keeps them.
pub(crate) const NOTES: &str = "subscriptions";

/// RFC 3856 6.4.
const DEFAULT_EXPIRES: u32 = 3600;

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Subscription {
    dialog: Dialog,
    party: Party,
    /// With its `id`, which each NOTIFY repeats.
    event: String,
    /// In seconds since 1970.
    expires: u64,
}

impl Asked<'_> {
    /// A client has one subscription. One that starts again has forgotten the last, which might never expire.
    pub(super) fn subscribe(&self) -> Result<(Subscription, Mailbox), Reply> {
        let (info, event) =
            (Info::read(&self.parts)?, self.incoming.request.field("Event").unwrap_or_default());
        if !head(event).eq_ignore_ascii_case("presence") {
            return Err(Reply::new(489).field("Allow-Events", "presence"));
        }
        let (party, dialog) = (self.sender(&info, None)?, Dialog::of(self.incoming));
        if info.request_uri.is_some_and(|user| user != party.user) {
            return Err(Reply::because(403, "only one's own affiliations can be watched"));
        }
        let former = self.shared.dialogs().of_client(&party);
        let mailbox = Mailbox::open(self.shared, &dialog, &party, Usage::Subscription)?;
        let is_fetch = self.incoming.request.seconds("Expires") == Some(0);
        former.iter().filter(|it| it.usage == Usage::Subscription && !is_fetch).for_each(Entry::end);
        Ok((Subscription { dialog, party, event: event.into(), expires: 0 }, mailbox))
    }
}

impl Subscription {
    pub(super) async fn start(mut self, shared: &Arc<Shared>, incoming: Incoming, mailbox: Mailbox) {
        self.refresh(shared, incoming).await;
        self.run(shared, mailbox, true).await;
    }

    pub(crate) fn resume(mut self, shared: &Arc<Shared>) {
        self.dialog.resume();
        let Ok(mailbox) = Mailbox::open(shared, &self.dialog, &self.party, Usage::Subscription) else {
            return;
        };
        let shared = Arc::clone(shared);
        Arc::clone(&shared.stack).spawn(async move { self.run(&shared, mailbox, false).await });
    }

    async fn run(mut self, shared: &Shared, mut mailbox: Mailbox, mut is_due: bool) {
        let mut p_id = None;
        let reason = loop {
            let left = self.expires.saturating_sub(unix_time());
            if left == 0 {
                break Some("timeout");
            } else if is_due && !self.notify(shared, &format!("active;expires={left}"), p_id.take()).await {
                break None;
            }
            let Ok(order) = tokio::time::timeout(Duration::from_secs(left.min(3600)), mailbox.next()).await
            else {
                is_due = false;
                continue;
            };
            is_due = match order {
                Order::End => break Some("deactivated"),
                Order::Notify(id) => {
                    p_id = id;
                    true
                }
                Order::Moved(from, to) if self.dialog.path.flow == from => {
                    self.dialog.path.flow = to;
                    true
                }
                Order::Request(incoming) if incoming.method() == Method::Subscribe => {
                    self.resubscribe(shared, *incoming).await
                }
                order => {
                    refuse(order, Reply::new(405).field("Allow", "SUBSCRIBE"));
                    false
                }
            };
            mailbox.follow(&self.dialog);
        };
        drop(mailbox);
        if let Some(reason) = reason {
            self.notify(shared, &format!("terminated;reason={reason}"), None).await;
        }
        if !shared.stack.is_stopped() {
            shared.registry.notes().delete(NOTES, &self.dialog.tag);
        }
    }

    async fn resubscribe(&mut self, shared: &Shared, incoming: Incoming) -> bool {
        if let Err(reply) = self.dialog.admit(&incoming) {
            drop(incoming.answer(reply));
            return false;
        }
        self.refresh(shared, incoming).await;
        true
    }

    async fn refresh(&mut self, shared: &Shared, incoming: Incoming) {
        let expires = incoming.request.seconds("Expires").unwrap_or(DEFAULT_EXPIRES);
        self.expires = unix_time() + u64::from(expires);
        shared.registry.notes().put(NOTES, &self.dialog.tag, self);
        shared.registry.store_notes().await;
        drop(incoming.answer(Reply::new(200).field("Expires", expires).with(self.contact(shared))).await);
    }

    /// Returns whether the subscription stands (RFC 6665 4.2.2). It outlasts a radio that is out of reach for a while.
    async fn notify(&mut self, shared: &Shared, state: &str, p_id: Option<String>) -> bool {
        let Party { user, .. } = &self.party;
        let describe =
            |it: &Client| (it.id.clone().unwrap_or_else(|| it.party.client.clone()), it.groups.clone());
        let clients = shared.clients().find(By::User, user).map(describe).collect();
        let body = Presence { entity: Some(user.clone()), clients, p_id }.write(true);
        let content =
            self.contact(shared).field("Event", &self.event).field("Subscription-State", state).parts([body]);
        let mut outgoing = shared.stack.send(&mut self.dialog, Method::Notify, content);
        shared.registry.notes().put(NOTES, &self.dialog.tag, self);
        !matches!(
            outgoing.outcome().await.status_code.code(),
            404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604
        )
    }

    fn contact(&self, shared: &Shared) -> Content {
        Content::default().field(
            "Contact",
            format_args!("<{}>", shared.stack.uri("participating", self.dialog.path.flow.transport)),
        )
    }
}

impl Shared {
    /// Tells each subscription of a user that its affiliations have changed.
    pub(crate) fn notify(&self, user: &str, p_id: Option<&str>) {
        let parties: Vec<_> =
            self.clients().find(By::User, user).map(|client| client.party.clone()).collect();
        let dialogs = parties.iter().flat_map(|party| self.dialogs().of_client(party));
        // A full queue has such an order already, and each NOTIFY has the whole state.
        dialogs
            .filter(|it| it.usage == Usage::Subscription)
            .for_each(|it| _ = it.tell(Order::Notify(p_id.map(Into::into))));
    }
}
