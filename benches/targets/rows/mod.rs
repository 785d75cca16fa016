//! One function for each part of the table.

mod access;
mod cluster;
mod comparison;
mod flood;
mod footprint;
mod loads;
mod protection;
mod setup;
mod soak;

use mcptt_load::{Plan, Traffic};

pub(crate) use self::access::idle_access;
pub(crate) use self::cluster::{check_cluster, cluster};
pub(crate) use self::comparison::{check_contenders, cost, rate};
pub(crate) use self::flood::flood;
pub(crate) use self::footprint::{idle, memory, scaling};
pub(crate) use self::loads::{busy_access, crowd, mbms, overload};
pub(crate) use self::protection::srtcp;
pub(crate) use self::setup::setup;
pub(crate) use self::soak::soak;

/// A talker sends this many packets a second.
const PACKETS: f64 = 50.0;

/// Calls in each of which one radio talks throughout.
fn steady(calls: usize, listeners: u16) -> Vec<Plan> {
    vec![Plan::new(listeners + 1, Traffic::Steady); calls]
}

/// How many steady calls make `rate` datagrams a second.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the cast saturates")]
fn calls_for(rate: f64, listeners: u16) -> usize {
    (rate / PACKETS / f64::from(listeners)).round() as usize
}

#[expect(clippy::cast_precision_loss, reason = "the table has three digits")]
fn real(count: u64) -> f64 {
    count as f64
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// The round with the median ratio, and that ratio. A row shows this round's figures, since the medians of the figures
/// may come from different rounds, and then do not give the ratio. There must be at least one round.
fn median_round<T: Copy>(rounds: &[T], ratio: impl Fn(T) -> f64) -> (f64, T) {
    let mut rounds: Vec<_> = rounds.iter().map(|round| (ratio(*round), *round)).collect();
    rounds.sort_by(|a, b| a.0.total_cmp(&b.0));
    rounds[rounds.len() / 2]
}
