//! What a client publishes: its affiliations as PIDF (TS 24.379 9.3.1), and its answer mode (RFC 4354).

use std::collections::BTreeSet;
use std::fmt::Write;

use super::{Part, Parts, xml};
use crate::message::Reply;

const PIDF: &str = "application/pidf+xml";
const SETTINGS: &str = "application/poc-settings+xml";

/// An affiliation lasts as long as its client, which is what an expiry of 2^32 - 1 seconds says.
const NEVER: &str = "2106-02-07T06:28:15Z";

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Presence {
    /// The MCPTT ID.
    pub(crate) entity: Option<String>,
    /// Each client ID, with its groups.
    pub(crate) clients: Vec<(String, BTreeSet<String>)>,
    /// Ties a NOTIFY to the PUBLISH that has caused it.
    pub(crate) p_id: Option<String>,
}

impl Presence {
    pub(crate) fn read(parts: &Parts) -> Result<Option<Self>, Reply> {
        xml::read(parts, PIDF, "presence", |root| {
            let client = |tuple: roxmltree::Node<'_, '_>| {
                let groups = xml::all(tuple, "affiliation").filter_map(|it| it.attribute("group"));
                let groups = groups.map(str::trim).map(xml::identifier).collect::<Result<_, _>>()?;
                Ok((xml::identifier(tuple.attribute("id").unwrap_or_default())?, groups))
            };
            Ok(Some(Self {
                entity: root.attribute("entity").map(xml::identifier).transpose()?,
                clients: xml::all(root, "tuple").map(client).collect::<Result<_, Reply>>()?,
                p_id: xml::text(root, "p-id").map(xml::identifier).transpose()?,
            }))
        })
    }

    /// A server's notification also gives each affiliation's status.
    pub(crate) fn write(&self, is_notification: bool) -> Part {
        let entity = xml::escape(self.entity.as_deref().unwrap_or_default());
        let namespaces =
            r#"xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0""#;
        let status = format!(r#" status="affiliated" expires="{NEVER}""#);
        let status = if is_notification { &status } else { "" };
        let mut text = format!("{}\r\n<presence {namespaces} entity=\"{entity}\">\r\n", xml::DECLARATION);
        for (id, groups) in &self.clients {
            _ = write!(text, "<tuple id=\"{}\"><status>", xml::escape(id));
            for group in groups {
                _ = write!(text, "<mcpttPI10:affiliation group=\"{}\"{status}/>", xml::escape(group));
            }
            text.push_str("</status></tuple>\r\n");
        }
        if let Some(id) = &self.p_id {
            _ = write!(text, "<mcpttPI10:p-id>{}</mcpttPI10:p-id>\r\n", xml::escape(id));
        }
        Part::new(PIDF, text + "</presence>")
    }
}

/// Whether the client's settings ask for manual answer. `None` if they do not say.
pub(crate) fn answers_manually(parts: &Parts) -> Result<Option<bool>, Reply> {
    xml::read(parts, SETTINGS, "poc-settings", |root| {
        Ok(xml::text(root, "answer-mode").map(|it| it.eq_ignore_ascii_case("manual")))
    })
}

/// The settings of a user's clients: each client ID, and whether that client answers manually, if it has said.
pub(crate) fn write_settings(clients: impl Iterator<Item = (String, Option<bool>)>) -> Part {
    let root = r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">"#;
    let mut text = format!("{}\r\n{root}\r\n", xml::DECLARATION);
    for (id, is_manual) in clients {
        let mode = is_manual.map(|is_manual| if is_manual { "manual" } else { "automatic" });
        let settings =
            mode.map(|mode| format!("<am-settings><answer-mode>{mode}</answer-mode></am-settings>"));
        _ = write!(text, "<entity id=\"{}\">{}</entity>\r\n", xml::escape(&id), settings.unwrap_or_default());
    }
    Part::new(SETTINGS, text + "</poc-settings>")
}
