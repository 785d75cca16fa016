//! Seeded runs in which the network loses, duplicates, delays and reorders a controlling function's copies.
//!
//! `MCPTT_RUNS` sets the number of seeds. A failure prints its seed, and what arrived in which order.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use mcptt_participating::{Call, Client, Destination, LegId, Route, Transmit};
use mcptt_wire::mcpt::{Field, Profile};
use mcptt_wire::rtp::Header;

use crate::harness::{call, describe, message, name, subchannel, tmgi};

/// A and B listen to bearer 1, C and D to bearer 2, and E to none.
const BEARER_OF: [Option<u8>; 5] = [Some(1), Some(1), Some(2), Some(2), None];

pub(crate) fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("MCPTT_RUNS").map_or(300, |runs| runs.parse().unwrap())
}

fn mapped_call(start: Instant) -> Call {
    let mut call = call();
    (0..).zip(BEARER_OF).for_each(|(leg, bearer)| call.listen(LegId(leg), bearer.map(tmgi)));
    call.handle_request(start, &mut |tmgi| Some(subchannel(tmgi)));
    while call.poll_transmit().is_some() {}
    call
}

/// When the copies of something sent at `time` arrive: none, one or two.
fn arrivals(rng: &mut Rng, time: u64, loss: u8, delay: u64) -> Vec<u64> {
    let copies = if rng.u8(..100) < loss { 0 } else { 1 + usize::from(rng.u8(..100) < 15) };
    (0..copies).map(|_| time + rng.u64(..=delay)).collect()
}

/// One datagram on a leg. A copy of a floor event carries the event's index in a field that merging ignores.
struct Arrival {
    time: u64,
    leg: usize,
    text: String,
    event: Option<u16>,
}

/// The events of a story that the network harms. It loses 30% of their copies.
const STORM: std::ops::Range<u16> = 5..55;
/// By this event every leg has had a copy since the storm, more than two seconds ago.
const CALM: u16 = STORM.end + 2;
const EVENTS: u16 = 70;

/// Bursts, hand-overs and repeats of Floor Idle across the wrap, 1 to 40 ms apart and delayed by up to 80.
/// `spacing` is how far apart the first numbers of counts per participant are. `None` is a count per call.
fn story(rng: &mut Rng, spacing: Option<u16>) -> Vec<Arrival> {
    let (near_wrap, counts_per_leg) = (65535 - rng.u16(..40), spacing.is_some());
    let mut counts = [0, 1, 2, 3, 4].map(|leg| near_wrap.wrapping_add(leg * spacing.unwrap_or(0)));
    rng.shuffle(&mut counts);
    let (mut talker, mut time, mut all) = (None, 0, Vec::new());
    for event in 0..EVENTS {
        let (loss, delay) = if STORM.contains(&event) { (30, 80) } else { (0, 0) };
        time += rng.u64(1..=40) + if (STORM.end..=CALM).contains(&event) { 2100 } else { 0 };
        let before = talker;
        talker = match event {
            ..5 => [None, Some(0), None, Some(2), None][usize::from(event)],
            _ => Some(rng.usize(..5)).filter(|next| Some(*next) != before && rng.bool()),
        };
        // The answers to clients of other participating functions leave gaps in a count per call.
        let step = if counts_per_leg { 1 } else { rng.u16(1..=3) };
        for (leg, count) in counts.iter_mut().enumerate() {
            if Some(leg) == before {
                all.push(Arrival { time, leg, text: "Release".into(), event: None });
            }
            if Some(leg) != talker || !counts_per_leg {
                *count = count.wrapping_add(step);
            }
            let (text, event) = match talker {
                Some(talker) if talker == leg => ("Granted".into(), None),
                Some(talker) => (format!("Taken({})#{count}!", name(LegId(talker))), Some(event)),
                None => (format!("Idle#{count}"), Some(event)),
            };
            // A talker that did not get its grant would ask again.
            let times = if event.is_some() { arrivals(rng, time, loss, delay) } else { vec![time] };
            all.extend(times.into_iter().map(|time| Arrival { time, leg, text: text.clone(), event }));
        }
    }
    rng.shuffle(&mut all);
    all.sort_by_key(|arrival| (arrival.time, arrival.event.is_some()));
    all
}

