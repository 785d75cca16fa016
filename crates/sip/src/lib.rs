//! Call control by SIP (3GPP TS 24.379). Like the HTTP API it drives the registry, and no floor core knows of it.
//!
//! From the bottom up:
//!
//! - `message` and `body` read and write, and do no I/O.
//! - `stack` has the transports, the transactions and the dialogs.
//! - `identity` authenticates a request's sender, and `clients` keeps who is bound to which user and group.
//! - `user_agents` knows what each kind of client can be sent.
//! - `participating` is the participating function: a file for each procedure, and a task for each INVITE dialog.
//! - `controlling` is the controlling function: a task for each group or private call, which alone changes its members.
//!
//! A session sends its call's task commands through a bounded queue. That task never waits for a session: it only
//! publishes its state, so a slow client delays nobody. [`Phone`] is the client's end, for tools and tests.

#![forbid(unsafe_code)]

mod body;
mod clients;
mod config;
mod controlling;
mod dialogs;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod identity;
mod message;
mod metrics;
mod participating;
mod phone;
mod server;
mod stack;
mod user_agents;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use body::info::SessionType;
pub use config::Config;
pub use identity::{Algorithm, Tokens};
pub use phone::{Account, Call, Offer, Phone, PhoneError};
pub use server::Server;
pub use stack::Transport;
pub use user_agents::UserAgent;

/// A tag, a branch or a name that nobody can guess.
fn random() -> String {
    hex::encode(random_octets::<12>())
}

fn random_octets<const N: usize>() -> [u8; N] {
    let mut octets = [0; N];
    let filled = ring::rand::SecureRandom::fill(&ring::rand::SystemRandom::new(), &mut octets);
    filled.expect("the system has randomness");
    octets
}

/// Seconds since 1970, for what must expire across a restart.
fn unix_time() -> u64 {
    jiff::Timestamp::now().as_second().unsigned_abs()
}

fn unix_micros() -> u64 {
    jiff::Timestamp::now().as_microsecond().unsigned_abs()
}

/// Never completes for `None`.
async fn maybe<T>(future: Option<impl Future<Output = T>>) -> T {
    match future {
        Some(future) => future.await,
        None => std::future::pending().await,
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
