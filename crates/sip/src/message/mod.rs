//! SIP messages: finding them in octets, reading their header fields leniently, and writing them strictly.

mod content;
pub(crate) mod fields;
pub(crate) mod framing;
mod reply;

pub(crate) use rsipstack::sip::{Method, Request, Response};

pub(crate) use self::content::{Content, FEATURE_TAGS, ICSI};
pub(crate) use self::fields::{Address, Fields};
pub(crate) use self::reply::{Reply, Warning};
