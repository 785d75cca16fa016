//! `mcptt demo`: four simulated radios that follow a script over UDP, on a server of their own, on a given one, or on none.

mod bearer;
mod off_network;
mod scene;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use mcptt_registry::Role;
use mcptt_registry::model::Id;
use serde_json::{Value, json};
use ureq::http::StatusCode;
use ureq::tls::RootCerts;

use self::bearer::{Bearer, TMGI};
use self::scene::{Action, OperatorRevokes, Part};
use crate::config::{DEFAULT_LISTEN, Settings};
use crate::server::{self, Server};
use crate::simulation::{
    Api, CallServers, Credentials, Printer, Refusal, Simulator, Step, Style, Unmet, User, tolerate,
};
use crate::{logging, signal};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Play the scene this many times and exit, with status 1 if it goes otherwise; by default it goes on until stopped
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroU32>,
    /// Do not pause for a reader
    #[arg(long)]
    fast: bool,
    /// Play on the server with this API, and start none
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// The API of the server that is to control the call, if --server is only to relay it
    #[arg(long, value_name = "URL", requires = "server")]
    controlling: Option<String>,
    /// With --server, the local address of the radios' ports and of their multicast; by default 127.0.0.1
    #[arg(long, value_name = "IP", requires = "server")]
    bind: Option<IpAddr>,
    #[command(flatten)]
    credentials: Credentials,
    /// Start no server: the radios talk directly, by multicast on loopback, and their arbitrator walks away
    #[arg(long, conflicts_with_all = ["server", "controlling", "bind", "token_file", "ca_cert"])]
    off_network: bool,
}

impl Options {
    /// Runs the radios while the reader catches up.
    async fn pause(&self, simulator: &mut Simulator) -> anyhow::Result<()> {
        let pause = Duration::from_millis(if self.fast { 100 } else { 2000 });
        simulator.during(tokio::time::sleep(pause)).await
    }

    /// Runs `demo` until it ends or `stop` completes.
    async fn until_stopped(
        &self,
        demo: impl Future<Output = anyhow::Result<()>>,
        stop: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        tokio::select! {
            outcome = demo => return outcome,
            () = stop => anyhow::ensure!(self.rounds.is_none(), "the scene was stopped before its end"),
        }
        Ok(())
    }
}

const CALL: &str = "demo";
const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let stop = signal::stop()?;
    let printer = Printer::new(Style::Text, false);
    if options.off_network {
        return options.until_stopped(off_network::run(&options, printer), stop).await;
    }
    let (url, api, ip, server) = if let Some(url) = &options.server {
        (url.clone(), options.credentials.api(url)?, options.bind.unwrap_or(LOOPBACK), None)
    } else {
        let (server, ip) = start_server().await?;
        (server.url.clone(), Api::new(&server.url, server.token.clone(), RootCerts::WebPki), ip, Some(server))
    };
    printer.remark(&format!(
        "The server's API is at {url}. While this runs, open its console at {url}/ or try in another terminal:\n\n    \
         curl {url}/v1/calls/{CALL}/floor\n    \
         curl -N {url}/v1/events\n    \
         mcptt talk --server {url} --call {CALL} --priority 255\n\n\
         Below, -> is from a radio to the server, <- is the reverse, and <= has come over MBMS. Ctrl-C stops it."
    ))?;
    let controlling = options.controlling.as_deref().map(|url| options.credentials.api(url)).transpose()?;
    // Whatever the address of the demo's own server is, its multicast does not leave the host.
    let interface = options.bind.unwrap_or(LOOPBACK);
    let servers = CallServers { call: id(CALL)?, api, controlling };
    let demo = Demo { servers, bearer: Bearer::new(interface), interface, printer, ip, options };
    let outcome = demo.options.until_stopped(demo.run(), stop).await;
    match server {
        Some(server) => server.stop(async {}).await,
        None => demo.clean_up().await,
    }
    outcome
}

/// Starts a server that stores nothing. Also returns the address at which radios can reach it.
async fn start_server() -> anyhow::Result<(Server, IpAddr)> {
    let mut settings = Settings::load(None)?;
    settings.registry.role = Role::Both;
    settings.admin.tls = None;
    settings.cluster = None;
    logging::start(&settings, tracing::Level::WARN);
    let listener = match server::listen(settings.admin.listen).await {
        Err(_) if settings.admin.listen == DEFAULT_LISTEN => {
            server::listen(SocketAddr::new(DEFAULT_LISTEN.ip(), 0)).await
        }
        result => result,
    };
    let server = Server::start(listener?, &settings, None).await?;
    let media = settings.registry.media;
    Ok((server, media.advertise.first().copied().unwrap_or(media.bind)))
}

struct Demo {
    servers: CallServers,
    bearer: std::io::Result<Bearer>,
    interface: IpAddr,
    printer: Printer,
    ip: IpAddr,
    options: Options,
}

impl Demo {
    async fn run(&self) -> anyhow::Result<()> {
        let mut simulator = Simulator::new(self.ip, Some((TMGI, self.interface)), self.printer);
        self.set_up(&mut simulator).await?;
        if let Some(rounds) = self.options.rounds {
            for _ in 0..rounds.get() {
                self.play(&mut simulator).await?;
            }
            return Ok(());
        }
        loop {
            // The user is invited to join in, and may hold the floor or even end the call.
            match self.play(&mut simulator).await {
                Err(error) if error.is::<Unmet>() || error.is::<Refusal>() => {
                    self.printer.remark(&disturbed(&error))?;
                    simulator.leave().await?;
                    self.set_up(&mut simulator).await?;
                }
                outcome => outcome?,
            }
        }
    }

