//! What `talk` and `demo` share: simulated radios, with a server or without, that follow steps and print what they see.

mod api;
mod line;
mod off_network;
mod on_network;
mod participant;
mod printer;
mod radio;
mod simulator;
mod step;
mod user;

pub(crate) use api::{Api, Credentials, Refusal, tolerate};
pub(crate) use off_network::{Detail, OffNetwork};
pub(crate) use participant::{CallServers, Participant};
pub(crate) use printer::{Printer, Style};
pub(crate) use simulator::{Simulator, Unmet};
pub(crate) use step::{Observation, Step};
pub(crate) use user::User;
