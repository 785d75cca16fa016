//! PUBLISH: service authorisation with the client's settings (TS 24.379 7.3.3), and affiliation (9.2.2.2.3).

use std::collections::BTreeSet;

use super::{InitialRequest, Success};
use crate::body::info::Info;
use crate::body::presence::{self, Presence};
use crate::clients::{Client, Party};
use crate::dialogs::Topic;
use crate::message::fields::head;
use crate::message::{Fields, Reply, Warning};
use crate::random;
use crate::server::Shared;

/// N2 of TS 24.484.
const MAX_AFFILIATIONS: usize = 200;

/// The expiry of every publication, and that expiry as a client sends it that keeps it in a signed number.
const FOR_EVER: u32 = u32::MAX;
const NEARLY_FOR_EVER: u32 = i32::MAX.unsigned_abs();

const PRESENCE: &str = "presence";
const SETTINGS: &str = "poc-settings";

impl InitialRequest<'_> {
    pub(super) async fn publish(&self) -> Result<Success, Reply> {
        let request = &self.incoming.request;
        let info = Info::read(&self.parts)?;
        let event = head(request.field("Event").unwrap_or_default()).to_ascii_lowercase();
        if ![PRESENCE, SETTINGS].contains(&&*event) {
            return Err(Reply::new(489).field("Allow-Events", format_args!("{PRESENCE}, {SETTINGS}")));
        }
        let known = self.find_client(&info, true);
        let expires = request.seconds("Expires");
        let current = known.as_ref().and_then(|client| client.etags.get(&event));
        if request.field("SIP-If-Match").is_some_and(|etag| current.is_none_or(|it| it != etag)) {
            return Err(Reply::new(412));
        }
        let (party, mut success) = match (&*event, expires) {
            (SETTINGS, Some(0)) => return self.log_off(known),
            (SETTINGS, _) => self.publish_settings(&info)?,
            (_, Some(0 | NEARLY_FOR_EVER | FOR_EVER)) => self.affiliate(&info, expires == Some(0)).await?,
            _ => return Err(Reply::new(423).field("Min-Expires", FOR_EVER)),
        };
        let etag = random();
        success.reply = success.reply.field("SIP-ETag", &etag).field("Expires", expires.unwrap_or(FOR_EVER));
        self.shared.clients().change(&party.client, |client| client.etags.insert(event, etag));
        Ok(success)
    }

    fn publish_settings(&self, info: &Info) -> Result<(Party, Success), Reply> {
        let answers_manually = presence::answers_manually(&self.parts)?;
        let party = self.sender(info, self.authorise(info)?)?;
        self.shared
            .clients()
            .change(&party.client, |it| it.answers_manually = answers_manually.or(it.answers_manually));
        let notifies = Some((party.user.clone(), Topic::Settings, None));
        Ok((party, Success { notifies, ..Reply::new(200).into() }))
    }

    /// Logs the user off. The registration stays if the identity has a user even without a token.
    fn log_off(&self, known: Option<Client>) -> Result<Success, Reply> {
        self.require_authentication()?;
        if let Some(Client { party, instance, path, registration, expires, agent, .. }) = known {
            self.shared.log_off(&party.client);
            if registration.is_some() && self.origin.provisioned_user.is_some() {
                self.bind(None, &Info::default(), None, |client| {
                    client.instance = instance;
                    client.path = path;
                    client.registration = registration;
                    client.expires = expires;
                    client.agent = agent;
                })?;
            }
        }
        Ok(Reply::new(200).field("Expires", 0).into())
    }

    /// The body has the client's whole set of groups. A group that the user is not in is left out, which only NOTIFY shows.
    async fn affiliate(&self, info: &Info, leaves_all: bool) -> Result<(Party, Success), Reply> {
        let presence = Presence::read(&self.parts)?;
        if presence.is_none() && !leaves_all && self.incoming.request.field("SIP-If-Match").is_none() {
            return Err(Reply::because(400, "the PIDF body is missing"));
        }
        let is_refresh = presence.is_none() && !leaves_all;
        let Presence { entity, clients, p_id } = presence.unwrap_or_default();
        let (id, wanted) = clients.into_iter().next().unwrap_or_default();
        let client_id = info.client_id.clone().or(Some(id).filter(|id| !id.is_empty()));
        let party = self.sender(&Info { client_id, ..Info::default() }, None)?;
        if [&entity, &info.request_uri].into_iter().flatten().any(|user| *user != party.user) {
            return Err(Reply::because(403, "only one's own affiliations can be changed"));
        } else if wanted.len() > MAX_AFFILIATIONS {
            return Err(Warning::TOO_MANY_AFFILIATIONS.into());
        } else if is_refresh {
            return Ok((party, Reply::new(200).into()));
        }
        let mut groups = BTreeSet::new();
        for uri in wanted.into_iter().filter(|_| !leaves_all) {
            let group = self.shared.registry.talkgroup(&uri).await;
            groups.extend(group.and_then(|group| group.rights(&party.user)).map(|_| uri));
        }
        let has = |it: &Client| (it.groups.clone(), it.etags.contains_key(PRESENCE));
        let (before, has_published) = self.shared.clients().get(&party.client).map(has).unwrap_or_default();
        if !before.is_subset(&groups) {
            self.require_authentication()?;
        }
        self.shared.clients().change(&party.client, |client| client.groups.clone_from(&groups));
        // A client that has published nothing since its start may be in no call, so all its groups count as new.
        for uri in groups
            .union(&before)
            .filter(|uri| !has_published || groups.contains(*uri) != before.contains(*uri))
        {
            self.shared.follow_affiliation(uri, &party.client, groups.contains(uri)).await;
        }
        let notifies = Some((party.user.clone(), Topic::Affiliations, p_id));
        let announces = Some(party.client.clone());
        Ok((party, Success { reply: Reply::new(200), notifies, announces, probes: None }))
    }
}

impl Shared {
    /// Affiliates a client that joins a chat group call or declares an emergency (TS 24.379 9.1).
    pub(crate) fn affiliate_implicitly(&self, party: &Party, group: &str) {
        let add = |client: &mut Client| {
            client.groups.len() < MAX_AFFILIATIONS && client.groups.insert(group.into())
        };
        let is_new = self.clients().change(&party.client, add);
        if is_new == Some(true) {
            self.notify(&party.user, Topic::Affiliations);
        }
    }
}
