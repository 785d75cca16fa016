//! 2 to 50 radios with erratic users, on a network that loses, delays, hides and divides them. Then the faults stop.

use std::collections::BTreeSet;
use std::time::Duration;

use mcptt_client::off_network::{Client, Ports};
use mcptt_wire::mcpt::Urgency;
use mcptt_wire::monp::CallType;
use mcptt_wire::srtcp::Key;

use super::network::{Layout, Network};
use super::users::Users;
use super::world::World;
use super::{SYSTEMS, System, millis, play_seeds, seconds};
use crate::{Verdict, require, setting};

/// The longest time between two announcements of a call, and a moment for the answers.
const MERGE: Duration = seconds(14);

/// The situations that some run of each system must reach, or the rules would hold only because nothing tested them.
const MUST_SEE: [&str; 6] =
    ["50 radios", "two calls meet", "two talkers", "pre-emption", "T207", "a full queue"];

fn must_also_see(system: System) -> [&'static str; 2] {
    match system {
        System::Clause7 => ["an offer", "a press in a broadcast"],
        System::Ranked => ["relaying", "a lost arbitrator"],
    }
}

fn story(world: &mut World) -> Verdict {
    let count = match world.random.u8(..20) {
        0 => 50,
        1..4 => world.random.usize(10..30),
        _ => world.random.usize(2..10),
    };
    world.rules.seen.extend((count == 50).then_some("50 radios"));
    world.network = random_network(world, count);
    world.key = (world.random.u8(..8) == 0).then(|| Key::new(7, [1; 16], [2; 16], Key::GROUP));
    let mut users = Users::default();
    users.are_erratic = true;
    let pause = millis(world.random.u64(100..3000));
    switch_on(world, &mut users, count, pause)?;
    for _ in 0..8 {
        let duration = millis(world.random.u64(..6000));
        users.run(world, duration, pause)?;
        disturb(world, &mut users)?;
    }
    calm_down(world)
}

fn random_network(world: &mut World, count: usize) -> Network {
    let random = &mut world.random;
    let width = 1.0 + 4.0 * random.f32();
    let layout = match random.u8(..3) {
        0 => Layout::Together,
        1 => Layout::Line((0..count).map(|_| width * random.f32()).collect()),
        _ => Layout::Plane(
            (0..count).map(|_| (width / 2.0 * random.f32(), width / 2.0 * random.f32())).collect(),
        ),
    };
    // At 60 ms the round trip is as long as all three tries of a request, so that clause 7 comes to two talkers.
    let delay = 1..=[5, 15, 30, 60][random.usize(..4)];
    let sides = if random.bool() { random.u64(..) } else { 0 };
    Network { layout, sides, loss: [0, 10, 30][random.usize(..3)], delay }
}

fn switch_on(world: &mut World, users: &mut Users, count: usize, pause: Duration) -> Verdict {
    let queue_depth = [0, 2, 16, 16][world.random.usize(..4)];
    let has_other_vendors = world.random.u8(..4) == 0;
    for _ in 0..count {
        let rank = world.random.u8(..8);
        let mut settings = world.settings(rank);
        let random = &mut world.random;
        // So that a button that is held reaches T207 within a run.
        settings.floor.t206 = seconds(4);
        settings.floor.queue_depth = queue_depth;
        settings.floor.queueing = random.u8(..8) > 0;
        settings.floor.priority = [0, 0, 0, 3, 200][random.usize(..5)];
        (settings.floor.urgency, settings.call_type) = match random.u8(..20) {
            0 => (Urgency::Emergency, CallType::EMERGENCY),
            1 => (Urgency::ImminentPeril, CallType::IMMINENT_PERIL),
            _ => (Urgency::Normal, CallType::BASIC),
        };
        let media = 30_000 + 4 * random.u16(..3);
        settings.ports = has_other_vendors.then_some(Ports { media, floor: media + 2 });
        world.add(settings)?;
        let duration = millis(world.random.u64(..100));
        users.run(world, duration, pause)?;
    }
    Ok(())
}

