//! `mcptt demo`: a real server, and four simulated radios that act out a scene on it over UDP.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::time::Duration;

use mcptt_registry::model::Id;
use serde_json::json;
use ureq::http::StatusCode;

use crate::config::{DEFAULT_LISTEN, Settings};
use crate::server::{self, Server};
use crate::simulation::Cue::{Denied, Granted, Idle, Queued, Revoked, Voice};
use crate::simulation::{Api, Crew, Cue, Missed, Narrator, Profile, Step, Style};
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
const ALICE: usize = 0;
const BOB: usize = 1;
const CAROL: usize = 2;
const DISPATCH: usize = 3;

enum Beat {
    Presses(usize),
    Releases(usize),
    Gets(usize, Cue),
    OperatorRevokes,
}

use Beat::{Gets, OperatorRevokes, Presses, Releases};

const SCENE: [(&str, &[Beat]); 7] = [
    (
        "Alice presses her button. She gets the floor, and the others hear her.",
        &[Presses(ALICE), Gets(ALICE, Granted), Gets(DISPATCH, Voice)],
    ),
    ("Bob presses his while she talks, and waits in the queue.", &[Presses(BOB), Gets(BOB, Queued)]),
    ("Carol's radio cannot queue, so she is refused.", &[Presses(CAROL), Gets(CAROL, Denied)]),
    (
        "Alice lets go. The floor passes straight to Bob.",
        &[Releases(ALICE), Gets(BOB, Granted), Gets(DISPATCH, Voice)],
    ),
    (
        "Dispatch has a pre-emptive priority, and takes the floor from Bob.",
        &[Presses(DISPATCH), Gets(BOB, Revoked), Gets(DISPATCH, Granted), Gets(CAROL, Voice)],
    ),
    ("Alice queues, and changes her mind.", &[Presses(ALICE), Gets(ALICE, Queued), Releases(ALICE)]),
    (
        "An operator revokes the floor through the API, and it falls idle.",
        &[OperatorRevokes, Gets(DISPATCH, Revoked), Gets(DISPATCH, Idle)],
    ),
];

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let settings = Settings::load(None)?;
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
         Below, -> is from a radio to the server and <- is the reverse. Ctrl-C stops it."
    ))?;
    let ip = settings.media.advertise.first().copied().unwrap_or(settings.media.bind);
    let stage = Stage { api: Api::new(&url), narrator, ip, options };
    let outcome = tokio::select! {
        outcome = stage.run() => outcome,
        () = stop => Ok(()),
    };
    server.stop().await;
    outcome
}

struct Stage {
    api: Api,
    narrator: Narrator,
    ip: IpAddr,
    options: Options,
}

impl Stage {
    async fn run(&self) -> anyhow::Result<()> {
        let mut crew = Crew::new(self.api.clone(), id(CALL)?, self.narrator);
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
                Err(error) if error.is::<Missed>() => {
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
        // One Floor Idle rather than ten keeps the story short.
        let call = json!({"id": CALL, "policy": {"timers": {"c7": 1}}});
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
        for (caption, beats) in SCENE {
            self.narrator.remark(&format!("\n{caption}"))?;
            crew.forget();
            for beat in beats {
                match *beat {
                    Presses(radio) => crew.step(radio, Step::Press).await?,
                    Releases(radio) => crew.step(radio, Step::Release).await?,
                    Gets(radio, cue) => crew.step(radio, Step::expect(cue)).await?,
                    OperatorRevokes => {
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
