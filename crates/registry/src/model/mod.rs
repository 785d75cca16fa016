//! The documents of the API. Reading one checks it, so a value of these types is a valid one.

mod bearer;
mod call;
mod floor;
mod json;
mod page;
mod participant;
mod policy;
mod schema;
mod values;

pub(crate) use bearer::Tmgi;
pub use bearer::{Bearer, BearerSettings, Listening};
pub(crate) use call::CallSettings;
pub use call::{Call, CallPatch, NewCall};

pub use floor::{Denial, Floor, Revocation};
pub use json::{from_json, in_plain_words};
pub use page::{Page, Paging};
pub use participant::{Participant, ParticipantSettings};
pub use policy::Policy;
pub use values::Id;
pub(crate) use values::timestamp;
