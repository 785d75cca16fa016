//! A radio's settings and its state, in the words of a chart.

use std::time::{Duration, Instant, UNIX_EPOCH};

use mcptt_client::GroupKey;
use mcptt_client::off_network::{CallState, Client, Config, Environment, Ports, Settings, Target};
use mcptt_wire::mcpt::Urgency;
use mcptt_wire::srtcp::Key;

use crate::notation::{
    GROUP, MEDIA_PORT, START_TIME, address, call_state, call_type, duration, list, name, roll, ssrc, value,
};

pub(crate) fn new(name: &str, options: &[&str], now: Instant, elapsed: Duration, seed: u64) -> Client {
    let ports = |media| Ports { media, floor: media + 2 };
    let mut settings = Settings::new(Config::new(name, ssrc(name)), Target::Group("g".into()), GROUP);
    settings.ports = Some(ports(MEDIA_PORT));
    for option in options {
        let floor = &mut settings.floor;
        match option.split_once('=').unwrap_or((option, "")) {
            ("priority", priority) => floor.priority = priority.parse().unwrap(),
            ("emergency", "") => floor.urgency = Urgency::Emergency,
            ("peril", "") => floor.urgency = Urgency::ImminentPeril,
            ("noqueue", "") => floor.queueing = false,
            ("depth", depth) => floor.queue_depth = depth.parse().unwrap(),
            ("levels", priority) => floor.max_priority = priority.parse().unwrap(),
            ("limit", limit) => {
                let (user, priority) = limit.split_once(':').unwrap();
                floor.user_priorities.insert(user.into(), priority.parse().unwrap());
            }
            ("user", user) => floor.user = user.into(),
            ("t230", time) => floor.t230 = duration(time),
            ("ports", "preset") => settings.ports = None,
            ("ports", media) => settings.ports = Some(ports(media.parse().unwrap())),
            ("type", word) => settings.call_type = call_type(&[word]).unwrap(),
            ("confirm", "") => settings.confirm_mode = true,
            ("asks", "") => settings.asks_user = true,
            ("max", time) => settings.max_duration = Some(duration(time)),
            ("peer", peer) => {
                settings.target = Target::User(peer.into());
                settings.address.set_ip(address(peer).ip());
            }
            ("ranked" | "rank", _) => {
                let rank = value(options, "rank").map_or(0, |rank| rank.parse().unwrap());
                settings.target = Target::RankedGroup { group: "g".into(), rank };
            }
            ("key", _) => {}
            _ => panic!("not a setting: {option}"),
        }
    }
    let key = value(options, "key").map(|id| GroupKey::new(&key(id)).unwrap());
    let time_of_day = UNIX_EPOCH + Duration::from_secs(START_TIME) + elapsed;
    let seed = seed | u64::from(ssrc(name));
    Client::new(settings, key, Environment { now, time_of_day, local: address(name).ip(), seed }).unwrap()
}

pub(crate) fn key(id: &str) -> Key {
    let id: u8 = id.parse().unwrap();
    Key::new(id.into(), [id; 16], [7; 16], Key::GROUP)
}

/// What a chart can assert: the states of the floor and of the call, `queue=B,C`, `arbitrator=D`, `view=B,C`, the
/// list of requests, and the counts. What is empty or zero is left out.
pub(crate) fn facts(client: &Client) -> String {
    let mut facts = vec![call_state(client.call_state())];
    if let CallState::InCall(call) = client.call_state() {
        facts.push(format!("id={} ports={},{}", call.id, call.ports.media, call.ports.floor));
        facts.push(format!("payload={}", call.payload_type));
    }
    if let Some(participant) = client.participant() {
        facts.push(format!("{:?}", participant.state()));
        facts.extend(roll("queue", participant.queue().map(String::from)));
    }
    if let Some(ranked) = client.ranked() {
        let sorted = |mut names: Vec<String>| {
            names.sort_by_key(|name| (name.len(), name.clone()));
            names
        };
        facts.push(format!("{:?}", ranked.state()));
        facts.extend(roll("arbitrator", ranked.arbitrator().map(|it| name(it.id))));
        facts.extend(roll("neighbours", sorted(ranked.neighbours().map(|it| name(it.id)).collect())));
        facts.extend(roll("view", sorted(ranked.in_view().map(|it| name(it.id)).collect())));
        facts.extend(list(&ranked.list().collect::<Vec<_>>()));
    }
    let counts = client.counts();
    let counts = [
        ("malformed", counts.malformed),
        ("foreign", counts.foreign),
        ("refused", counts.refused),
        ("relayed", counts.relayed),
    ];
    facts
        .extend(counts.iter().filter(|(_, count)| *count > 0).map(|(word, count)| format!("{word}={count}")));
    facts.join(" ")
}
