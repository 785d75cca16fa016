//! The `mcpttinfo` body (TS 24.379 F.1).

use mcptt_registry::model::Urgency;
use serde::{Deserialize, Serialize};

use super::{Part, Parts, xml};
use crate::message::{Reply, Warning};

pub(super) const KIND: &str = "application/vnd.3gpp.mcptt-info+xml";

/// The `session-type`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionType {
    /// A group call to which the affiliated members are invited.
    Prearranged,
    /// A group call that each member joins by itself.
    Chat,
    /// A call between two users.
    Private,
}

impl SessionType {
    fn name(self) -> &'static str {
        match self {
            Self::Prearranged => "prearranged",
            Self::Chat => "chat",
            Self::Private => "private",
        }
    }

    fn read(text: &str) -> Result<Self, Reply> {
        let known = [Self::Prearranged, Self::Chat, Self::Private];
        let found = known.into_iter().find(|it| it.name().eq_ignore_ascii_case(text));
        found.ok_or_else(|| Reply::because(403, "100 function not allowed due to session type not supported"))
    }
}

/// `emergency-ind`, `imminentperil-ind` and `alert-ind`. True starts that state, and false ends it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Indications {
    pub(crate) emergency: Option<bool>,
    pub(crate) imminent_peril: Option<bool>,
    pub(crate) alert: Option<bool>,
}

impl Indications {
    /// Whether the indications start a state, or raise an alert.
    pub(crate) fn raises_any(self) -> bool {
        self.without_cancellations() != Self::default()
    }

    /// The indications that take a client from one state to another.
    pub(crate) fn of_change(before: Urgency, now: Urgency) -> Self {
        let about = |urgency| (now == urgency || before == urgency).then_some(now == urgency);
        Self {
            emergency: about(Urgency::Emergency),
            imminent_peril: about(Urgency::ImminentPeril),
            alert: None,
        }
    }

    /// The indications that give the whole state, whatever the client has believed.
    pub(crate) fn of_state(urgency: Urgency) -> Self {
        let emergency = urgency == Urgency::Emergency;
        let imminent_peril = urgency == Urgency::ImminentPeril;
        Self { emergency: Some(emergency), imminent_peril: Some(imminent_peril), alert: None }
    }

    pub(crate) fn raised(self) -> Urgency {
        match (self.emergency, self.imminent_peril) {
            (Some(true), _) => Urgency::Emergency,
            (_, Some(true)) => Urgency::ImminentPeril,
            _ => Urgency::Normal,
        }
    }

    pub(crate) fn cancels(self, urgency: Urgency) -> bool {
        match urgency {
            Urgency::Emergency => self.emergency == Some(false),
            Urgency::ImminentPeril => self.imminent_peril == Some(false),
            Urgency::Normal => false,
        }
    }

    /// In the request for a call, false is only a client's way to say nothing.
    pub(crate) fn without_cancellations(self) -> Self {
        let [emergency, imminent_peril, alert] =
            [self.emergency, self.imminent_peril, self.alert].map(|flag| flag.filter(|it| *it));
        Self { emergency, imminent_peril, alert }
    }
}

/// An `mcpttinfo` body. It has no `Debug`, so that the access token cannot be logged.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Info {
    pub(crate) access_token: Option<String>,
    pub(crate) session_type: Option<SessionType>,
    pub(crate) request_uri: Option<String>,
    pub(crate) calling_user: Option<String>,
    pub(crate) called_party: Option<String>,
    pub(crate) calling_group: Option<String>,
    pub(crate) indications: Indications,
    pub(crate) is_broadcast: bool,
    pub(crate) client_id: Option<String>,
}

impl Info {
    pub(crate) fn of(indications: Indications) -> Self {
        Self { indications, ..Self::default() }
    }

    /// The result is empty if the message has no such body.
    pub(crate) fn read(parts: &Parts) -> Result<Self, Reply> {
        xml::read(parts, KIND, "mcpttinfo", |root| {
            if root.descendants().any(|node| node.attribute("type") == Some("Encrypted")) {
                return Err(Warning::ENCRYPTED.into());
            }
            let id = |name| xml::text(root, name).map(xml::identifier).transpose();
            let indications = Indications {
                emergency: xml::flag(root, "emergency-ind")?,
                imminent_peril: xml::flag(root, "imminentperil-ind")?,
                alert: xml::flag(root, "alert-ind")?,
            };
            if indications.emergency == Some(true) && indications.imminent_peril == Some(true) {
                return Err(Warning::CONTRADICTION.into());
            }
            // Beside an alert, false is only a client's way to say nothing.
            let is_bare_alert = indications.alert == Some(true) && indications.raised() == Urgency::Normal;
            let indications = if is_bare_alert { indications.without_cancellations() } else { indications };
            Ok(Self {
                access_token: xml::text(root, "mcptt-access-token").map(Into::into),
                session_type: xml::text(root, "session-type").map(SessionType::read).transpose()?,
                request_uri: id("mcptt-request-uri")?,
                calling_user: id("mcptt-calling-user-id")?,
                called_party: id("mcptt-called-party-id")?,
                calling_group: id("mcptt-calling-group-id")?,
                indications,
                is_broadcast: xml::flag(root, "broadcast-ind")? == Some(true),
                client_id: id("mcptt-client-id")?,
            })
        })
    }

