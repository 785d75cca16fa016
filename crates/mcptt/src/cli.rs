//! The command line: which command runs, and with what exit status it ends.

use std::io::ErrorKind::BrokenPipe;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use futures_util::future::LocalBoxFuture;

use crate::config::Settings;
use crate::{decode, demo, health, load, server, storage, talk, token};

/// An on-network Mission Critical Push-To-Talk floor control server (3GPP TS 24.380)
#[derive(Debug, Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run the server
    Serve(Source),
    /// Run a server with simulated radios that talk, queue, pre-empt and listen to a bearer; or radios with no server
    Demo(demo::Options),
    /// Check a configuration file, together with the MCPTT_* variables
    Check {
        /// The TOML file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Join a call as a radio, on a server or off-network: the space bar is the PTT button, or a script presses it
    Talk(Box<talk::Options>),
    /// Put a running server under the load of many radios, check all that they hear, and report
    Load(load::Options),
    /// Print the messages in a datagram or a capture
    Decode(decode::Options),
    /// Exit with 0 if the server with this configuration is ready
    Health(Source),
    /// Print the token that a server has made for itself
    Token(Source),
    /// Print the groups, users and bearers of a stopped server, or of a cluster, as JSON, with the passwords and the keys
    Export(Source),
}

#[derive(Debug, clap::Args)]
struct Source {
    /// A TOML file; without one, the defaults and the MCPTT_* variables apply
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Source {
    fn load(&self) -> anyhow::Result<Settings> {
        Settings::load(self.config.as_deref())
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        // Whoever reads the output has had enough, as with `| head`.
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(BrokenPipe) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(source) => block_on(Box::pin(server::serve(source.load()?))),
        Command::Demo(options) => block_on(Box::pin(demo::run(options))),
        Command::Check { config } => {
            for warning in Settings::load(Some(&config))?.warnings {
                writeln!(io::stderr(), "warning: {warning}")?;
            }
            Ok(writeln!(io::stdout(), "{} is valid", config.display())?)
        }
        Command::Talk(options) => block_on(Box::pin(talk::run(*options))),
        Command::Load(options) => block_on(Box::pin(load::run(options))),
        Command::Decode(options) => decode::run(&options),
        Command::Health(source) => health::run(&source.load()?),
        Command::Token(source) => token::show(&source.load()?),
        Command::Export(source) => block_on(Box::pin(storage::export(source.load()?))),
    }
}

/// The future is boxed, so that the runtime's `block_on` is compiled once for all commands.
fn block_on(command: LocalBoxFuture<'_, anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}
