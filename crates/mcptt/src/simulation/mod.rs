//! What `talk` and `demo` share: simulated radios that join through the API, follow steps and tell what they see.

mod api;
mod crew;
mod narrator;
mod step;

pub(crate) use api::Api;
pub(crate) use crew::{Crew, Missed, Profile, Urgency};
pub(crate) use narrator::{Narrator, Style};
pub(crate) use step::{Cue, Step};
