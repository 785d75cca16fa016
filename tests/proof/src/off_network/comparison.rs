//! The table in `docs/off-network.md`, which compares the two systems. Time is fake, so it is the same on every machine.

use std::time::Duration;

use mcptt_client::off_network::Client;

use super::network::Layout;
use super::users::Users;
use super::world::World;
use super::{SYSTEMS, System, millis, seconds};
use crate::in_parallel;

const RADIOS: usize = 10;

#[derive(Debug, Clone, Copy)]
struct Case {
    /// Radios 0 to 3 and 6 to 9 cannot hear each other, and radios 4 and 5 hear all.
    has_hidden: bool,
    system: System,
    loss: u8,
}

impl Case {
    /// Ten radios of equal priority and random rank that have had time to find each other.
    fn world(self, seed: u64) -> World {
        let mut world = World::new(self.system, seed);
        world.network.loss = self.loss;
        if self.has_hidden {
            world.network.layout = Layout::Line(vec![0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 2.0, 2.0]);
        }
        for _ in 0..RADIOS {
            let rank = world.random.u8(..);
            let settings = world.settings(rank);
            world.add(settings).unwrap();
        }
        let warm_up = millis(world.random.u64(8000..9000));
        world.run_for(warm_up).unwrap();
        world
    }

    /// The access times in ascending order, and the share of the talk that had two talkers.
    fn traffic(self, runs: u64) -> (Vec<Duration>, f64) {
        let mut times = Vec::new();
        let mut frames = [0.0; 2];
        for seed in 0..runs {
            let mut world = self.world(seed);
            let mut users = Users::default();
            users.run(&mut world, seconds(100), seconds(4)).unwrap();
            times.append(&mut users.access_times);
            for (sum, count) in frames.iter_mut().zip(world.rules.frames) {
                *sum += f64::from(u32::try_from(count).unwrap());
            }
        }
        times.sort_unstable();
        (times, frames[1] / frames[0])
    }

    /// The median time from the death of an arbitrator until a neighbour has the floor. Either the arbitrator was talking
    /// and the neighbour queued, or the neighbour presses at that moment. By clause 7 only a talker arbitrates.
    fn recovery(self, runs: u64, is_queued: bool) -> Duration {
        let recover = |seed| {
            let mut world = self.world(seed);
            let elected =
                world.radios[4].client.ranked().and_then(mcptt_client::off_network::Ranked::arbitrator);
            let arbitrator =
                (0..RADIOS).find(|id| elected.is_some_and(|radio| radio.id == world.ssrc(*id))).unwrap_or(0);
            let neighbour = (0..RADIOS).find(|id| world.network.connects(arbitrator, *id)).unwrap();
            if is_queued || self.system == System::Clause7 {
                world.act(arbitrator, "presses", Client::press).unwrap();
                world.run_for(seconds(1)).unwrap();
            }
            if is_queued {
                world.act(neighbour, "presses", Client::press).unwrap();
                world.run_for(seconds(1)).unwrap();
            }
            world.switch_off(arbitrator);
            world.act(neighbour, "presses", Client::press).unwrap();
            world.run_until(seconds(20), |world| world.talks(neighbour)).unwrap().unwrap_or(Duration::MAX)
        };
        let mut times: Vec<_> = (0..runs).map(recover).collect();
        times.sort_unstable();
        percentile(&times, 50)
    }

    fn row(self) -> String {
        let (times, share) = self.traffic(200);
        let [median, slowest] = [50, 99].map(|percent| percentile(&times, percent).as_millis());
        let [pressed, queued] = [false, true].map(|is_queued| self.recovery(200, is_queued).as_secs_f64());
        let radios = if self.has_hidden { "some hidden" } else { "all in reach" };
        let system = if self.system == System::Ranked { "ranked" } else { "clause 7" };
        let loss = self.loss;
        let share = share * 100.0;
        format!(
            "| {radios} | {system} | {loss}% | {median} ms | {slowest} ms | {share:.2}% | {pressed:.1} s | {queued:.1} s |\n"
        )
    }
}

fn percentile(sorted: &[Duration], percent: usize) -> Duration {
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

/// TS 22.179 asks for that of 99% of requests.
#[test]
fn a_free_floor_is_granted_within_300_ms_at_a_loss_of_one_in_ten() {
    for system in SYSTEMS {
        let (times, _) = Case { has_hidden: false, system, loss: 10 }.traffic(3);
        assert!(times.len() > 20 && percentile(&times, 99) < millis(300), "{system:?}: {times:?}");
    }
}

#[test]
#[ignore = "it takes minutes without --release"]
fn the_manual_has_the_table() {
    let cases = [false, true]
        .map(|has_hidden| SYSTEMS.map(|system| [0, 10, 30].map(|loss| Case { has_hidden, system, loss })));
    let table = in_parallel(cases.as_flattened().as_flattened(), |case| case.row()).concat();
    println!("{table}");
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/off-network.md"));
    assert!(manual.unwrap().contains(&table), "docs/off-network.md has other figures");
}
