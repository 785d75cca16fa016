//! `mcptt demo`: four simulated radios that act out a scene over UDP, on a server of their own or on others.

mod bearer;
mod scene;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use mcptt_registry::Role;
use mcptt_registry::model::Id;
use mcptt_registry::store::{Snapshot, Volatile};
use serde_json::{Value, json};
use ureq::http::StatusCode;
use ureq::tls::RootCerts;

use self::bearer::{Bearer, TMGI};
use self::scene::{Act, Beat};
use crate::config::{DEFAULT_LISTEN, Settings};
use crate::server::{self, Home, Server};
use crate::simulation::{Api, Credentials, Crew, Missed, Narrator, Profile, Refusal, Step, Style, Venue};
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
}

const CALL: &str = "demo";
const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let (stop, narrator) = (signal::stop()?, Narrator::new(Style::Text, false));
    let (url, api, ip, server) = if let Some(url) = &options.server {
        (url.clone(), options.credentials.api(url)?, options.bind.unwrap_or(LOOPBACK), None)
    } else {
        let (server, ip) = start_server().await?;
        (server.url.clone(), Api::new(&server.url, server.token.clone(), RootCerts::WebPki), ip, Some(server))
    };
    narrator.remark(&format!(
        "The server's API is at {url}. While this runs, open its console at {url}/ or try in another terminal:\n\n    \
         curl {url}/v1/calls/{CALL}/floor\n    \
         curl -N {url}/v1/events\n    \
         mcptt talk --server {url} --call {CALL} --priority 255\n\n\
         Below, -> is from a radio to the server, <- is the reverse, and <= has come over MBMS. Ctrl-C stops it."
    ))?;
    let controlling = options.controlling.as_deref().map(|url| options.credentials.api(url)).transpose()?;
    // Whatever the address of the demo's own server is, its multicast does not leave the host.
    let interface = options.bind.unwrap_or(LOOPBACK);
    let (venue, is_bounded) = (Venue { call: id(CALL)?, api, controlling }, options.rounds.is_some());
    let stage = Stage { venue, bearer: Bearer::new(interface), interface, narrator, ip, options };
    let outcome = tokio::select! {
        outcome = stage.run() => outcome,
        () = stop => if is_bounded { Err(anyhow::anyhow!("the scene was stopped before its end")) } else { Ok(()) },
    };
    match server {
        Some(server) => server.stop(async {}).await,
        None => stage.strike().await,
    }
    outcome
}

/// One that stores nothing. Also returns an address from which radios can reach it.
async fn start_server() -> anyhow::Result<(Server, IpAddr)> {
    let mut settings = Settings::load(None)?;
    (settings.registry.role, settings.admin.tls, settings.cluster) = (Role::Both, None, None);
    logging::start(&settings, tracing::Level::WARN);
    let listener = match server::listen(settings.admin.listen).await {
        Err(_) if settings.admin.listen == DEFAULT_LISTEN => {
            server::listen(SocketAddr::new(DEFAULT_LISTEN.ip(), 0)).await
        }
        result => result,
    };
    let server = Server::start(
        listener?,
        &settings,
        Home::Store((Box::new(Volatile) as _, Snapshot::default()).into()),
    )
    .await?;
    let media = settings.registry.media;
    Ok((server, media.advertise.first().copied().unwrap_or(media.bind)))
}

struct Stage {
    venue: Venue,
    bearer: std::io::Result<Bearer>,
    interface: IpAddr,
    narrator: Narrator,
    ip: IpAddr,
    options: Options,
}

impl Stage {
    async fn run(&self) -> anyhow::Result<()> {
        let mut crew = Crew::new(Some((TMGI, self.interface)), self.narrator);
        self.gather(&mut crew).await?;
        if let Some(rounds) = self.options.rounds {
            for _ in 0..rounds.get() {
                self.play(&mut crew).await?;
            }
            return Ok(());
        }
        loop {
            // The reader is invited to meddle, and may hold the floor or even end the call.
            match self.play(&mut crew).await {
                Err(error) if error.is::<Missed>() || error.is::<Refusal>() => {
                    self.narrator.remark(&format!(
                        "\nSomeone else has stepped in: {error}. The scene starts again."
                    ))?;
                    crew.leave().await?;
                    self.gather(&mut crew).await?;
                }
                outcome => outcome?,
            }
        }
    }