fn disturb(world: &mut World, users: &mut Users) -> Verdict {
    let anyone = world.random.usize(..world.radios.len());
    let arbitrates = |client: &Client| match client.ranked() {
        Some(ranked) => ranked.arbitrator().is_some_and(|radio| radio.id == client.settings().floor.ssrc),
        None => client.has_permission(),
    };
    let arbitrator = world.live().find(|(_, client)| arbitrates(client)).map_or(anyone, |(id, _)| id);
    match world.random.u8(..8) {
        0 | 1 => world.network.sides = world.random.u64(..),
        2 | 3 => world.network.sides = 0,
        4 => world.switch_off(arbitrator),
        5 => world.switch_off(anyone),
        6 => {
            users.forget(anyone);
            world.restart(anyone)?;
        }
        _ => {
            users.forget(anyone);
            world.act(anyone, "leaves", Client::leave)?;
        }
    }
    let sides = world.network.sides;
    world.note(0, || format!("sides are {sides:b}"));
    Ok(())
}

/// All come together on a flawless network, and let go. Their calls must merge, and the floor must be free for anyone.
fn calm_down(world: &mut World) -> Verdict {
    let relayed: u64 = world.live().map(|(_, client)| client.counts().relayed).sum();
    world.rules.seen.extend((relayed > 0).then_some("relaying"));
    world.network = Network::flawless();
    for id in 0..world.radios.len() {
        world.act(id, "releases", Client::release)?;
        world.act(id, "calls", Client::call)?;
    }
    world.run_for(seconds(1))?;
    world.rules.seen.extend((!world.has_one_call()).then_some("two calls meet"));
    world.run_for(MERGE.saturating_sub(seconds(1)))?;
    require!(world.has_one_call(), "the calls have not merged");
    // A queue of radios that are gone is served one T233 or T203 after another.
    let is_free = |client: &Client| {
        !client.is_releasing()
            && client.ranked().is_none_or(|ranked| {
                ranked.list().all(|entry| entry.state != mcptt_wire::mcrk::State::Granted)
            })
    };
    let freed = world.run_until(seconds(20), |world| world.live().all(|(_, client)| is_free(client)))?;
    require!(freed.is_some(), "the floor does not fall idle");
    let mut live: Vec<_> = world.live().map(|(id, _)| id).collect();
    world.random.shuffle(&mut live);
    live.into_iter().take(3).try_for_each(|id| is_heard_by_all(world, id))
}

fn is_heard_by_all(world: &mut World, talker: usize) -> Verdict {
    world.act(talker, "presses", Client::press)?;
    let granted = world.run_until(millis(300), |world| world.talks(talker))?;
    require!(granted.is_some(), "radio {talker} does not get a free floor");
    let since = world.now;
    world.run_for(millis(60))?;
    for (id, _) in world.live().filter(|(id, _)| *id != talker) {
        let hears =
            world.radios[id].played.is_some_and(|(ssrc, at)| ssrc == world.ssrc(talker) && at > since);
        require!(hears && !world.talks(id), "radio {id} does not listen to radio {talker}");
    }
    world.act(talker, "releases", Client::release)?;
    world.run_for(millis(100))
}

#[test]
fn two_talkers_do_not_last_and_afterwards_there_is_one_call_with_a_free_floor() {
    let runs = 60;
    let outcomes = play_seeds(runs, story, |world| (world.system, world.rules));
    for system in SYSTEMS {
        let of_system = outcomes.iter().filter(|(of, _)| *of == system);
        let seen: BTreeSet<_> = of_system.clone().flat_map(|(_, rules)| &rules.seen).collect();
        let missed: Vec<_> =
            MUST_SEE.into_iter().chain(must_also_see(system)).filter(|it| !seen.contains(it)).collect();
        assert!(
            missed.is_empty() || setting("MCPTT_RUNS", runs) < runs,
            "no run of {system:?} came to {missed:?}"
        );
        let [lossless, lossy] =
            [0, 1].map(|kind| of_system.clone().map(|(_, rules)| rules.longest_overlap[kind]).max());
        println!("{system:?}: two talkers for {lossless:?} at most without loss, and {lossy:?} with it");
    }
}
