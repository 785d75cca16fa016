//! Three trunks, their clients and a stand-in for etcd, in fake time and over a network that loses and delays.

#![allow(clippy::unwrap_used)]

mod radio;
mod world;

use std::time::Duration;

use self::world::{Fault, MS, World};

/// Node 0 controls the call. Radios 0 and 1 are on it, 2 and 3 on node 1, and 4 and 5 on node 2.
fn talking(talker: usize, seed: u64) -> World {
    let mut world = World::new(seed);
    world.run(500 * MS);
    world.press(talker);
    world.run(500 * MS);
    assert_eq!(world.talkers(), [talker]);
    world
}

#[test]
fn a_failover_keeps_the_talker_and_takes_under_three_seconds() {
    for fault in [Fault::Dead, Fault::Paused, Fault::CutOff] {
        for seed in 0..4 {
            let mut world = talking(2, seed);
            world.press(4);
            world.run(100 * MS);
            world.set(0, Some(fault));
            world.run(5000 * MS);
            assert_eq!(world.talkers(), [2], "{fault:?}");
            assert!((1500 * MS..3000 * MS).contains(&world.radios[5].longest_gap), "{:?}", world.radios[5]);
            world.set(0, None);
            world.run(1000 * MS);
            world.release(2);
            world.run(500 * MS);
            assert_eq!(world.talkers(), [4], "{fault:?}");
            assert!(world.radios.iter().enumerate().all(|(index, it)| index == 4 || it.hears == Some(4)));
        }
    }
}

#[test]
fn a_handover_loses_at_most_two_packets() {
    for (seed, talker) in (0..12).zip([0, 2, 4].into_iter().cycle()) {
        let mut world = talking(talker, seed);
        for successor in [1, 2, 0] {
            world.hand_over(successor);
            world.run(1237 * MS);
        }
        assert_eq!(world.talkers(), [talker]);
        assert!(world.radios.iter().all(|radio| radio.longest_gap <= 80 * MS), "{:?}", world.radios);
    }
}

#[test]
fn a_talker_whose_node_is_cut_off_is_told_to_stop_before_another_is_granted() {
    for (seed, (node, talker)) in (0..8).zip([(0, 0), (1, 2)].into_iter().cycle()) {
        let mut world = talking(talker, seed);
        world.press(4);
        world.run(100 * MS);
        world.set(node, Some(Fault::CutOff));
        for _ in 0..3000 {
            world.run(MS);
            assert!(world.talkers().len() <= 1);
        }
        assert_eq!(world.talkers(), [4]);
        world.press(talker);
        world.run(100 * MS);
        assert!(world.radios[talker].is_idle(), "it is denied");
    }
}

#[test]
fn a_node_that_has_lost_only_etcd_gives_up_its_calls_and_serves_its_clients() {
    let mut world = talking(0, 1);
    world.set(0, Some(Fault::WithoutEtcd));
    world.run(5000 * MS);
    assert_eq!((world.talkers(), world.owner.epoch), (vec![0], 2));
    assert!(world.radios[4].longest_gap <= 200 * MS, "{:?}", world.radios[4]);
}

#[test]
fn without_etcd_the_call_goes_on_for_as_long_as_it_takes() {
    let mut world = talking(2, 1);
    world.has_etcd = false;
    world.run(10_000 * MS);
    world.set(2, Some(Fault::Dead));
    for _ in 0..5 {
        for (from, to) in [(2, 0), (0, 2)] {
            world.release(from);
            world.press(to);
            world.run(Duration::from_secs(15));
            assert_eq!((world.talkers(), world.radios[3].hears), (vec![to], Some(to)));
        }
    }
}

#[test]
fn a_node_that_is_cut_off_while_etcd_is_down_stops_granting() {
    let mut world = talking(0, 1);
    world.has_etcd = false;
    world.run(5000 * MS);
    world.set(0, Some(Fault::CutOff));
    world.run(2000 * MS);
    world.has_etcd = true;
    world.run(8000 * MS);
    for radio in [1, 4] {
        world.press(radio);
        world.run(200 * MS);
    }
    assert_eq!(world.talkers(), [4]);
}

#[test]
fn a_short_pause_of_a_participating_node_costs_its_clients_nothing() {
    for (pause, has_etcd) in [(1550, true), (1700, true), (1850, true), (900, false), (1450, false)] {
        let mut world = talking(4, 1);
        world.press(2);
        world.has_etcd = has_etcd;
        world.run(3000 * MS);
        world.set(1, Some(Fault::Paused));
        world.run(pause * MS);
        world.set(1, None);
        world.run(1000 * MS);
        world.release(4);
        world.run(200 * MS);
        assert_eq!(world.talkers(), [2], "{pause}");
    }
}

/// The radios check what they hear throughout: no two bursts mix, and no state comes after a later one.
#[test]
fn through_any_faults_nobody_hears_two_talkers_and_afterwards_the_floor_can_be_had() {
    for seed in 0..std::env::var("SEEDS").map_or(12, |seeds| seeds.parse().unwrap()) {
        let (mut world, mut random) = (World::new(seed), fastrand::Rng::with_seed(seed));
        println!("seed {seed}");
        world.loss = random.u8(..10);
        for _ in 0..150 {
            let faults = [Fault::Dead, Fault::Paused, Fault::CutOff, Fault::WithoutEtcd, Fault::WithoutTrunk];
            match random.u8(..20) {
                0..2 => world.set(random.usize(..3), random.choice(faults)),
                2..6 => world.set(random.usize(..3), None),
                6 => world.has_etcd = random.u8(..3) > 0,
                7 => world.hand_over(random.usize(..3)),
                8..14 => world.press(random.usize(..6)),
                _ => world.release(random.usize(..6)),
            }
            world.run(random.u32(..600) * MS);
        }
        (0..3).for_each(|node| world.set(node, None));
        (world.has_etcd, world.loss) = (true, 0);
        world.run(4000 * MS);
        assert!(world.talkers().len() <= 1, "{:?}", world.radios);
        (0..6).for_each(|radio| world.release(radio));
        // A grant to a radio that has given up ends by T1.
        world.run(25_000 * MS);
        for radio in 0..6 {
            world.press(radio);
            world.run(200 * MS);
            assert!(
                world.radios.iter().enumerate().all(|(index, it)| index == radio || it.hears == Some(radio))
            );
            world.release(radio);
            world.run(200 * MS);
        }
    }
}
