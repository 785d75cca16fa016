//! `mcptt demo`: a real server, and four simulated radios that act out a scene on it over UDP.

mod bearer;
mod scene;

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use mcptt_registry::Role;
use mcptt_registry::model::Id;
use serde_json::json;
use ureq::http::StatusCode;

use self::bearer::{Bearer, INTERFACE, TMGI};
use self::scene::{Act, Beat};
use crate::config::{DEFAULT_LISTEN, Settings};
use crate::server::{self, Server};
use crate::simulation::{Api, Crew, Missed, Narrator, Profile, Refusal, Step, Style, Venue};
use crate::{logging, signal};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Play the scene this many times and exit, with status 1 if it goes otherwise; by default it goes on until stopped
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroU32>,
    /// Do not pause for a reader
    #[arg(long)]
    fast: bool,
}

const CALL: &str = "demo";

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let settings = Settings { role: Role::Both, ..Settings::load(None)? };
    logging::start(&settings, tracing::Level::WARN);
    let stop = signal::stop()?;
    let listener = match server::listen(settings.listen).await {
        Err(_) if settings.listen == DEFAULT_LISTEN => {
            server::listen(SocketAddr::new(DEFAULT_LISTEN.ip(), 0)).await
        }
        result => result,
    };
    let server = Server::start(listener?, &settings)?;
    let (url, narrator) = (format!("http://{}", server.address), Narrator::new(Style::Text, false));
    narrator.remark(&format!(
        "The server's API is at {url}. While this runs, try in another terminal:\n\n    \
         curl {url}/v1/calls/{CALL}/floor\n    \
         curl -N {url}/v1/events\n    \
         mcptt talk --server {url} --call {CALL} --priority 255\n\n\
         Below, -> is from a radio to the server, <- is the reverse, and <= has come over MBMS. Ctrl-C stops it."
    ))?;
    let ip = settings.media.advertise.first().copied().unwrap_or(settings.media.bind);
    let is_bounded = options.rounds.is_some();
    let stage = Stage {
        api: Api::new(&url),
        metrics: server.metrics.clone(),
        bearer: Bearer::new(),
        narrator,
        ip,
        options,
    };
    let outcome = tokio::select! {
        outcome = stage.run() => outcome,
        () = stop => if is_bounded { Err(anyhow::anyhow!("the scene was stopped before its end")) } else { Ok(()) },
    };
    server.stop().await;
    outcome
}

struct Stage {
    api: Api,
    metrics: prometheus::Registry,
    bearer: std::io::Result<Bearer>,
    narrator: Narrator,
    ip: IpAddr,
    options: Options,
}

impl Stage {
    async fn run(&self) -> anyhow::Result<()> {
        let venue = Venue { call: id(CALL)?, api: self.api.clone(), controlling: None };
        let mut crew = Crew::new(venue, Some((TMGI, INTERFACE)), self.narrator);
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
            self.api.call("PUT", &format!("/v1/bearers/{TMGI}"), Some(bearer.settings.clone()), None).await?;
            bearers.push(TMGI.to_string());
        }
        // What the scene needs, whatever `[policy]` says. One Floor Idle and a short T15 keep it brief.
        let timers = json!({"t1": "4s", "t2": "30s", "t3": "3s", "t15": "1s", "c7": 1});
        let policy = json!({"mode": "single", "queue_depth": 10, "default_priority": 0, "preempt_priority": 200, "on_inactivity": "keep", "timers": timers});
        let mut call = json!({"policy": policy, "bearers": bearers});
        self.api
            .call("PATCH", &format!("/v1/calls/{CALL}"), Some(call.clone()), Some(StatusCode::NOT_FOUND))
            .await?;
        (call["id"], call["uri"]) = (CALL.into(), "sip:demo@example.org".into());
        self.api.call("POST", "/v1/calls", Some(call), Some(StatusCode::CONFLICT)).await?;
        self.narrator.remark("\nFour radios join the call, and are told the state of the floor.")?;
        for profile in [
            Profile::new(id("alice")?),
            Profile::new(id("bob")?),
            Profile { queueing: false, ..Profile::new(id("carol")?) },
            Profile { priority: Some(200), ..Profile::new(id("dispatch")?) },
        ] {
            crew.join(&profile, self.ip).await?;
        }
        self.pause(crew).await
    }

    async fn play(&self, crew: &mut Crew) -> anyhow::Result<()> {
        self.play_act(crew, scene::FLOOR_CONTROL).await?;
        if let Err(error) = &self.bearer {
            return Ok(self
                .narrator
                .remark(&format!("\nMBMS is left out, for want of multicast on loopback: {error}"))?);
        }
        self.play_act(crew, scene::MBMS).await?;
        self.narrator.remark(&format!("\n{}", bearer::savings(&self.metrics)))?;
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
                        drop(crew.during(self.api.call("POST", &path, None, None)).await?);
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

fn id(text: &str) -> anyhow::Result<Id> {
    text.parse().map_err(anyhow::Error::msg)
}
