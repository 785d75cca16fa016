//! The steps of a script.

use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;
use mcptt_client::Notification;

/// How long `expect` waits, unless the script gives a time.
const EXPECT_TIMEOUT: Duration = Duration::from_secs(10);

/// One thing for a radio's user to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Step {
    Press,
    /// Gives up the floor, or the request for it.
    Release,
    /// `Press` or `Release`, whichever applies, since a terminal does not report the release of a key.
    Toggle,
    Position,
    /// Receives the bearer, and reports that to the server.
    Listen,
    Unlisten,
    /// `Listen` or `Unlisten`, whichever applies.
    ToggleListening,
    /// Stops or resumes the voice that the radio gets by unicast.
    MediaFlow {
        resume: bool,
    },
    /// Cancels the queued requests of these users, or of all.
    Cancel(Vec<String>),
    Revoke(String),
    Wait(Duration),
    Expect(Observation, Duration),
}

impl Step {
    pub(crate) const fn expect(observation: Observation) -> Self {
        Self::Expect(observation, EXPECT_TIMEOUT)
    }

    /// Refuses a step that needs a server.
    pub(crate) fn check_off_network(&self) -> anyhow::Result<()> {
        let name = match self {
            Self::Listen | Self::ToggleListening => "listen".into(),
            Self::Unlisten => "unlisten".into(),
            Self::MediaFlow { resume } => if *resume { "resume" } else { "pause" }.into(),
            Self::Cancel(_) => "cancel".into(),
            Self::Revoke(_) => "revoke".into(),
            Self::Expect(what @ (Observation::Stopped | Observation::Mapped | Observation::Unmapped), _) => {
                format!("expect {}", what.name())
            }
            _ => return Ok(()),
        };
        anyhow::bail!("the step {name:?} needs a server, and cannot be used with --off-network")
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
        let observation = |text| Observation::from_str(text, true).ok();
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
            ["expect", what] => observation(what).map(Self::expect),
            ["expect", what, time] => observation(what)
                .zip(duration(time))
                .map(|(observation, time)| Self::Expect(observation, time)),
            _ => None,
        };
        step.ok_or_else(|| {
            let seen: Vec<_> =
                Observation::value_variants().iter().map(|observation| observation.name()).collect();
            format!(
                "{:?} is not a step; use press, release, position, listen, unlisten, pause, resume, \
                 cancel [URI…], revoke URI, wait 2s, or expect {} [10s]",
                text.trim(),
                seen.join("|")
            )
        })
    }
}

/// What a script can wait for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Observation {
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
    /// Off-network, for the demo: the radio is in a call.
    #[value(skip)]
    InCall,
    /// Off-network, for the demo: the radio has become the ranked arbitrator.
    #[value(skip)]
    Elected,
}

impl Observation {
    /// What a notification means with a server and without.
    pub(super) fn of(notification: &Notification) -> Option<Self> {
        match notification {
            Notification::Granted => Some(Self::Granted),
            Notification::Denied(_) | Notification::Cancelled => Some(Self::Denied),
            Notification::Queued(_) => Some(Self::Queued),
            Notification::Revoked(_) => Some(Self::Revoked),
            Notification::Stopped(_) => Some(Self::Stopped),
            Notification::Idle => Some(Self::Idle),
            _ => None,
        }
    }

    pub(crate) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}
