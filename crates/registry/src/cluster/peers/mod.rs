//! Questions to other nodes, the answers to theirs, and the events that all nodes share.

mod answers;
mod events;
mod questions;
