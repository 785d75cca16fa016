//! What `talk` and `demo` share: simulated radios that join through the API, follow steps and tell what they see.

mod api;
mod crew;
mod narrator;
mod seat;
mod step;

pub(crate) use api::{Api, Credentials, Refusal};
pub(crate) use crew::{Crew, Missed, Profile, Urgency};
pub(crate) use narrator::{Narrator, Style};
pub(crate) use seat::{Seat, Venue};
pub(crate) use step::{Cue, Step};
