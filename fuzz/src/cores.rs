//! The state machines under any series of packets, commands and pauses.

use std::num::NonZeroU8;
use std::time::{Duration, Instant};

use mcptt_client::{FloorParticipant, Tuner};
use mcptt_controlling::{CallKind, Config, Mode, Participant, ParticipantId, Policy, Urgency};
use mcptt_participating::{Client, Event, LegId, Reason};
use mcptt_proof::rules::Server;
use mcptt_wire::mcmc::{Subchannel, Tmgi};
use mcptt_wire::mcpt::{DenyCause, Kind, Profile, RevokeCause};
use mcptt_wire::rtp::Header;
use mcptt_wire::{Message, decode};

use crate::input::{Input, user};

const LEGS: usize = 5;
const URGENCIES: [Urgency; 3] = [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency];
const PAUSES: [u64; 6] = [1, 20, 300, 1000, 4000, 30_000];

/// Prints a step of an input that is run without the fuzzer, for debugging.
fn trace(line: impl FnOnce() -> String) {
    if cfg!(not(any(fuzzing, test))) {
        eprintln!("{}", line());
    }
}

fn policy(input: &mut Input<'_>) -> Policy {
    let mut policy = Policy::default();
    policy.mode = input.pick(&[Mode::Single, Mode::Dual, Mode::Multi, Mode::CutIn]);
    (policy.max_talkers, policy.queue_depth) =
        (NonZeroU8::MIN.saturating_add(input.octet() % 3), (input.octet() % 4).into());
    (policy.timers.t3, policy.timers.t9) =
        (Duration::from_secs(input.pick(&[3, 0])), Duration::from_secs(input.pick(&[0, 5])));
    policy.revoke_lone_talker = input.flag();
    policy
}

fn participant(input: &mut Input<'_>, leg: usize) -> Participant {
    let (mut it, bits) = (Participant::new(user(leg)), input.octet());
    [it.queueing, it.implicit_request, it.dispatcher, it.anonymous, it.non_controlling, it.initiator] =
        [0, 1, 2, 3, 4, 5].map(|bit| bits >> bit & 1 == 1);
    (it.receive_only, it.ssrc) = (bits >> 6 == 3, input.flag().then(|| input.ssrc()));
    (it.max_priority, it.urgency) = (input.pick(&[None, Some(1), Some(255)]), input.pick(&URGENCIES));
    it.profile = input.pick(&Profile::ALL);
    it
}

/// The controlling function, held to the safety rules after every input. At the end its floor must fall idle.
pub(crate) fn calls(octets: &[u8]) {
    let (input, mut now, mut config) = (&mut Input(octets), Instant::now(), Config::default());
    (config.policy, config.kind) =
        (policy(input), input.pick(&[CallKind::Open, CallKind::Open, CallKind::Broadcast]));
    let mut members: Vec<_> = (0..LEGS).map(|leg| (ParticipantId(leg), participant(input, leg))).collect();
    let mut server = Server::new(now, config, members.clone());
    loop {
        trace(|| {
            format!(
                "{:?}\n{:?}\n{:?}",
                server.policy,
                server.call.talkers().collect::<Vec<_>>(),
                server.call.queue().collect::<Vec<_>>()
            )
        });
        for transmit in server.drain(now).unwrap() {
            trace(|| format!("-> {transmit:?}"));
            transmit.message.encode().unwrap();
        }
        if input.0.is_empty() {
            return server.check_falls_idle(now).unwrap();
        }
        let (id, rights) = &mut members[input.below(LEGS)];
        let action = input.below(16);
        trace(|| format!("\naction {action} of {id:?}, {rights:?}"));
        match action {
            0..8 => {
                if let Some(Ok(Message::Floor(message))) =
                    decode(&input.datagram(&[Kind::Request, Kind::Request, Kind::Release])).next()
                {
                    trace(|| format!("<- {message:?}"));
                    server.message(now, *id, rights, &message);
                }
            }
            8 | 9 => _ = server.voice(now, *id, input.ssrc()).unwrap(),
            10 | 11 => {
                let until = now + Duration::from_millis(input.pick(&PAUSES));
                while let Some(deadline) = server.call.poll_timeout().filter(|deadline| *deadline <= until) {
                    server.call.handle_timeout(deadline);
                    server.drain(deadline).unwrap();
                }
                now = until;
            }
            12 => {
                server.call.leave(now, *id).or_else(|_| server.call.join(now, *id, rights.clone())).unwrap();
            }
            13 => {
                *rights = participant(input, id.0);
                _ = server.call.update(now, *id, rights.clone());
            }
            14 if input.flag() => {
                _ = server.call.revoke(now, input.flag().then_some(*id), RevokeCause::OTHER);
            }
            14 => _ = server.call.dequeue(now, *id, DenyCause::OTHER),
            _ => {
                // A running timer keeps its deadline, which the rules do not follow.
                let mut policy = policy(input);
                policy.timers = server.policy.timers;
                server.reconfigure(now, input.pick(&URGENCIES), policy);
            }
        }
    }
}

