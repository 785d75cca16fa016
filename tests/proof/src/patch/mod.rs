//! Constituent calls that merge into a temporary group and split from it at any moment: the real controlling and
//! non-controlling functions, and real floor participants.

mod search;
mod simulation;
mod system;
