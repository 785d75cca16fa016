//! `mcptt talk`: a radio in the terminal.

mod input;
mod sip;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, Ipv4Addr};
use std::pin::pin;
use std::time::Duration;

use anyhow::{anyhow, bail};
use mcptt_client::Purpose;
use mcptt_registry::model::Id;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp::Key;

use self::input::{BEARER_KEY, Input, KEYS};
use crate::key::{self, Choice};
use crate::signal;
use crate::simulation::{Credentials, Crew, Narrator, Profile, Seat, Step, Style, Urgency, Venue};

/// Nothing on the wire says that a call has ended, so the API is asked this often.
const WATCH: Duration = Duration::from_secs(1);

#[derive(Debug, clap::Args)]
#[command(after_help = "\
In a terminal, the space bar presses and releases the button. Otherwise steps come from --script or from
standard input, and the radio leaves the call after the last:

  press, release    ask for the floor; give up the floor or the request
  position          ask for the position in the queue
  listen, unlisten  come under the bearer of --bearer again; leave it
  pause, resume     stop and resume the others' voice by unicast
  cancel [URI...]   remove these users' requests from the queue, or all
  revoke URI        take the floor from this user
  wait 2s           go on talking or listening
  expect CUE [10s]  wait for granted, denied, queued, revoked, taken, stopped, idle, voice,
                    mapped or unmapped; exit 1 without it")]
#[expect(clippy::struct_excessive_bools, reason = "they are the flags")]
pub(crate) struct Options {
    /// The call to join
    #[arg(long)]
    call: String,
    /// The participant ID; a participant that has it already is replaced. By default a random one
    #[arg(long)]
    id: Option<Id>,
    /// The MCPTT ID; by default sip:ID@example.org, except with --sip
    #[arg(long, value_name = "URI")]
    user: Option<String>,
    /// The server's API
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    server: String,
    /// The API of the server that controls the call, if --server only relays it; the radio joins at both
    #[arg(long, value_name = "URL")]
    controlling: Option<String>,
    #[command(flatten)]
    credentials: Credentials,
    /// Listen to this MBMS bearer of the call, as IP multicast on the interface of --bind
    #[arg(long, value_name = "TMGI", value_parser = |text: &str| Tmgi::from_hex(text).ok_or("must be 6 or 12 hex digits"))]
    bearer: Option<Tmgi>,
    /// Protect its floor messages with SRTCP: ID:KEY:RAND in hex, @FILE with that, or random
    #[arg(long, value_parser = key::choice)]
    key: Option<Choice>,
    /// The bearer's key for floor messages, written in the same way
    #[arg(long, value_name = "KEY", value_parser = key::of_bearer, requires = "bearer")]
    floor_key: Option<Key>,
    /// The bearer's key for Map and Unmap
    #[arg(long, value_name = "KEY", value_parser = key::of_bearer, requires = "bearer")]
    control_key: Option<Key>,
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
    /// Ask for the floor by joining, as the one who is listened to in an ambient call must
    #[arg(long)]
    implicit_request: bool,
    /// Have the right to the steps cancel and revoke
    #[arg(long)]
    dispatcher: bool,
    /// Steps separated by semicolons, such as "press; expect granted; wait 2s; release"
    #[arg(long, value_name = "STEPS")]
    script: Option<String>,
    /// Print one JSON object per message
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    sip: sip::Options,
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
    (profile.implicit_request, profile.dispatcher) = (options.implicit_request, options.dispatcher);
    let key = match options.key {
        Some(Choice::Random) => Some(mcptt_client::random_key(Purpose::Csk)?),
        Some(Choice::Given(key)) => Some(key),
        None => None,
    };
    profile.keys = [key, options.floor_key, options.control_key];

    let (stop, hang_up) = (signal::stop()?, signal::hang_up()?);
    let mut signalled = pin!(async {
        tokio::select! { () = stop => {} () = hang_up => {} }
    });
    let (is_scripted, is_interactive) = (script.is_some(), script.is_none() && io::stdin().is_terminal());
    let narrator = Narrator::new(if options.json { Style::Json } else { Style::Text }, is_interactive);
    let (mut crew, mut line) = (Crew::new(options.bearer.map(|tmgi| (tmgi, options.bind)), narrator), None);
    let place = if let Some(server) = options.sip.sip {
        let join = async {
            let line =
                line.insert(options.sip.register(server, (&profile.user, options.bind), narrator).await?);
            options.sip.join(line, &options.call, (&profile, options.bind), (&mut crew, narrator)).await
        };
        tokio::select! {
            call = join => call.map(Place::Call),
            () = &mut signalled => Err(anyhow!("it was stopped before it had joined")),
        }
    } else {
        let call = options.call.parse().map_err(|problem| anyhow!("--call: {problem}; a URI needs --sip"))?;
        let controlling =
            options.controlling.as_deref().map(|url| options.credentials.api(url)).transpose()?;
        let venue = Venue { call, api: options.credentials.api(&options.server)?, controlling };
        crew.join(&venue, &profile, options.bind).await.map(|seat| Place::Seat(seat.into()))
    };

    let session = async {
        let has_bearer = options.bearer.is_some();
        let mut input = match script {
            Some(steps) => Input::script(steps),
            None if is_interactive => Input::keyboard(has_bearer)?,
            None => Input::lines(),
        };
        let keys = match (is_interactive, has_bearer) {
            (false, _) => String::new(),
            (true, false) => KEYS.into(),
            (true, true) => format!("{BEARER_KEY}  {KEYS}"),
        };
        if has_bearer {
            crew.listen(0, true).await?;
        }
        narrator.remark(format!("{} has joined {}. {keys}", profile.id, options.call).trim_end())?;
        while let Some(step) = crew.during(input.next()).await? {
            crew.step(0, step?).await?;
        }
        anyhow::Ok(())
    };
    let interruption = async |place: &Place| {
        tokio::select! {
            () = signalled => {}
            () = place.lost() => match place {
                Place::Seat(_) => bail!("the call has ended, or {} was removed or replaced", profile.id),
                Place::Call(_) => bail!("the server has hung up: the call has ended, or {} is out of it", profile.id),
            },
        }
        anyhow::ensure!(!is_scripted, "the script was stopped before its end");
        Ok(())
    };
    let outcome = match place {
        Ok(place) => tokio::select! {
            outcome = session => outcome,
            outcome = interruption(&place) => outcome,
        },
        Err(error) => {
            drop(session);
            Err(error)
        }
    };
    let left = match line {
        Some(line) => line.close(narrator).await,
        None => crew.leave().await,
    };
    outcome.and(left)
}

/// How a radio is in its call.
enum Place {
    Seat(Box<Seat>),
    Call(mcptt_sip::Call),
}

impl Place {
    /// Completes once the radio is out of the call. An API that does not answer proves nothing.
    async fn lost(&self) {
        match self {
            Self::Call(call) => call.ended().await,
            Self::Seat(seat) => loop {
                tokio::time::sleep(WATCH).await;
                if matches!(seat.is_held().await, Ok(false)) {
                    return;
                }
            },
        }
    }
}
