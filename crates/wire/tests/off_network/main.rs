//! What radios without a server send, against literal octets.

#![allow(clippy::unwrap_used)]

mod datagrams;
mod group;
mod monp;
mod queue;
mod ranked;
mod window;

fn octets(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}