    async fn gather(&self, crew: &mut Crew) -> anyhow::Result<()> {
        let mut bearers = Vec::new();
        if let Ok(bearer) = &self.bearer {
            self.venue
                .api
                .call("PUT", &format!("/v1/bearers/{TMGI}"), Some(bearer.settings.clone()), None)
                .await?;
            bearers.push(TMGI.to_string());
        }
        // What the scene needs, whatever `[policy]` says. One Floor Idle and a short T15 keep it brief.
        let timers = json!({"t1": "4s", "t2": "30s", "t3": "3s", "t15": "1s", "c7": 1});
        let policy = json!({"mode": "single", "queue_depth": 10, "default_priority": 0, "preempt_priority": 200, "on_inactivity": "keep", "timers": timers});
        let mut place = "local";
        if let Some(controlling) = &self.venue.controlling {
            open_call(controlling, json!({"policy": policy}), place).await?;
            place = "remote";
        }
        open_call(&self.venue.api, json!({"policy": policy, "bearers": bearers}), place).await?;
        self.narrator.remark("\nFour radios join the call, and are told the state of the floor.")?;
        for profile in [
            Profile::new(id("alice")?),
            Profile::new(id("bob")?),
            Profile { queueing: false, ..Profile::new(id("carol")?) },
            Profile { priority: Some(200), ..Profile::new(id("dispatch")?) },
        ] {
            crew.join(&self.venue, &profile, self.ip).await?;
        }
        self.pause(crew).await
    }

    /// Takes the call and the bearer off servers that would keep them. One that has gone cannot be asked.
    async fn strike(&self) {
        for api in self.venue.controlling.iter().chain([&self.venue.api]) {
            drop(api.call("DELETE", &format!("/v1/calls/{CALL}"), None, None).await);
        }
        drop(self.venue.api.call("DELETE", &format!("/v1/bearers/{TMGI}"), None, None).await);
    }

    async fn play(&self, crew: &mut Crew) -> anyhow::Result<()> {
        self.play_act(crew, scene::FLOOR_CONTROL).await?;
        if let Err(error) = &self.bearer {
            return Ok(self.narrator.remark(&format!(
                "\nMBMS is left out, for want of multicast on {}: {error}",
                self.interface
            ))?);
        }
        self.play_act(crew, scene::MBMS).await?;
        let metrics = crew.during(self.venue.api.call("GET", "/metrics", None, None)).await??;
        self.narrator.remark(&format!("\n{}", bearer::savings(metrics.as_str().unwrap_or_default())))?;
        self.pause(crew).await
    }

    async fn play_act(&self, crew: &mut Crew, act: &Act) -> anyhow::Result<()> {
        for (caption, beats) in act {
            self.narrator.remark(&format!("\n{caption}"))?;
            crew.forget();
            for beat in *beats {
                match *beat {
                    Beat::Presses(radio) => crew.step(radio, Step::Press).await?,
                    Beat::Releases(radio) => crew.step(radio, Step::Release).await?,
                    Beat::Gets(radio, cue) => crew.step(radio, Step::expect(cue)).await?,
                    Beat::Listens(radio) => crew.step(radio, Step::Listen).await?,
                    Beat::StopsListening(radio) => crew.step(radio, Step::Unlisten).await?,
                    Beat::OperatorRevokes => {
                        // If it is refused, the next beat is missed, and says so.
                        let path = format!("/v1/calls/{CALL}/floor/revoke");
                        let api = self.venue.controlling.as_ref().unwrap_or(&self.venue.api);
                        drop(crew.during(api.call("POST", &path, None, None)).await?);
                    }
                }
            }
            self.pause(crew).await?;
        }
        Ok(())
    }

    async fn pause(&self, crew: &mut Crew) -> anyhow::Result<()> {
        crew.during(tokio::time::sleep(Duration::from_millis(if self.options.fast { 100 } else { 2000 })))
            .await
    }
}

/// Creates the call, or gives these settings to the one that is there.
async fn open_call(api: &Api, mut call: Value, controlling: &str) -> anyhow::Result<()> {
    api.call("PATCH", &format!("/v1/calls/{CALL}"), Some(call.clone()), Some(StatusCode::NOT_FOUND)).await?;
    (call["id"], call["uri"], call["controlling"]) =
        (CALL.into(), "sip:demo@example.org".into(), controlling.into());
    api.call("POST", "/v1/calls", Some(call), Some(StatusCode::CONFLICT)).await.map(drop)
}

fn id(text: &str) -> anyhow::Result<Id> {
    text.parse().map_err(anyhow::Error::msg)
}
