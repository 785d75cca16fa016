//! `mcptt talk`: a radio in the terminal.

mod input;
mod off_network;
mod sip;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, Ipv4Addr};
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use mcptt_client::Purpose;
use mcptt_registry::model::{Id, Urgency};
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp::Key;

use self::input::{BEARER_KEY, Input, KEYS};
use crate::key::{self, Choice};
use crate::signal;
use crate::simulation::{CallServers, Credentials, Participant, Printer, Simulator, Step, Style, User};

/// Nothing on the wire says that a call has ended, so the API is asked this often.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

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
  expect WHAT [10s] wait for granted, denied, queued, revoked, taken, stopped, idle, voice,
                    mapped or unmapped; exit 1 without it

With --off-network the steps are press, release, position, wait, and expect with granted, denied,
queued, revoked, taken, idle or voice.")]
#[expect(clippy::struct_excessive_bools, reason = "they are the flags")]
pub(crate) struct Options {
    /// The call to join; with --sip or --off-network, the URI of a group or a user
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
    /// Protect its floor messages with SRTCP: ID:KEY:RAND in hex, @FILE with that, or random. With --off-network, the
    /// group's key, which protects the voice too
    #[arg(long, value_parser = KeyOption::parse)]
    key: Option<KeyOption>,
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
    #[arg(long, default_value = "normal", value_parser = PossibleValuesParser::new(["normal", "imminent_peril", "emergency"])
        .try_map(|name| serde_json::from_value::<Urgency>(name.into())))]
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
    #[command(flatten)]
    off_network: off_network::Options,
}

/// The value of `--key` for each of its uses, which differ in their default crypto session ID.
#[derive(Debug, Clone)]
struct KeyOption {
    leg: Choice,
    /// `None` for `random`.
    group: Option<Key>,
}

impl KeyOption {
    fn parse(text: &str) -> Result<Self, String> {
        let text = key::resolve(text)?;
        Ok(Self { leg: key::choice(&text)?, group: Key::parse(&text, Key::GROUP) })
    }
}

impl Options {
    fn user(&self) -> anyhow::Result<User> {
        let random_id = || format!("radio-{:08x}", fastrand::u32(..)).parse().map_err(anyhow::Error::msg);
        let mut user = User::new(self.id.clone().map_or_else(random_id, Ok)?);
        user.uri = self.user.clone().unwrap_or(user.uri);
        user.priority = self.priority;
        user.urgency = self.urgency;
        user.queueing = !self.no_queueing;
        user.implicit_request = self.implicit_request;
        user.dispatcher = self.dispatcher;
        let key = match self.key.clone() {
            Some(KeyOption { group, .. }) if self.off_network.address.is_some() => Some(group.context(
                "--key: it cannot be random with --off-network, since all the radios must be given the same key",
            )?),
            Some(KeyOption { leg: Choice::Random, .. }) => Some(mcptt_client::random_key(Purpose::Csk)?),
            Some(KeyOption { leg: Choice::Given(key), .. }) => Some(key),
            None => None,
        };
        user.keys = [key, self.floor_key.clone(), self.control_key.clone()];
        Ok(user)
    }
}

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let script = options.script.as_deref().map(Step::parse_all).transpose().map_err(anyhow::Error::msg)?;
    if options.off_network.address.is_some() {
        script.iter().flatten().try_for_each(Step::check_off_network)?;
    }
    let user = options.user()?;

    let stop = signal::stop()?;
    let hang_up = signal::hang_up()?;
    let mut signalled = pin!(async {
        tokio::select! { () = stop => {} () = hang_up => {} }
    });
    let is_scripted = script.is_some();
    let is_interactive = script.is_none() && io::stdin().is_terminal();
    let printer = Printer::new(if options.json { Style::Json } else { Style::Text }, is_interactive);
    let mut simulator =
        Simulator::new(options.bind, options.bearer.map(|tmgi| (tmgi, options.bind)), printer);
    let mut registration = None;
    let membership = if let Some(address) = options.off_network.address {
        simulator
            .add_off_network(&user, options.off_network.open(address, &options.call, &user, options.bind)?);
        Ok(Membership::OffNetwork)
    } else if let Some(server) = options.sip.sip {
        let join = async {
            let registered = registration.insert(options.sip.register(server, &user.uri, &simulator).await?);
            options.sip.join(registered, &options.call, &user, &mut simulator).await
        };
        tokio::select! {
            call = join => call.map(Membership::Sip),
            () = &mut signalled => Err(anyhow!("it was stopped before it had joined")),
        }
    } else {
        let call = options.call.parse().map_err(|problem| anyhow!("--call: {problem}; a URI needs --sip"))?;
        let controlling =
            options.controlling.as_deref().map(|url| options.credentials.api(url)).transpose()?;
        let servers = CallServers { call, api: options.credentials.api(&options.server)?, controlling };
        simulator.join(&servers, &user).await.map(|participant| Membership::Api(participant.into()))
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
            simulator.listen(0, true).await?;
        }
        let is_private = options.off_network.address.is_some_and(|address| !address.ip().is_multicast());
        let verb = if is_private { "calls" } else { "has joined" };
        let call = options.call.replace(char::is_control, " ");
        printer.remark(format!("{} {verb} {call}. {keys}", user.id).trim_end())?;
        while let Some(step) = simulator.during(input.next()).await? {
            simulator.step(0, step?).await?;
        }
        anyhow::Ok(())
    };
    let interruption = async |membership: &Membership| {
        tokio::select! {
            () = signalled => {}
            reason = membership.lost(&user.id) => bail!(reason),
        }
        anyhow::ensure!(!is_scripted, "the script was stopped before its end");
        Ok(())
    };
    let outcome = match membership {
        Ok(membership) => tokio::select! {
            outcome = session => outcome,
            outcome = interruption(&membership) => outcome,
        },
        Err(error) => {
            drop(session);
            Err(error)
        }
    };
    let left = match registration {
        Some(registration) => registration.close(printer).await,
        None => simulator.leave().await,
    };
    outcome.and(left)
}

/// How a radio has joined its call.
enum Membership {
    Api(Box<Participant>),
    Sip(mcptt_sip::Call),
    OffNetwork,
}

impl Membership {
    /// Completes once the radio is out of the call, and says why. An API that does not answer is asked again.
    async fn lost(&self, id: &Id) -> String {
        match self {
            Self::Sip(call) => {
                call.ended().await;
                format!("the server has hung up: the call has ended, or {id} is out of it")
            }
            // The radio outlasts its calls, and the next press starts another.
            Self::OffNetwork => std::future::pending().await,
            Self::Api(participant) => loop {
                tokio::time::sleep(POLL_INTERVAL).await;
                if matches!(participant.is_current().await, Ok(false)) {
                    return format!("the call has ended, or {id} was removed or replaced");
                }
            },
        }
    }
}
