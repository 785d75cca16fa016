//! The documents of the API. Reading one checks it, so a value of these types is a valid one.

mod bearer;
mod call;
mod floor;
mod group;
mod json;
mod key;
mod page;
mod participant;
mod policy;
mod provisioning;
mod schema;
mod secret;
mod text;
mod trace;
mod user;
mod values;

pub(crate) use bearer::Tmgi;
pub use bearer::{Announcement, Bearer, BearerSettings, Listening};
pub(crate) use call::CallSettings;
pub use call::{Call, CallPatch, NewCall, Summary};
pub use floor::{Denial, Floor, Revocation};
pub use group::{Group, GroupSettings};
pub use json::{from_json, in_plain_words};
pub(crate) use key::Keys;
pub(crate) use page::PAGE_WEIGHT;
pub use page::{Page, Paging};
pub use participant::{Participant, ParticipantSettings, Profile};
pub use policy::Policy;
pub(crate) use provisioning::Named;
pub use provisioning::{Imported, Provisioning};
pub use secret::Secret;
pub use text::decode_text;
pub use trace::{Trace, TracedMessage};
pub use user::{User, UserSettings};
pub use values::{Id, Span, Urgency};
pub(crate) use values::{Uri, timestamp};
