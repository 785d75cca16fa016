//! The steps of a script.

use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use mcptt_client::{Activity, Notification};
use mcptt_wire::{mcmc, mcpt};

/// How long `expect` waits, unless it is told.
const PATIENCE: Duration = Duration::from_secs(10);

/// One thing for a radio's user to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step {
    Press,
    /// Gives up the floor, or the request for it.
    Release,
    /// Whichever of the two applies, for a key whose release a terminal does not report.
    Toggle,
    Position,
    /// Receives the bearer, and reports it.
    Listen,
    Unlisten,
    /// Whichever of those two applies.
    ToggleListening,
    /// Stops or resumes its unicast voice.
    MediaFlow {
        resume: bool,
    },
    /// Cancels the queued requests of these users, or of all.
    Cancel(Vec<String>),
    Revoke(String),
    Wait(Duration),
    Expect(Cue, Duration),
}

impl Step {
    pub(crate) const fn expect(cue: Cue) -> Self {
        Self::Expect(cue, PATIENCE)
    }

    /// Reads steps separated by semicolons or line ends. A `#` starts a comment.
    pub(crate) fn parse_all(script: &str) -> Result<Vec<Self>, String> {
        let steps = script.lines().flat_map(|line| line.split('#').next().unwrap_or_default().split(';'));
        steps.filter(|step| !step.trim().is_empty()).map(str::parse).collect()
    }
}

impl FromStr for Step {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let duration =
            |text: &str| text.parse::<jiff::SignedDuration>().ok().and_then(|signed| signed.try_into().ok());
        let cue = |text| Cue::from_str(text, true).ok();
        let step = match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["press"] => Some(Self::Press),
            ["release"] => Some(Self::Release),
            ["position"] => Some(Self::Position),
            ["listen"] => Some(Self::Listen),
            ["unlisten"] => Some(Self::Unlisten),
            ["pause"] => Some(Self::MediaFlow { resume: false }),
            ["resume"] => Some(Self::MediaFlow { resume: true }),
            ["cancel", ref users @ ..] => Some(Self::Cancel(users.iter().map(ToString::to_string).collect())),
            ["revoke", user] => Some(Self::Revoke(user.into())),
            ["wait", time] => duration(time).map(Self::Wait),
            ["expect", what] => cue(what).map(Self::expect),
            ["expect", what, time] => {
                cue(what).zip(duration(time)).map(|(cue, time)| Self::Expect(cue, time))
            }
            _ => None,
        };
        step.ok_or_else(|| {
            let cues: Vec<_> = Cue::value_variants().iter().map(|cue| cue.name()).collect();
            format!(
                "{:?} is not a step; use press, release, position, listen, unlisten, pause, resume, \
                 cancel [URI…], revoke URI, wait 2s, or expect {} [10s]",
                text.trim(),
                cues.join("|")
            )
        })
    }
}

/// What a script can wait for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Cue {
    Granted,
    Denied,
    Queued,
    Revoked,
    Taken,
    Stopped,
    Idle,
    Voice,
    Mapped,
    Unmapped,
}

impl Cue {
    pub(crate) fn of(activity: &Activity) -> Option<Self> {
        match activity {
            Activity::Notified(Notification::Granted) => Some(Self::Granted),
            Activity::Notified(Notification::Denied(_) | Notification::Cancelled) => Some(Self::Denied),
            Activity::Notified(Notification::Queued(_)) => Some(Self::Queued),
            Activity::Notified(Notification::Revoked(_)) => Some(Self::Revoked),

            Activity::Notified(Notification::Stopped(_)) => Some(Self::Stopped),
            Activity::Notified(Notification::Idle) => Some(Self::Idle),
            // The second of two equal messages, one by each way, notifies nobody.
            Activity::Received(message, _) if message.kind == mcpt::Kind::Taken => Some(Self::Taken),
            Activity::Hearing(..) => Some(Self::Voice),
            Activity::Retuned(message) if message.kind == mcmc::Kind::UnmapGroupToBearer => {
                Some(Self::Unmapped)
            }
            Activity::Retuned(_) => Some(Self::Mapped),
            _ => None,
        }
    }

    pub(crate) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
