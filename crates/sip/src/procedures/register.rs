//! REGISTER: from a client itself (RFC 3261 10.3), or from a core on its behalf (TS 24.379 7.3.2).

use rsipstack::sip::SipMessage;

use super::binding::MAX_EXPIRES;
use super::{Asked, Done};
use crate::body::Parts;
use crate::body::info::Info;
use crate::clients::{Access, By};
use crate::message::fields::{param, seconds};
use crate::message::{Content, Fields, Method, Reply, framing};
use crate::unix_time;

impl Asked<'_> {
    pub(super) fn register(&self) -> Result<Done, Reply> {
        let (request, info) = (&self.incoming.request, self.enclosed_info()?);
        let Some(contact) = request.address("Contact") else { return Ok(self.bindings().into()) };
        let asked = param(contact.params, "expires").or(request.field("Expires")).map(seconds);
        let asked = asked
            .unwrap_or(Some(MAX_EXPIRES))
            .ok_or_else(|| Reply::because(400, "expires must be a number"))?;
        let (known, is_behind_core) = (self.find_client(&info, false), self.access() == Access::BehindCore);
        match (contact.uri, asked) {
            ("*", 0) => {
                let keys = self.shared.clients().keys(By::Identity, &self.origin.impu);
                for key in keys {
                    self.shared.unregister(&key);
                }
                return Ok(Reply::new(200).into());
            }
            ("*", _) => return Err(Reply::because(400, "Contact * needs Expires 0")),
            (_, 0) => {
                known.and_then(|client| self.shared.unregister(&client.party.client));
                return Ok(if is_behind_core { Reply::new(200) } else { self.bindings() }.into());
            }
            _ => {}
        }

        let (authorised, mut path) = (self.authorise(&info)?, self.path());
        let expires = if is_behind_core { asked } else { asked.min(MAX_EXPIRES) };
        let confirmed = Reply::new(200).field("Contact", format_args!("<{}>;expires={expires}", contact.uri));
        if is_behind_core && authorised.is_none() && known.is_none() && self.origin.standing.is_none() {
            // The user has registered for some other service.
            return Ok(confirmed.into());
        } else if is_behind_core && request.record("From") != request.record("To") {
            let is_loose = param(contact.uri, "lr").is_some();
            path.routes = vec![format!("<{}{}>", contact.uri, if is_loose { "" } else { ";lr" })];
        }
        let party = self.bind(known, &info, authorised, |client| {
            (client.path, client.instance, client.party.access) = (path, self.instance(), self.access());
            (client.is_registered, client.expires) = (true, unix_time() + u64::from(expires));
        })?;
        let reply = if is_behind_core { confirmed } else { self.bindings() };
        let reply =
            reply.field("Expires", expires).with(Content::default().fields("Path", request.lines("Path")));
        Ok(Done { reply, notifies: None, announces: Some(party.client) })
    }

    /// A core encloses the client's own REGISTER, and perhaps its 200 beside that.
    fn enclosed_info(&self) -> Result<Info, Reply> {
        for part in self.parts.all("message/sip") {
            // In a multipart body, the delimiter takes the last line end of a message without a body.
            let message =
                framing::read(&[&part.content[..], b"\r\n"].concat()).map_err(|malformed| malformed.reply)?;
            if let SipMessage::Request(request) = message
                && request.method == Method::Register
            {
                return Info::read(&Parts::of_request(&request)?);
            }
        }
        Info::read(&self.parts)
    }

    /// A 200 that lists the identity's contacts.
    fn bindings(&self) -> Reply {
        let (clients, now) = (self.shared.clients(), unix_time());
        let direct = clients
            .find(By::Identity, &self.origin.impu)
            .filter(|it| it.is_registered && it.party.access != Access::BehindCore);
        let contacts = direct
            .map(|client| format!("<{}>;expires={}", client.path.target, client.expires.saturating_sub(now)));
        Reply::new(200).with(Content::default().fields("Contact", contacts))
    }
}