/// The participating function under a controlling function that may send anything, with a client that hears it all.
/// It must give back every subchannel that it takes, and send only well-framed datagrams.
pub(crate) fn relay(octets: &[u8]) {
    let (input, mut now, mut held) = (&mut Input(octets), Instant::now(), Vec::new());
    let tmgis = [1, 2].map(|id| Tmgi { service_id: [0, 0, id], plmn: None });
    let config = |bearers: &[Tmgi]| {
        let mut config = mcptt_participating::Config::default();
        (config.group, config.bearers) = ("sip:group".into(), bearers.into());
        config
    };
    let mut call = mcptt_participating::Call::new(9, config(&tmgis));
    let mut client = FloorParticipant::new(now, mcptt_client::Config::new(user(0), 0));
    let (mut tuner, mut is_joined, mut is_over) = (Tuner::new("sip:group", tmgis[0]), [false; LEGS], false);
    while !is_over {
        let (leg, is_free) = (LegId(input.below(LEGS)), input.below(8) != 1);
        let subchannel =
            Subchannel { audio_m_line: 1, floor: None, media_port: 7002, address: [239, 0, 0, 1].into() };
        let pool = &mut |_| is_free.then_some(subchannel);
        is_over = input.0.is_empty();
        match input.below(16) {
            _ if is_over => call.release(),
            action if action == 0 || !is_joined[leg.0] => {
                let mut settings = Client::default();
                (settings.profile, is_joined[leg.0]) = (input.pick(&Profile::ALL), true);
                call.join(leg, settings);
                call.connect(leg, &user(leg.0));
                call.listen(leg, input.pick(&[Some(tmgis[0]), Some(tmgis[0]), Some(tmgis[1]), None]));
            }
            1..8 => {
                _ = call.handle_downlink(
                    now,
                    leg,
                    &input.datagram(&[Kind::Taken, Kind::Idle, Kind::Granted]),
                    pool,
                );
            }
            8 => call.handle_uplink(now, leg, &input.datagram(&[Kind::Request, Kind::Release]), pool),
            9 | 10 => {
                let sequence = u16::from(input.octet()).wrapping_mul(input.pick(&[1, 1, 257]));
                let header = Header {
                    marker: input.flag(),
                    payload_type: 96,
                    sequence,
                    timestamp: 0,
                    ssrc: input.ssrc(),
                };
                _ = (call.handle_voice_copy(now, leg, &header), client.handle_media(now));
            }
            11 => {
                now += Duration::from_millis(input.pick(&PAUSES));
                call.handle_timeout(now);
                client.handle_timeout(now);
            }
            12 => {
                is_joined[leg.0] = false;
                call.leave(leg);
            }
            13 if input.flag() => call.withdraw(input.pick(&tmgis), Reason::SendFailed),
            13 => call.reconfigure(config(&tmgis[input.below(3)..])),
            14 => client.press(now),
            _ => client.release(now),
        }
        while let Some(transmit) = call.poll_transmit() {
            assert!(mcptt_wire::packets(&transmit.datagram).all(|packet| packet.is_ok()));
            for message in decode(&transmit.datagram).flatten() {
                match message {
                    Message::Floor(message) => client.handle_message(now, &message),
                    Message::Mbms(message) => _ = tuner.handle_message(&message),
                    _ => {}
                }
            }
        }
        while client.poll_transmit().map(|it| it.encode().unwrap()).is_some()
            || client.poll_notification().is_some()
        {}
        while let Some(event) = call.poll_event() {
            match event {
                Event::Mapped(tmgi) => {
                    assert!(!held.contains(&tmgi));
                    held.push(tmgi);
                }
                Event::Unmapped(tmgi, _) => _ = held.remove(held.iter().position(|it| *it == tmgi).unwrap()),
                _ => {}
            }
        }
    }
    assert_eq!(held, []);
}