/// By bearer: the events that went on its subchannel, and those that should have.
#[derive(Default)]
struct Outcome {
    sent: [Vec<u16>; 2],
    /// A copy is in time if it comes for a listener before any copy of a newer event has.
    in_time: [Vec<u16>; 2],
    /// Copies that were not acknowledged exactly if kept back, or not unicast exactly if for E.
    misrouted: usize,
    /// The events that do not just repeat Floor Idle.
    changes: BTreeSet<u16>,
    log: String,
}

fn play(seed: u64, spacing: Option<u16>) -> Outcome {
    let mut granted = [false; BEARER_OF.len()];
    let (start, mut outcome, mut log) = (Instant::now(), Outcome::default(), vec![format!("seed {seed}")]);
    let (mut call, story) = (mapped_call(start), story(&mut Rng::with_seed(seed), spacing));
    let takens = story.iter().filter(|it| it.text.starts_with("Taken")).filter_map(|it| it.event);
    outcome.changes = takens.flat_map(|event| [event, event + 1]).collect();
    let note = |transmit: &Transmit, log: &mut Vec<String>, outcome: &mut Outcome| {
        let Destination::Subchannel(tmgi) = transmit.to else { return };
        let Some(Ok(mcptt_wire::Message::Floor(message))) = mcptt_wire::decode(&transmit.datagram).next()
        else {
            return;
        };
        log.push(format!("    sub{} <- {}", tmgi.service_id[2], describe(&transmit.datagram)));
        outcome.sent[usize::from(tmgi.service_id[2] - 1)].push(message.duration().unwrap());
    };
    let end = Arrival { time: story.last().unwrap().time + 1000, leg: 4, text: "Deny".into(), event: None };
    for Arrival { time, leg, text, event } in story.into_iter().chain([end]) {
        while let Some(due) = call.poll_timeout().filter(|due| *due <= start + Duration::from_millis(time)) {
            call.handle_timeout(due);
            std::iter::from_fn(|| call.poll_transmit()).for_each(|it| note(&it, &mut log, &mut outcome));
        }
        log.push(format!("@{time} {} {text} {event:?}", name(LegId(leg))));
        let (now, mut message) = (start + Duration::from_millis(time), message(&text, 7));
        message.fields.extend(event.map(Field::Duration));
        let datagram = message.encode().unwrap();
        if text == "Release" {
            call.handle_uplink(now, LegId(leg), &datagram, &mut |_| None);
        } else {
            call.handle_downlink(now, LegId(leg), &datagram, &mut |_| None);
        }
        if let Some((bearer, event)) = BEARER_OF[leg].zip(event) {
            let in_time = &mut outcome.in_time[usize::from(bearer - 1)];
            in_time.extend(Some(event).filter(|event| in_time.last() < Some(event)));
        }
        let (mut acks, mut unicast) = (0, 0);
        while let Some(transmit) = call.poll_transmit() {
            match transmit.to {
                Destination::Subchannel(_) => note(&transmit, &mut log, &mut outcome),
                Destination::Controlling(_) => acks += usize::from(transmit.datagram != datagram),
                _ => unicast += usize::from(transmit.datagram == datagram),
            }
        }
        granted[leg] |= message.kind == mcptt_wire::mcpt::Kind::Granted;
        if event.is_some() {
            let expected =
                (usize::from(unicast == 0 && message.ack_required), usize::from(BEARER_OF[leg].is_none()));
            // A listener whose Floor Granted has come late gets one more by unicast.
            let is_owed = (acks, unicast) == (0, 1) && std::mem::take(&mut granted[leg]);
            outcome.misrouted += usize::from((acks, unicast) != expected && !is_owed);
        }
    }
    Outcome { log: log.join("\n"), ..outcome }
}

#[test]
fn with_one_count_per_call_each_event_that_comes_in_time_goes_out_once_and_none_after_a_newer_one() {
    let mut overtaken = 0;
    for seed in seeds() {
        let outcome = play(seed, None);
        for (sent, in_time) in outcome.sent.iter().zip(&outcome.in_time) {
            let is_whole = in_time.iter().all(|event| sent.contains(event));
            assert!(is_whole && sent.is_sorted_by(|a, b| a < b), "{in_time:?} {sent:?}\n{}", outcome.log);
        }
        assert_eq!(outcome.misrouted, 0, "{}", outcome.log);
        overtaken += usize::from(EVENTS) - outcome.sent[0].len();
    }
    assert!(overtaken > 0, "the network has done no harm");
}

