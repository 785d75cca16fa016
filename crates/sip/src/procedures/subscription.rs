//! SUBSCRIBE and NOTIFY for a user's own affiliations (TS 24.379 9.2.2.2.4, RFC 6665).

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Asked;
use crate::body::info::Info;
use crate::body::presence::Presence;
use crate::clients::{Access, By, Client, Party};
use crate::dialogs::{Entry, Mailbox, Order, Usage, refuse};
use crate::message::fields::head;
use crate::message::{Content, Fields, Method, Reply};
use crate::server::Shared;
use crate::stack::{Dialog, Incoming, Outgoing};
use crate::{maybe, unix_time};

/// Under which the registry keeps them.
pub(crate) const NOTES: &str = "subscriptions";

/// RFC 3856 6.4.
const DEFAULT_EXPIRES: u32 = 3600;

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[expect(clippy::unsafe_derive_deserialize, reason = "it is within `select!`")]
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
        for former in former.iter().filter(|it| it.usage == Usage::Subscription && !is_fetch) {
            // Behind a core it may be another radio's.
            if party.access == Access::BehindCore {
                former.tell(Order::Probe);
            } else {
                former.end();
            }
        }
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
        let (mut p_id, mut pending) = (None, None::<Outgoing>);
        let reason = loop {
            let left = self.expires.saturating_sub(unix_time());
            if left == 0 {
                break Some("timeout");
            } else if pending.is_none() && std::mem::take(&mut is_due) {
                pending = Some(self.notify(shared, &format!("active;expires={left}"), p_id.take()));
            }
            tokio::select! {
                () = tokio::time::sleep(Duration::from_secs(left.min(3600))) => {}
                response = maybe(pending.as_mut().map(Outgoing::outcome)) => match response.status_code.code() {
                    // RFC 6665 4.2.2. A radio that is only out of reach for a while keeps its subscription.
                    404 | 405 | 410 | 416 | 480..=485 | 489 | 501 | 604 => break None,
                    _ => pending = None,
                },
                order = mailbox.next() => match order {
                    Order::End => break Some("noresource"),
                    Order::Notify(id) => (is_due, p_id) = (true, id.or(p_id)),
                    Order::Probe => is_due = true,
                    Order::Moved(from, to) if self.dialog.path.flow == from => (self.dialog.path.flow, pending, is_due) = (to, None, true),
                    Order::Request(incoming) if incoming.method() == Method::Subscribe => {
                        if self.resubscribe(shared, *incoming).await {
                            (pending, is_due) = (None, true);
                        }
                    }
                    order => refuse(order, Reply::new(405).field("Allow", "SUBSCRIBE")),
                },
            }
            mailbox.follow(&self.dialog);
        };
        drop(mailbox);
        if let Some(reason) = reason {
            self.notify(shared, &format!("terminated;reason={reason}"), None);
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

    fn notify(&mut self, shared: &Shared, state: &str, p_id: Option<String>) -> Outgoing {
        let Party { user, .. } = &self.party;
        let describe =
            |it: &Client| (it.id.clone().unwrap_or_else(|| it.party.client.clone()), it.groups.clone());
        let clients = shared.clients().find(By::User, user).map(describe).collect();
        let body = Presence { entity: Some(user.clone()), clients, p_id }.write(true);
        let content =
            self.contact(shared).field("Event", &self.event).field("Subscription-State", state).parts([body]);
        let outgoing = shared.stack.send(&mut self.dialog, Method::Notify, content);
        shared.registry.notes().put(NOTES, &self.dialog.tag, self);
        outgoing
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
    pub(crate) fn notify(&self, user: &str) {
        // A full queue has such an order already, and each NOTIFY has the whole state.
        for subscription in self.subscriptions(user) {
            subscription.tell(Order::Notify(None));
        }
    }

    pub(super) fn subscriptions(&self, user: &str) -> Vec<Entry> {
        let parties: Vec<_> =
            self.clients().find(By::User, user).map(|client| client.party.clone()).collect();
        let dialogs = parties.iter().flat_map(|party| self.dialogs().of_client(party));
        dialogs.filter(|it| it.usage == Usage::Subscription).collect()
    }
}
