//! The options of `mcptt load`, and the calls that they stand for.

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::Duration;

use clap::value_parser;
use mcptt_load::{Fault, Plan, Traffic};

use crate::key::{self, Choice};
use crate::simulation::Credentials;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
It makes calls of its own and deletes them at the end, also after Ctrl-C.
It exits with 1 if a check fails that is not in --tolerate, or if more is lost than --tolerate-loss.")]
pub(crate) struct Options {
    /// The server's API; repeat it to spread each call's radios over several nodes of a cluster
    #[arg(long = "server", value_name = "URL", default_value = "http://127.0.0.1:8080")]
    pub(super) servers: Vec<String>,
    /// The API of a server that is to control the calls, while --server only relays them
    #[arg(long, value_name = "URL")]
    pub(super) controlling: Option<String>,
    #[command(flatten)]
    pub(super) credentials: Credentials,
    /// The local address of the radios' ports, which the server must be able to reach
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    pub(super) bind: IpAddr,
    /// How many calls
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u16).range(1..=50_000))]
    pub(super) calls: u16,
    /// How many radios in each; a full call's last eight places are for late entries
    #[arg(long, value_name = "M", default_value_t = 10, value_parser = value_parser!(u16).range(2..=29_992))]
    pub(super) radios: u16,
    /// For how long they press and talk
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = duration)]
    pub(super) duration: Duration,
    /// The mean length of a talk burst
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = duration)]
    burst: Duration,
    /// The share of the time in which someone talks in a call
    #[arg(long, value_name = "PERCENT", default_value = "50%", value_parser = share)]
    activity: f64,
    /// The share of bursts during which another radio presses, to be queued or denied or to pre-empt
    #[arg(long, value_name = "PERCENT", default_value = "20%", value_parser = share)]
    contention: f64,
    /// One radio in each call talks throughout, in place of bursts
    #[arg(long, conflicts_with_all = ["burst", "activity", "contention"])]
    steady: bool,
    /// The share of each call's radios that listen to an MBMS bearer, which is tunnelled to the generator
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = share)]
    mbms: f64,
    /// The share of the calls that are emergency calls
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = share)]
    emergency: f64,
    /// Use SRTCP on every hop: random for a key per radio, or one for all as ID:KEY:RAND in hex or @FILE
    #[arg(long, value_parser = key::choice)]
    pub(super) key: Option<Choice>,
    /// How many further radios a second join a call in mid-burst, and leave again
    #[arg(long, value_name = "PER_SECOND", default_value = "2", value_parser = rate)]
    pub(super) late_entries: f64,
    /// The share of copies that may be lost without an exit status of 1
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = share)]
    pub(super) tolerate_loss: f64,
    /// The checks that may fail without an exit status of 1, such as unanswered
    #[arg(long, value_name = "FAULT,...", value_delimiter = ',')]
    pub(super) tolerate: Vec<Fault>,
    /// How many threads send and receive
    #[arg(long, value_name = "N", default_value = "1")]
    pub(super) threads: NonZeroUsize,
    /// Gives the same presses as an earlier run, whose report names its seed
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<u64>,
    /// Print the report as one JSON object
    #[arg(long)]
    pub(super) json: bool,
    /// Show no progress
    #[arg(long)]
    pub(super) quiet: bool,
}

impl Options {
    pub(super) fn plans(&self) -> Vec<Plan> {
        let bursts =
            Traffic::Bursts { length: self.burst, activity: self.activity, contention: self.contention };
        let mut plan = Plan::new(self.radios, if self.steady { Traffic::Steady } else { bursts });
        plan.on_bearer = part(self.radios, self.mbms);
        let emergencies = part(self.calls, self.emergency);
        let plan = |call| {
            plan.is_emergency = call < emergencies;
            plan
        };
        (0..self.calls).map(plan).collect()
    }
}

/// Rounds a share of `whole`. A share above zero gives at least one.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "a share is from 0 to 1")]
fn part(whole: u16, share: f64) -> u16 {
    ((f64::from(whole) * share).round() as u16).max((share > 0.0).into())
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse::<jiff::SignedDuration>().ok().and_then(|signed| signed.try_into().ok());
    let allowed = Duration::from_millis(20)..=Duration::from_hours(7 * 24);
    duration.filter(|it| allowed.contains(it)).ok_or("must be a time from 20ms to 168h, such as 30s or 5m")
}

/// The percent sign is required, since 0.5 could mean 50% or 0.5%.
fn share(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim().strip_suffix('%').or(Some(text).filter(|text| *text == "0"));
    let percent = percent.and_then(|text| within(text, 0.0..=100.0));
    percent.map(|percent| percent / 100.0).ok_or("must be from 0% to 100%, with the sign")
}

fn rate(text: &str) -> Result<f64, &'static str> {
    within(text, 0.0..=1000.0).ok_or("must be a number from 0 to 1000")
}

fn within(text: &str, range: RangeInclusive<f64>) -> Option<f64> {
    text.trim().parse().ok().filter(|number| range.contains(number))
}
