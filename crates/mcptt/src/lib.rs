//! The code of the `mcptt` command: its configuration, the wiring of the server, and the tools that go with it.
//!
//! This library has no API. Other programs use the `mcptt-*` crates that it is made of.

#![forbid(unsafe_code)]

mod cli;
mod config;
mod decode;
mod demo;
#[doc(hidden)]
pub mod fuzz;
mod health;
mod http;
mod key;
mod load;
mod logging;
mod server;
mod signal;
mod simulation;
mod storage;
mod talk;
mod token;

#[doc(hidden)]
pub use cli::main;
