//! What `talk` and `demo` share: simulated radios that join through the API, follow steps and print what they see.

mod api;
mod participant;
mod printer;
mod simulator;
mod step;

pub(crate) use api::{Api, Credentials, Refusal, tolerate};
pub(crate) use participant::{CallServers, Participant};
pub(crate) use printer::{Printer, Style};
pub(crate) use simulator::{Simulator, Unmet, User};
pub(crate) use step::{Observation, Step};