#[test]
fn however_the_counts_were_confused_no_change_of_state_is_lost_after_the_storm() {
    for seed in seeds() {
        let spacing = Some(Rng::with_seed(seed).u16(..4));
        let outcome = play(seed, spacing);
        for (sent, in_time) in outcome.sent.iter().zip(&outcome.in_time) {
            let mut late_changes =
                in_time.iter().filter(|event| **event >= CALM && outcome.changes.contains(event));
            assert!(late_changes.all(|event| sent.contains(event)), "{}", outcome.log);
        }
    }
}

/// No loss and no delay, but everything else that a real controlling function does from its very first message:
/// answers to a release, restarts, and any way of counting.
#[test]
fn on_a_sound_network_each_change_of_state_goes_out_and_no_copies_however_it_is_numbered() {
    for seed in seeds() {
        let (rng, mut now) = (&mut Rng::with_seed(seed), Instant::now());
        let (mut call, scheme, mut log) = (mapped_call(now), rng.u8(..3), vec![format!("seed {seed}")]);
        let spacing = if scheme == 0 { [0, 1000, 13_000][rng.usize(..3)] } else { 0 };
        let (first, mut talker, mut heard) = (rng.u16(..), None, [const { Vec::new() }; 2]);
        let (mut counts, mut changes) =
            ([0, 1, 2, 3, 4].map(|leg| first.wrapping_add(leg * spacing)), Vec::new());
        for event in 0..30 {
            now += Duration::from_millis(rng.u64(1..1000));
            if rng.u8(..20) == 0 {
                (now, counts) = (now + Duration::from_secs(3), [0; 5]);
                log.push("restart".into());
            }
            let asker =
                Some(rng.usize(..5)).filter(|asker| event > 0 && Some(*asker) != talker && rng.u8(..4) == 0);
            let before = talker;
            if asker.is_none() {
                talker = Some(rng.usize(..5)).filter(|next| Some(*next) != before && rng.bool());
            }
            let state = talker.map_or("Idle".into(), |talker| format!("Taken({})", name(LegId(talker))));
            changes.extend(Some(state.clone()).filter(|state| changes.last() != Some(state)));
            if let Some(leg) = asker.or(before) {
                log.push(format!("{} -> Release", name(LegId(leg))));
                call.handle_uplink(now, LegId(leg), &message("Release", 1).encode().unwrap(), &mut |_| None);
            }
            let mut legs: Vec<_> = (0..5).filter(|leg| asker.is_none_or(|asker| asker == *leg)).collect();
            rng.shuffle(&mut legs);
            legs.sort_by_key(|leg| Some(*leg) != talker);
            counts[0] = counts[0].wrapping_add((scheme == 1).into());
            for leg in legs {
                // Per participant, per call, or per copy.
                let count = &mut counts[if scheme == 0 { leg } else { 0 }];
                *count = count.wrapping_add((scheme != 1 && Some(leg) != talker).into());
                let text = if Some(leg) == talker { "Granted".into() } else { format!("{state}#{count}") };
                log.push(format!("{} <= {text}", name(LegId(leg))));
                call.handle_downlink(now, LegId(leg), &message(&text, 7).encode().unwrap(), &mut |_| None);
                while let Some(transmit) = call.poll_transmit() {
                    if let Destination::Subchannel(tmgi) = transmit.to {
                        log.push(format!("    sub{}", tmgi.service_id[2]));
                        heard[usize::from(tmgi.service_id[2] - 1)].push(state.clone());
                    }
                }
            }
        }
        for mut states in heard {
            // Around a restart a few may go twice. Unmerged, there would be about 50.
            assert!(states.len() <= 38, "twice:\n{}", log.join("\n"));
            states.dedup();
            assert!(states == changes, "lost:\n{}", log.join("\n"));
        }
    }
}

