//! Binds the sender of a request to a client and a user (TS 24.379 7.3), and undoes that.

use std::sync::Arc;

use super::InitialRequest;
use crate::body::info::Info;
use crate::clients::{Access, By, Client, Party};
use crate::dialogs::{DialogCommand, DialogHandle, Topic};
use crate::identity::Proof;
use crate::message::fields::param;
use crate::message::{Fields, Reply, Warning};
use crate::server::Shared;
use crate::stack::{Incoming, Path, Transport};
use crate::unix_time;
use crate::user_agents::agent_of;

/// The longest registration without a core, in seconds. A client that never registers is kept at least as long.
pub(super) const MAX_EXPIRES: u32 = 3600;

impl InitialRequest<'_> {
    pub(super) fn access(&self) -> Access {
        match self.origin.proof {
            Proof::Asserted => Access::BehindCore,
            _ if self.origin.is_behind_nat => Access::BehindNat,
            _ => Access::Direct,
        }
    }

    /// Guards what could cut a user off, for which a source address is too little, since it can be forged.
    pub(super) fn require_authentication(&self) -> Result<(), Reply> {
        let is_proven = self.origin.proof != Proof::Address;
        if is_proven { Ok(()) } else { Err(self.shared.challenge(self.incoming.flow, false)) }
    }

    /// The way to the sender outside a dialog.
    pub(super) fn path(&self) -> Path {
        let Incoming { ref request, flow, .. } = *self.incoming;
        match self.access() {
            Access::BehindCore => Path { flow, target: self.origin.impu.clone(), routes: Vec::new() },
            _ => Path::back(request, flow, "Path"),
        }
    }

    pub(super) fn instance(&self) -> Option<String> {
        param(self.incoming.request.address("Contact")?.params, "+sip.instance").map(Into::into)
    }

    /// The sender among the clients of its identity, by the surest sign that the request gives. A REGISTER may come from a
    /// second radio on the same host, so it passes `by_host: false`.
    pub(super) fn find_client(&self, info: &Info, by_host: bool) -> Option<Arc<Client>> {
        let clients = self.shared.clients();
        let path = self.path();
        let instance = self.instance();
        let is_behind_core = self.access() == Access::BehindCore;
        let own = clients.find(By::Identity, &self.origin.impu);
        let alike = own.filter(|it| (it.party.access == Access::BehindCore) == is_behind_core);
        let is_same = |ours: &Option<String>, theirs: &Option<String>| ours.is_some() && ours == theirs;
        let signs = |it: &Client| {
            [
                is_behind_core || is_same(&it.instance, &instance) || is_same(&it.id, &info.client_id),
                it.path.flow == path.flow,
                it.path.target == path.target,
                by_host && it.path.flow.peer.ip() == path.flow.peer.ip(),
            ]
        };
        alike.filter(|it| signs(it).contains(&true)).max_by_key(|it| (signs(it), it.expires)).cloned()
    }

    /// The user that an access token names, if the request has one.
    pub(super) fn authorise(&self, info: &Info) -> Result<Option<String>, Reply> {
        let verified = info.access_token.as_ref().map(|token| self.shared.config.tokens.verify(token));
        verified.transpose().map_err(|problem| {
            tracing::debug!(peer = %self.incoming.flow.peer, problem, "an access token is refused");
            Warning::AUTHORISATION_FAILED.into()
        })
    }

    /// The sender of any request but REGISTER. A sender that has not registered becomes a client here.
    pub(super) fn sender(&self, info: &Info, authorised: Option<String>) -> Result<Party, Reply> {
        let path = self.path();
        let stack = &self.shared.stack;
        // The expiry is rounded to half of its period, or each request would write to the store.
        let expires = match self.access() {
            Access::BehindCore => u64::MAX,
            _ => (unix_time() / u64::from(MAX_EXPIRES / 2) + 3) * u64::from(MAX_EXPIRES / 2),
        };
        let known = self.find_client(info, true);
        let is_new = known.is_none();
        let party = self.bind(known, info, authorised, |client| {
            client.agent = agent_of(&self.incoming.request).or(client.agent.take());
            let flow = client.path.flow;
            if client.registration.is_none() {
                client.path = path;
                client.expires = expires;
            } else if flow.transport != Transport::Udp
                && flow.transport == path.flow.transport
                && !stack.is_known_peer(flow)
            {
                client.path.flow = path.flow;
            }
        })?;
        if is_new {
            self.added_client.get_or_init(|| party.client.clone());
        }
        Ok(party)
    }

    /// Adds or changes the sender's client.
    pub(super) fn bind(
        &self,
        known: Option<Arc<Client>>,
        info: &Info,
        authorised: Option<String>,
        change: impl FnOnce(&mut Client),
    ) -> Result<Party, Reply> {
        let Self { shared, origin, .. } = self;
        let change = |client: &mut Client| {
            client.id = info.client_id.clone().or(client.id.take());
            change(client);
            (client.party.clone(), client.path.flow)
        };
        let mut client = match known {
            // Another user has logged on at this radio, and inherits only its registration.
            Some(before) if authorised.as_ref().is_some_and(|user| *user != before.party.user) => {
                self.require_authentication()?;
                shared.log_off(&before.party.client);
                before.for_user(authorised.unwrap_or_default())
            }
            Some(before) => {
                let changed = shared.clients().change(&before.party.client, change);
                let (party, flow) = changed.ok_or(Warning::USER_UNKNOWN)?;
                if flow != before.path.flow {
                    let dialogs = shared.dialogs().of_client(&party);
                    for dialog in dialogs {
                        dialog.tell(DialogCommand::Moved(before.path.flow, flow));
                    }
                }
                return Ok(party);
            }
            None => {
                let user =
                    authorised.or_else(|| origin.provisioned_user.clone()).ok_or(Warning::USER_UNKNOWN)?;
                Client::new(origin.impu.clone(), user, self.access(), self.path())
            }
        };
        change(&mut client);
        shared.add(client)
    }
}

impl Shared {
    pub(super) fn add(&self, client: Client) -> Result<Party, Reply> {
        let party = client.party.clone();
        let evicted = self.clients().add(client)?;
        if let Some(evicted) = evicted {
            self.after_removal(&evicted);
        }
        Ok(party)
    }

    /// Removes a client. Its calls go on, so that a registration which comes late cuts nobody off.
    pub(crate) fn unregister(&self, key: &str) -> Option<Arc<Client>> {
        let client = self.clients().remove(key)?;
        self.after_removal(&client);
        Some(client)
    }

    /// Removes a client, and ends its calls.
    pub(crate) fn log_off(&self, key: &str) {
        if let Some(client) = self.unregister(key) {
            self.dialogs().of_client(&client.party).iter().for_each(DialogHandle::end);
        }
    }

    pub(crate) fn after_removal(&self, Client { party, groups, .. }: &Client) {
        let dialogs = self.dialogs().of_client(party);
        dialogs.iter().filter(|dialog| dialog.usage.is_subscription()).for_each(DialogHandle::end);
        if !groups.is_empty() {
            self.notify(&party.user, Topic::Affiliations);
        }
        self.notify(&party.user, Topic::Settings);
    }
}