    async fn set_up(&self, simulator: &mut Simulator) -> anyhow::Result<()> {
        let mut bearers = Vec::new();
        if let Ok(bearer) = &self.bearer {
            let path = format!("/v1/bearers/{TMGI}");
            self.servers.api.call("PUT", &path, Some(bearer.settings.clone())).await?;
            bearers.push(TMGI.to_string());
        }
        // The call gets the policy that the script needs, whatever `[policy]` says. C7 = 1 and a short T15 keep it brief.
        let timers = json!({"t1": "4s", "t2": "30s", "t3": "3s", "t15": "1s", "c7": 1});
        let policy = json!({"mode": "single", "queue_depth": 10, "default_priority": 0, "preempt_priority": 200, "on_inactivity": "keep", "timers": timers});
        let mut place = "local";
        if let Some(controlling) = &self.servers.controlling {
            open_call(controlling, json!({"policy": policy}), place).await?;
            place = "remote";
        }
        open_call(&self.servers.api, json!({"policy": policy, "bearers": bearers}), place).await?;
        self.printer.remark("\nFour radios join the call, and are told the state of the floor.")?;
        for user in [
            User::new(id("alice")?),
            User::new(id("bob")?),
            User { queueing: false, ..User::new(id("carol")?) },
            User { priority: Some(200), ..User::new(id("dispatch")?) },
        ] {
            simulator.join(&self.servers, &user).await?;
        }
        self.options.pause(simulator).await
    }

    /// Deletes the call and the bearer from servers that outlive the demo. Errors are ignored: a server may be gone.
    async fn clean_up(&self) {
        for api in self.servers.controlling.iter().chain([&self.servers.api]) {
            drop(api.call("DELETE", &format!("/v1/calls/{CALL}"), None).await);
        }
        drop(self.servers.api.call("DELETE", &format!("/v1/bearers/{TMGI}"), None).await);
    }

    async fn play(&self, simulator: &mut Simulator) -> anyhow::Result<()> {
        self.play_part(simulator, scene::FLOOR_CONTROL).await?;
        if let Err(error) = &self.bearer {
            let remark = format!("\nMBMS is left out, for want of multicast on {}: {error}", self.interface);
            return Ok(self.printer.remark(&remark)?);
        }
        self.play_part(simulator, scene::MBMS).await?;
        let metrics = simulator.during(self.servers.api.call("GET", "/metrics", None)).await??;
        self.printer.remark(&format!("\n{}", bearer::savings(metrics.as_str().unwrap_or_default())))?;
        self.options.pause(simulator).await
    }

    async fn play_part(&self, simulator: &mut Simulator, part: &Part<OperatorRevokes>) -> anyhow::Result<()> {
        let revoke = async |simulator: &mut Simulator, _: &OperatorRevokes| {
            // A refusal is not reported here: the next action's expectation then fails.
            let path = format!("/v1/calls/{CALL}/floor/revoke");
            let api = self.servers.controlling.as_ref().unwrap_or(&self.servers.api);
            simulator.during(api.call("POST", &path, None)).await.map(drop)
        };
        play(&self.options, simulator, part, revoke).await
    }
}

/// Plays a part, caption by caption. `special` takes the actions that are no steps of a radio.
async fn play<S>(
    options: &Options,
    simulator: &mut Simulator,
    part: &Part<S>,
    special: impl AsyncFn(&mut Simulator, &S) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for (caption, actions) in part {
        simulator.printer.remark(&format!("\n{caption}"))?;
        simulator.forget();
        for action in *actions {
            match *action {
                Action::Presses(radio) => simulator.step(radio, Step::Press).await?,
                Action::Releases(radio) => simulator.step(radio, Step::Release).await?,
                Action::Gets(radio, wanted) => simulator.step(radio, Step::expect(wanted)).await?,
                Action::Listens(radio) => simulator.step(radio, Step::Listen).await?,
                Action::StopsListening(radio) => simulator.step(radio, Step::Unlisten).await?,
                Action::Special(ref action) => special(simulator, action).await?,
            }
        }
        options.pause(simulator).await?;
    }
    Ok(())
}

fn disturbed(error: &anyhow::Error) -> String {
    format!("\nSomeone else has stepped in: {error}. The scene starts again.")
}

/// Creates the call, or gives these settings to the one that is there.
async fn open_call(api: &Api, mut call: Value, controlling: &str) -> anyhow::Result<()> {
    let patched = api.call("PATCH", &format!("/v1/calls/{CALL}"), Some(call.clone())).await;
    tolerate(StatusCode::NOT_FOUND, patched)?;
    call["id"] = CALL.into();
    call["uri"] = "sip:demo@example.org".into();
    call["controlling"] = controlling.into();
    tolerate(StatusCode::CONFLICT, api.call("POST", "/v1/calls", Some(call)).await).map(drop)
}

fn id(text: &str) -> anyhow::Result<Id> {
    text.parse().map_err(anyhow::Error::msg)
}