#[test]
fn each_voice_packet_that_has_a_copy_for_a_listener_goes_out_once() {
    for seed in seeds() {
        let (rng, start) = (&mut Rng::with_seed(seed), Instant::now());
        let (mut call, first, mut copies) =
            (mapped_call(start), [65535 - rng.u16(..300), rng.u16(..)], Vec::new());
        for (count, ssrc) in (0..400_u16).flat_map(|count| [(count, 0_u8), (count, 1)]) {
            let (sequence, timestamp) =
                (first[usize::from(ssrc)].wrapping_add(count), u32::from(count) * 320);
            let header =
                Header { marker: count == 0, payload_type: 96, sequence, timestamp, ssrc: ssrc.into() };
            for leg in 0..2 {
                copies.extend(
                    arrivals(rng, u64::from(count) * 20, 30, 1500)
                        .into_iter()
                        .map(|time| (time, leg, header)),
                );
            }
        }
        copies.sort_by_key(|(time, ..)| *time);
        let mut seen = BTreeSet::new();
        for (time, leg, header) in copies {
            let expected = if seen.insert((header.ssrc, header.sequence)) {
                Route::Subchannel(tmgi(1))
            } else {
                Route::Merged
            };
            let route = call.handle_voice_copy(start + Duration::from_millis(time), LegId(leg), &header);
            assert_eq!(route, expected, "seed {seed}: {header:?}");
        }
    }
}

#[test]
fn no_input_in_any_order_causes_a_panic_or_uses_a_subchannel_that_is_not_held() {
    use mcptt_participating::{Event, Reason};
    for seed in seeds() {
        let (rng, mut now) = (&mut Rng::with_seed(seed), Instant::now());
        let (mut call, mut held) = (call(), BTreeSet::new());
        for _ in 0..300 {
            let (leg, bearer) = (LegId(rng.usize(..6)), tmgi(rng.u8(1..=3)));
            let kind =
                ["Request", "Release", "Granted", "Idle", "Taken(A)", "Taken(B)", "ReleaseMultiTalker(A)"]
                    [rng.usize(..7)];
            let number = [rng.u16(..), rng.u16(..20), 32768][rng.usize(..3)];
            let mut datagram = message(&format!("{kind}#{number}"), rng.u32(..8) / 7).encode().unwrap();
            if rng.u8(..10) == 0 {
                let at = rng.usize(..datagram.len());
                datagram[at] = rng.u8(..);
            }
            let is_free = rng.bool();
            let pool = &mut |tmgi: mcptt_wire::mcmc::Tmgi| {
                assert!(
                    !is_free || held.insert(tmgi.service_id),
                    "seed {seed}: two subchannels of one bearer"
                );
                is_free.then(|| subchannel(tmgi))
            };
            match rng.u8(..18) {
                0 => call.handle_uplink(now, leg, &datagram, pool),
                1 => _ = call.handle_announcement(now, &datagram, Some(leg), pool),
                2 => _ = call.handle_voice(now, Some(leg)),
                3 | 4 => call.listen(leg, Some(bearer).filter(|_| rng.u8(..4) > 0)),
                5 => call.leave(leg),
                6 => {
                    let mut client = Client::default();
                    client.profile = Profile::ALL[rng.usize(..3)];
                    call.join(leg, client);
                    call.connect(leg, "A");
                }
                10 => {
                    let header = Header {
                        marker: rng.bool(),
                        payload_type: 96,
                        sequence: number,
                        timestamp: 0,
                        ssrc: 1,
                    };
                    _ = call.handle_voice_copy(now, leg, &header);
                }
                11 => _ = call.handle_burst(now, pool),
                12 => call.set_coverage(leg, &[bearer]),
                7 => call.withdraw(bearer, Reason::SendFailed),
                8 => {
                    let mut config = crate::harness::config((1..=3).filter(|_| rng.u8(..4) > 0));
                    config.numbering = rng.choice(crate::harness::NUMBERINGS).unwrap();
                    call.reconfigure(config);
                }
                9 => {
                    now += Duration::from_millis(rng.u64(..20_000));
                    call.handle_timeout(now);
                }
                _ => _ = call.handle_downlink(now, leg, &datagram, pool),
            }
            while let Some(transmit) = call.poll_transmit() {
                if let Destination::Subchannel(tmgi) | Destination::GeneralPurpose(tmgi) = transmit.to {
                    assert!(held.contains(&tmgi.service_id), "seed {seed}");
                }
            }
            while let Some(event) = call.poll_event() {
                if let Event::Unmapped(tmgi, _) = event {
                    assert!(held.remove(&tmgi.service_id), "seed {seed}");
                }
            }
            assert_eq!(call.poll_timeout().is_some(), !held.is_empty(), "seed {seed}");
        }
    }
}
