//! `mcptt talk`: a radio in the terminal.

mod input;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, Ipv4Addr};

use mcptt_registry::model::Id;

use self::input::{Input, KEYS};
use crate::signal;
use crate::simulation::{Api, Crew, Narrator, Profile, Step, Style, Urgency};

#[derive(Debug, clap::Args)]
#[command(after_help = "\
In a terminal, the space bar presses and releases the button. Otherwise steps come from --script or from
standard input, and the radio leaves the call after the last:

  press, release    ask for the floor; give up the floor or the request
  position          ask for the position in the queue
  wait 2s           go on talking or listening
  expect CUE [10s]  wait for granted, denied, queued, revoked, taken, idle or voice; exit 1 without it")]
pub(crate) struct Options {
    /// The call to join
    #[arg(long)]
    call: Id,
    /// The participant ID; a participant that has it already is replaced. By default a random one
    #[arg(long)]
    id: Option<Id>,
    /// The MCPTT ID; by default sip:ID@example.org
    #[arg(long, value_name = "URI")]
    user: Option<String>,
    /// The server's API
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    server: String,
    /// The local address of the radio's ports
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// The priority of its requests, 0 to 255
    #[arg(long)]
    priority: Option<u8>,
    /// The urgency of its requests
    #[arg(long, value_enum, default_value_t)]
    urgency: Urgency,
    /// Be denied rather than queued
    #[arg(long)]
    no_queueing: bool,
    /// Steps separated by semicolons, such as "press; expect granted; wait 2s; release"
    #[arg(long, value_name = "STEPS")]
    script: Option<String>,
    /// Print one JSON object per message
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let script = options.script.as_deref().map(Step::parse_all).transpose().map_err(anyhow::Error::msg)?;
    let id = options
        .id
        .map_or_else(|| format!("radio-{:08x}", fastrand::u32(..)).parse(), Ok)
        .map_err(anyhow::Error::msg)?;
    let mut profile = Profile::new(id);
    profile.user = options.user.unwrap_or(profile.user);
    (profile.priority, profile.urgency, profile.queueing) =
        (options.priority, options.urgency, !options.no_queueing);

    let stop = signal::stop()?;
    let is_interactive = script.is_none() && io::stdin().is_terminal();
    let narrator = Narrator::new(if options.json { Style::Json } else { Style::Text }, is_interactive);
    let mut crew = Crew::new(Api::new(&options.server), options.call.clone(), narrator);
    crew.join(&profile, options.bind).await?;

    let session = async {
        let mut input = match script {
            Some(steps) => Input::script(steps),
            None if is_interactive => Input::keyboard()?,
            None => Input::lines(),
        };
        let keys = if is_interactive { KEYS } else { "" };
        narrator.remark(format!("{} has joined {}. {keys}", profile.id, options.call).trim_end())?;
        while let Some(step) = crew.during(input.next()).await? {
            crew.step(0, step?).await?;
        }
        anyhow::Ok(())
    };
    let outcome = tokio::select! {
        outcome = session => outcome,
        () = stop => Ok(()),
    };
    outcome.and(crew.leave().await)
}
