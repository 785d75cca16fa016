//! Clients that write and read SIP as text, and share no code with the server.

pub(crate) mod bodies;
pub(crate) mod mcop;
mod offers;
pub(crate) mod radio;
pub(crate) mod talkers;
pub(crate) mod wire;
