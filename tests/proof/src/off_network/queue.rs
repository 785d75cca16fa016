//! A queue survives hand-over: from talker to talker, and from a ranked arbitrator that dies to its successor.

use std::cmp::Reverse;
use std::time::Duration;

use mcptt_client::Notification;
use mcptt_client::off_network::Client;

use super::world::World;
use super::{System, millis, play_seeds, seconds};
use crate::{Verdict, require};

/// T203, and a second for a takeover or for repeats.
const SILENCE_PER_ABSENT: Duration = seconds(5);

/// Radio 0 has the best rank and never talks. Radio 1 talks first, with a priority that no other pre-empts.
/// Returns the others, in the order of the queue.
fn fill_queue(world: &mut World) -> Result<Vec<usize>, String> {
    let count = world.random.usize(4..=12);
    for id in 0..count {
        let rank = if id == 0 { 255 } else { world.random.u8(10..20) };
        let mut settings = world.settings(rank);
        settings.floor.priority = if id == 1 { 9 } else { world.random.u8(..3) };
        world.add(settings)?;
    }
    world.run_for(seconds(4))?;
    world.act(1, "presses", Client::press)?;
    world.run_for(millis(200))?;
    let mut waiting: Vec<_> = (2..count).collect();
    world.random.shuffle(&mut waiting);
    for id in waiting.iter().copied() {
        world.act(id, "presses", Client::press)?;
        world.run_for(millis(100))?;
        require!(
            matches!(world.radios[id].told.last(), Some((_, Notification::Queued(_)))),
            "radio {id} is not queued"
        );
    }
    waiting.sort_by_key(|id| Reverse(world.radios[*id].client.settings().floor.priority));
    world.network.loss = [0, 10, 30][world.random.usize(..3)];
    Ok(waiting)
}

fn hand_over(world: &mut World) -> Verdict {
    let waiting = fill_queue(world)?;
    let death = (world.system == System::Ranked).then(|| world.random.usize(..waiting.len()));
    let served = serve(world, waiting.len(), death)?;
    // With loss a radio can miss its turn. It then asks again, and is served later.
    require!(
        world.network.loss > 0 || served == waiting,
        "the queue was {waiting:?}, and the order {served:?}"
    );
    world.rules.seen.insert(if served == waiting { "in order" } else { "out of order" });
    Ok(())
}

/// Each talker lets go after a short burst, and nobody presses again. Returns the order in which they have talked.
fn serve(world: &mut World, count: usize, death: Option<usize>) -> Result<Vec<usize>, String> {
    let mut served = Vec::new();
    let mut talker = 1;
    for turn in 0..count {
        if death == Some(turn) {
            world.switch_off(0);
        }
        world.act(talker, "releases", Client::release)?;
        let next = |world: &World| (2..world.radios.len()).find(|id| world.talks(*id));
        world.run_until(seconds(15), |world| next(world).is_some())?;
        talker = next(world).ok_or_else(|| format!("after {served:?} the rest of the queue is lost"))?;
        served.push(talker);
        world.run_for(millis(400))?;
    }
    Ok(served)
}

/// Some of the queue vanish, and perhaps the talker and the ranked arbitrator. Nobody presses again.
fn vanish(world: &mut World) -> Verdict {
    let mut waiting = fill_queue(world)?;
    let survivor = waiting.swap_remove(world.random.usize(..waiting.len()));
    let absent: Vec<_> = [0, 1].into_iter().chain(waiting).filter(|_| world.random.bool()).collect();
    for id in &absent {
        world.switch_off(*id);
    }
    let mut silence_left = SILENCE_PER_ABSENT * u32::try_from(absent.len()).unwrap() + seconds(1);
    let talker = |world: &World| (1..world.radios.len()).find(|id| world.talks(*id));
    // With loss two can take a silent floor at once, so the survivor's turn may be brief.
    let is_served =
        |world: &World| world.radios[survivor].told.iter().any(|(_, told)| *told == Notification::Granted);
    while !is_served(world) {
        if let Some(id) = talker(world) {
            world.run_for(millis(400))?;
            world.act(id, "releases", Client::release)?;
        }
        let silence = world.run_until(silence_left, |world| talker(world).is_some() || is_served(world))?;
        let silence = silence.ok_or_else(|| format!("radio {survivor} is stuck behind {absent:?}"))?;
        // A hand-over takes a moment even if nobody is absent.
        silence_left = silence_left.saturating_sub(silence.saturating_sub(seconds(1)));
    }
    Ok(())
}

#[test]
fn a_queue_moves_on_past_radios_that_have_vanished() {
    play_seeds(60, vanish, drop);
}

#[test]
fn everyone_in_a_queue_is_served_without_pressing_again() {
    let outcomes =
        play_seeds(60, hand_over, |world| (world.network.loss, world.rules.seen.contains("in order")));
    for loss in [0, 10, 30] {
        let runs = outcomes.iter().filter(|(of, _)| *of == loss);
        println!(
            "{loss}% loss: {} of {} queues in order",
            runs.clone().filter(|it| it.1).count(),
            runs.count()
        );
    }
}
