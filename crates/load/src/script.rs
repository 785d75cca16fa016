//! When the radios of a call press. The schedule depends on the seed alone, and never on what the server does.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

use crate::frame::FRAME;
use crate::{Plan, Traffic};

/// Calls that start with a burst are spread over this time.
const RAMP: Duration = Duration::from_millis(200);

/// Longer than any run.
const FOR_EVER: Duration = Duration::from_hours(24 * 365);

/// The most presses in one exchange.
const EXCHANGE: i32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Press {
    /// The time of the press, from the start of the run.
    pub(crate) at: Duration,
    pub(crate) radio: u16,
    /// How long the radio talks once it has the floor.
    pub(crate) length: Duration,
}

#[derive(Debug)]
pub(crate) struct Script {
    plan: Plan,
    random: Rng,
    /// The presses that are left of the present exchange, which is a burst and the requests that wait for it.
    presses: VecDeque<Press>,
    /// When the exchange would end on a server without delay.
    last: Option<Duration>,
}

impl Script {
    pub(crate) fn new(plan: Plan, random: Rng) -> Self {
        let mut script = Self { plan, random, presses: VecDeque::new(), last: None };
        script.refill();
        script
    }

    pub(crate) fn peek(&self) -> Option<Press> {
        self.presses.front().copied()
    }

    fn refill(&mut self) {
        let Traffic::Bursts { length, activity, contention } = self.plan.traffic else {
            if self.last.replace(Duration::ZERO).is_none() {
                let at = RAMP.mul_f64(self.random.f64());
                self.presses.push_back(Press { at, radio: 0, length: FOR_EVER });
            }
            return;
        };
        if activity <= 0.0 {
            return;
        }
        let exchange: f64 = (0..EXCHANGE).map(|contenders| contention.powi(contenders)).sum();
        // So that the load is at its mean from the start, the share `activity` of the calls starts in mid-burst.
        let mut is_under_way = self.last.is_none() && self.random.f64() < activity;
        let mut at = if is_under_way {
            RAMP.mul_f64(self.random.f64())
        } else {
            self.last.unwrap_or_default() + self.exponential(length, exchange * (1.0 - activity) / activity)
        };
        let mut end = at;
        for _ in 0..EXCHANGE {
            // A gamma distribution of shape 2: few bursts are very short, and some are long.
            let halves = if std::mem::take(&mut is_under_way) { self.random.u8(1..=2) } else { 2 };
            let length = (0..halves).map(|_| self.exponential(length, 0.5)).sum::<Duration>().max(FRAME);
            self.presses.push_back(Press { at, radio: self.random.u16(..self.plan.radios.max(1)), length });
            at = end + length.mul_f64(0.1 + 0.8 * self.random.f64());
            end += length + FRAME;
            if self.random.f64() >= contention {
                break;
            }
        }
        self.last = Some(end);
    }

    /// A time with the mean `unit` × `factor`.
    fn exponential(&mut self, unit: Duration, factor: f64) -> Duration {
        let seconds = -(1.0 - self.random.f64()).ln() * unit.as_secs_f64() * factor;
        Duration::try_from_secs_f64(seconds.abs()).unwrap_or(FOR_EVER).min(FOR_EVER)
    }
}

impl Iterator for Script {
    type Item = Press;

    fn next(&mut self) -> Option<Press> {
        let press = self.presses.pop_front()?;
        if self.presses.is_empty() {
            self.refill();
        }
        Some(press)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn script(activity: f64, contention: f64) -> Script {
        let traffic = Traffic::Bursts { length: Duration::from_secs(3), activity, contention };
        Script::new(Plan::new(5, traffic), Rng::with_seed(1))
    }

    #[test]
    fn bursts_have_the_length_the_activity_and_the_contention_asked_for() {
        let presses: Vec<_> = script(0.2, 0.1).take(20_000).collect();
        let (mut floor_free, mut contended) = (Duration::ZERO, 0);
        for press in &presses {
            contended += u32::from(press.at < floor_free);
            floor_free = floor_free.max(press.at) + press.length;
        }
        let talked: Duration = presses.iter().map(|press| press.length).sum();
        let measured = [
            talked.as_secs_f64() / 20_000.0,
            talked.div_duration_f64(floor_free),
            f64::from(contended) / 20_000.0,
        ];
        assert!(
            measured.iter().zip([3.0, 0.2, 0.1]).all(|(is, asked)| (is / asked - 1.0).abs() < 0.05),
            "{measured:?}"
        );
        assert!(presses.is_sorted_by_key(|press| press.at));
    }

    #[test]
    fn the_activity_is_at_its_mean_from_the_start() {
        let (plan, run) = (script(0.2, 0.2).plan, Duration::from_secs(10));
        let mut talked = Duration::ZERO;
        for seed in 0..5000 {
            let mut floor_free = Duration::ZERO;
            for press in Script::new(plan, Rng::with_seed(seed)).take_while(|press| press.at < run) {
                let start = floor_free.max(press.at).min(run);
                floor_free = (start + press.length).min(run);
                talked += floor_free.saturating_sub(start);
            }
        }
        let activity = talked.div_duration_f64(run * 5000);
        assert!((0.185..0.215).contains(&activity), "{activity}");
    }

    #[test]
    fn a_silent_call_has_no_press_and_a_steady_one_has_one() {
        assert_eq!(script(0.0, 1.0).count(), 0);
        assert_eq!(Script::new(Plan::new(5, Traffic::Steady), Rng::with_seed(1)).count(), 1);
    }
}
