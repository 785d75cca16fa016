//! The documents of the API. Reading one checks it, so a value of these types is a valid one.
//!
//! A setting whose feature does not exist is refused: either the field is unknown, or it has only the
//! one value that describes what the server does.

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
pub(crate) use floor::State;
pub use floor::{Floor, Revocation};
pub use json::{from_json, in_plain_words};
pub use page::{Page, Paging};
pub use participant::{Participant, ParticipantSettings};
pub use policy::Policy;
pub use values::Id;
pub(crate) use values::timestamp;
