//! The roster of a call (RFC 4575, TS 24.379 6.3.3.4).

use mcptt_registry::control::Attendance;

use super::{Part, xml};

const KIND: &str = "application/conference-info+xml";

/// Keeps a NOTIFY within a datagram. `user-count` includes the users that are left out (RFC 4575 5.5.1).
const MAX_OCTETS: usize = 24 << 10;

/// The full state. `version` counts the documents of one subscription.
pub(crate) fn write(entity: &str, version: u32, Attendance { users, count, .. }: &Attendance) -> Part {
    let mut text = format!(
        "{}\r\n<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{}\" state=\"full\" \
         version=\"{version}\">\r\n<conference-state><user-count>{count}</user-count></conference-state>\r\n<users>\r\n",
        xml::DECLARATION,
        xml::escape(entity),
    );
    for user in users.iter().map(|user| xml::escape(user)) {
        let endpoint = format!("<endpoint entity=\"{user}\"><status>connected</status></endpoint>");
        let line = format!("<user entity=\"{user}\">{endpoint}</user>\r\n");
        if text.len() + line.len() <= MAX_OCTETS {
            text.push_str(&line);
        }
    }
    Part::new(KIND, text + "</users></conference-info>")
}