    /// Writes the elements in the order of the schema.
    pub(crate) fn write(&self) -> Part {
        let bare = |name, text: Option<&str>| text.map(|text| format!("<{name}>{text}</{name}>\r\n"));
        let wrapped = |name, wrapper, text: Option<&str>| {
            let text = xml::escape(text?);
            Some(format!("<{name} type=\"Normal\"><{wrapper}>{text}</{wrapper}></{name}>\r\n"))
        };
        let flag = |name, flag: Option<bool>| {
            wrapped(name, "mcpttBoolean", flag.map(|it| if it { "true" } else { "false" }))
        };
        let elements = [
            wrapped("mcptt-access-token", "mcpttString", self.access_token.as_deref()),
            bare("session-type", self.session_type.map(SessionType::name)),
            wrapped("mcptt-request-uri", "mcpttURI", self.request_uri.as_deref()),
            wrapped("mcptt-calling-user-id", "mcpttURI", self.calling_user.as_deref()),
            wrapped("mcptt-called-party-id", "mcpttURI", self.called_party.as_deref()),
            wrapped("mcptt-calling-group-id", "mcpttURI", self.calling_group.as_deref()),
            flag("emergency-ind", self.indications.emergency),
            flag("alert-ind", self.indications.alert),
            flag("imminentperil-ind", self.indications.imminent_peril),
            bare("broadcast-ind", self.is_broadcast.then_some("true")),
            wrapped("mcptt-client-id", "mcpttString", self.client_id.as_deref()),
        ];
        let elements = elements.into_iter().flatten().collect::<String>();
        let root = r#"<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">"#;
        let params = format!("<mcptt-Params>\r\n{elements}</mcptt-Params>");
        Part::new(KIND, format!("{}\r\n{root}{params}</mcpttinfo>", xml::DECLARATION))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Info, u16> {
        Info::read(&Parts::read(Some(KIND), text.as_bytes()).unwrap()).map_err(|reply| reply.status)
    }

    #[test]
    fn text_stays_text() {
        let user = Some(r#"sip:</mcpttURI>&"@example.org"#.into());
        let indications = Indications::of_change(Urgency::ImminentPeril, Urgency::Emergency);
        let info = Info { calling_user: user, indications, is_broadcast: true, ..Info::default() };
        assert!(Info::read(&Parts(vec![info.write()])).unwrap() == info);
    }

    #[test]
    fn it_needs_no_namespace_order_or_wrapper() {
        let info = read(
            "\u{feff}\n<mcpttinfo><mcptt-Params><alert-ind>0</alert-ind><alert-ind>1</alert-ind>\
             <mcptt-request-uri> sip:g </mcptt-request-uri><session-type>Chat</session-type></mcptt-Params></mcpttinfo>",
        );
        let Info { request_uri, session_type, indications, .. } = info.unwrap();
        assert_eq!((request_uri.as_deref(), session_type), (Some("sip:g"), Some(SessionType::Chat)));
        assert_eq!(indications.alert, Some(false));
    }

    #[test]
    fn hostile_and_contradictory_documents_are_refused() {
        let within = |inner: &str| format!("<mcpttinfo>{inner}</mcpttinfo>");
        for (text, status) in [
            (within(&"<a>".repeat(10_000)), 400),
            (within(&["<a>".repeat(40), "</a>".repeat(40)].concat()), 400),
            (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", within("&b;")), 400),
            (within("<mcptt-request-uri>a&#10;b</mcptt-request-uri>"), 400),
            (within("<emergency-ind>perhaps</emergency-ind>"), 400),
            ("<presence/>".into(), 400),
            (within("<emergency-ind>true</emergency-ind><imminentperil-ind>true</imminentperil-ind>"), 403),
            (within(r#"<mcptt-request-uri type="Encrypted"/>"#), 403),
        ] {
            assert_eq!(read(&text).err(), Some(status), "{text:.80}");
        }
    }
}
