//! REGISTER: from a client itself (RFC 3261 10.3), or from a core on its behalf (TS 24.379 7.3.2).

use rsipstack::sip::SipMessage;

use super::binding::MAX_EXPIRES;
use super::{InitialRequest, Success};
use crate::body::Parts;
use crate::body::info::Info;
use crate::clients::{Access, By, Client};
use crate::message::fields::{aor, param, seconds};
use crate::message::{Address, Content, Fields, Method, Reply, framing};
use crate::unix_time;
use crate::user_agents::agent_of;

/// What the client's own REGISTER says.
struct ClientRegister {
    info: Info,
    call_id: String,
    agent: Option<String>,
}

impl InitialRequest<'_> {
    pub(super) fn register(&self) -> Result<Success, Reply> {
        let request = &self.incoming.request;
        let own = self.own_register()?;
        let expiry = |contact: &Address<'_>| {
            param(contact.params, "expires").or(request.field("Expires")).map_or(Some(MAX_EXPIRES), seconds)
        };
        let contacts =
            request.items("Contact").map(Address::read).map(|contact| Some((contact, expiry(&contact)?)));
        let contacts: Vec<_> =
            contacts.collect::<Option<_>>().ok_or_else(|| Reply::because(400, "expires must be a number"))?;
        let (removed, added): (Vec<_>, Vec<_>) = contacts.into_iter().partition(|(_, expires)| *expires == 0);
        // The addition goes first, so that a client which only changes its Contact keeps its other state.
        let success = match added.first() {
            Some((Address { uri: "*", .. }, _)) => {
                return Err(Reply::because(400, "Contact * needs Expires 0"));
            }
            Some(&(contact, asked)) => Some(self.add_contact(contact, asked, own)?),
            None => None,
        };
        let is_behind_core = self.access() == Access::BehindCore;
        let added_key = success.as_ref().and_then(|it| it.announces.as_ref());
        let is_removed = |client: &Client| {
            let is_meant = |(Address { uri, params }, _): &(Address<'_>, u32)| {
                let is_instance =
                    client.instance.as_deref().is_some_and(|it| param(params, "+sip.instance") == Some(it));
                (is_behind_core || is_instance) && success.is_none()
                    || *uri == "*"
                    || aor(uri) == aor(&client.path.target)
            };

            (client.party.access == Access::BehindCore) == is_behind_core
                && added_key != Some(&client.party.client)
                && removed.iter().any(is_meant)
        };
        let own: Vec<_> = self.shared.clients().find(By::Identity, &self.origin.impu).cloned().collect();
        for client in own.iter().filter(|it| is_removed(it)) {
            self.shared.unregister(&client.party.client);
        }
        let mut success = success.unwrap_or_else(|| Reply::new(200).into());
        if !is_behind_core {
            success.reply = success.reply.with(self.contacts());
        }
        Ok(success)
    }

    fn add_contact(&self, contact: Address<'_>, asked: u32, own: ClientRegister) -> Result<Success, Reply> {
        let ClientRegister { info, call_id, agent } = own;
        let request = &self.incoming.request;
        let known = self.find_client(&info, false);
        let is_behind_core = self.access() == Access::BehindCore;
        let authorised = self.authorise(&info)?;
        let mut path = self.path();
        let expires = if is_behind_core { asked } else { asked.min(MAX_EXPIRES) };
        let confirmed = Reply::new(200).field("Contact", format_args!("<{}>;expires={expires}", contact.uri));
        let has_user = authorised.is_some() || known.is_some() || self.origin.provisioned_user.is_some();
        if is_behind_core && !has_user {
            // The user has registered for some other service.
            return Ok(confirmed.into());
        } else if is_behind_core && request.record("From") != request.record("To") {
            let is_loose = param(contact.uri, "lr").is_some();
            path.routes = vec![format!("<{}{}>", contact.uri, if is_loose { "" } else { ";lr" })];
        } else if !is_behind_core {
            path.retarget(contact.uri);
        }
        let former = known.as_ref().and_then(|it| it.registration.as_ref());
        let has_rebooted = former.is_some_and(|it| *it != call_id && !it.is_empty() && !call_id.is_empty());
        let party = self.bind(known, &info, authorised, |client| {
            client.path = path;
            client.instance = self.instance();
            client.party.access = self.access();
            let registration = client.registration.take().filter(|_| call_id.is_empty()).unwrap_or(call_id);
            client.registration = Some(registration);
            client.expires = unix_time() + u64::from(expires);
            if has_rebooted {
                client.reset_after_reboot();
            }
            client.agent = agent.or(client.agent.take());
        })?;
        let reply = if is_behind_core { confirmed } else { Reply::new(200) };
        let reply =
            reply.field("Expires", expires).with(Content::default().fields("Path", request.lines("Path")));
        let announces = Some(party.client.clone());
        Ok(Success { reply, notifies: None, announces, probes: has_rebooted.then_some(party) })
    }

    /// A core encloses the client's REGISTER, and perhaps its 200 beside it.
    fn own_register(&self) -> Result<ClientRegister, Reply> {
        for part in self.parts.all("message/sip") {
            // In a multipart body, the delimiter takes the last line end of a message without a body.
            let message =
                framing::read(&[&part.content[..], b"\r\n"].concat()).map_err(|malformed| malformed.reply)?;
            if let SipMessage::Request(request) = message
                && request.method == Method::Register
            {
                let info = Info::read(&Parts::of_request(&request)?)?;
                let call_id = request.call_id().into();
                return Ok(ClientRegister { info, call_id, agent: agent_of(&request) });
            }
        }
        // A core's own header fields say nothing of the client.
        let request = Some(&self.incoming.request).filter(|_| self.access() != Access::BehindCore);
        let call_id = request.map(Fields::call_id).unwrap_or_default().into();
        Ok(ClientRegister { info: Info::read(&self.parts)?, call_id, agent: request.and_then(agent_of) })
    }

    /// The Contact of each client that the identity has registered.
    fn contacts(&self) -> Content {
        let clients = self.shared.clients();
        let now = unix_time();
        let own = clients.find(By::Identity, &self.origin.impu);
        let direct = own.filter(|it| it.registration.is_some() && it.party.access != Access::BehindCore);
        let contact =
            |it: &Client| format!("<{}>;expires={}", it.path.target, it.expires.saturating_sub(now));
        Content::default().fields("Contact", direct.map(|it| contact(it)))
    }
}
