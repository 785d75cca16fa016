//! Plays a message sequence chart against real [`Client`]s in fake time.
//!
//! A chart is a list of inputs, each followed by everything that it brings about. Whatever a chart does not list
//! must not happen. Radios exchange datagrams, which take no time. A radio's MCPTT ID is its letter, and A has the
//! highest SSRC.
//!
//! | Input | Meaning |
//! |---|---|
//! | `radios A B[priority=7] depth=0` | switches radios on, with settings for one and for all ([`crate::radio`]) |
//! | `call A B C` | the same, in a silent group call; call control is hidden |
//! | `ranked A[rank=2] B` | the same in the ranked system, ten seconds on; beacons are hidden too |
//! | `A presses`, `releases`, `lets go`, `asks position`, `calls`, `broadcasts`, `leaves`, `vanishes` | a user |
//! | `A speaks`, `A talks 5s [every 20ms]` | one voice packet; or one every 100 ms, with no word of who plays them |
//! | `A takes the floor` | `A presses; wait 120ms; A speaks` |
//! | `X sends Granted(A) queue=B,C`, `N1..N9 send Beacon` | a scripted radio ([`crate::script`]) |
//! | `X replays RTP from A` | the last such datagram, from X's address |
//! | `wait 4s`, `wait for Probe from A` | time passes |
//! | `reach A,B B,C,X`, `reach all` | the sets of radios that hear each other |
//! | `lose 2 Request from A [to B]`, `delay 50ms RTP from A [to B]` | befalls the next such datagrams |
//! | `A is HasPermission queue=B,C`, `B C are Silence`, `A has foreign=1` | asserts [facts](crate::radio::facts) |
//! | `hide FloorQuery`, `show Relayed` | what need not be listed from here on, or must be again |
//! | `given …; …` | inputs whose results other charts cover |
//!
//! | Result | Meaning |
//! |---|---|
//! | `A -> Deny(B) cause=1` | A sends a message ([`crate::notation`]); `?` is any one radio |
//! | `A -> octets 01 0001 'g'` | A sends exactly this datagram |
//! | `B C: Taken(A)` | users are told; a radio for which a chart lists none of these is not checked for them |
//! | `B C play A` | radios play a voice packet |
//! | `+40ms …`, `+1s..2s …` | this line and those below happen so long after the input has begun |
//!
//! A message may leave out the words after its first, and `!queue` says that no word starts so. Messages are listed
//! in the order of sending. At first `RTP`, `Relayed` copies, `Unchanged` lists and the notifications `Call` and
//! `Neighbour` are hidden. Each chart is played with several seeds, so a range of times holds for more than one
//! draw.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use mcptt_client::off_network::Client;

use crate::network::{Channel, Fate, Network, Seen};
use crate::notation::{duration, names, octets};
use crate::{radio, script};

const SEEDS: u64 = 4;
const CALL_CONTROL: &str = "Probe Announcement";

pub(crate) fn chart(text: &str) {
    let lines = text.lines().map(|line| line.split("//").next().unwrap().trim());
    let lines: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
    let steps: Vec<_> = lines.chunk_by(|_, next| is_result(next)).collect();
    let results = steps.iter().flat_map(|step| expect(&step[1..]));
    let told: BTreeSet<_> = results.filter(|it| it.channel == Channel::User).map(|it| it.radio).collect();
    for seed in 0..SEEDS {
        let mut network = Network::new(seed);
        for step in &steps {
            let inputs = step[0];
            inputs.trim_start_matches("given ").split(';').for_each(|input| play(&mut network, input));
            let mut actual = network.take_seen();
            if inputs.starts_with("given ") {
                assert_eq!(step.len(), 1, "`{inputs}` has results");
                continue;
            }
            actual.retain(|seen| seen.channel != Channel::User || told.contains(&seen.radio));
            actual.sort_by_key(|seen| (seen.after, order(seen.channel, &seen.radio)));
            let got: Vec<_> = actual.iter().map(Seen::to_string).collect();
            assert!(
                agree(&expect(&step[1..]), &actual),
                "with seed {seed}, after `{inputs}`\nexpected\n    {}\ngot\n    {}",
                step[1..].join("\n    "),
                got.join("\n    ")
            );
        }
        assert!(network.fates.is_empty(), "never sent: {:?}", network.fates);
    }
}

fn play(network: &mut Network, input: &str) {
    let words: Vec<_> = input.split_whitespace().collect();
    match words[..] {
        ["radios", ref rest @ ..] => drop(switch_on(network, rest)),
        ["call", ref rest @ ..] => {
            let radios = switch_on(network, rest);
            play(network, &format!("hide {CALL_CONTROL}"));
            for name in radios {
                network.introduce(&name);
            }
            network.take_seen();
        }
        ["ranked", ref rest @ ..] => {
            let radios = switch_on(network, &[rest, &["ranked"]].concat()).join(" ");
            for input in [&format!("hide Beacon {CALL_CONTROL}"), &format!("{radios} call"), "wait 10s"] {
                play(network, input);
            }
            network.take_seen();
        }
        ["wait", time] => network.wait(duration(time)),
        ["wait", "for", message, "from", sender] => network.wait_for(sender, message),
        ["reach", "all"] => network.reach = None,
        ["reach", ref sets @ ..] => {
            network.reach = Some(sets.iter().map(|set| set.split(',').flat_map(names).collect()).collect());
        }
        ["lose", count, message, "from", sender, ref to @ ..] => {
            network.fates.push(Fate::new(sender, message, to, count.parse().unwrap(), None));
        }
        ["delay", time, message, "from", sender, ref to @ ..] => {
            network.fates.push(Fate::new(sender, message, to, 1, Some(duration(time))));
        }
        ["hide", ref kinds @ ..] => network.hidden.extend(kinds.iter().map(ToString::to_string)),
        ["show", ref kinds @ ..] => kinds.iter().for_each(|kind| assert!(network.hidden.remove(*kind))),
        _ => {
            let verb = words.iter().position(|word| word.starts_with(char::is_lowercase)).expect(input);
            assert!(verb > 0, "not an input: {input}");
            words[..verb]
                .iter()
                .flat_map(|word| names(word))
                .for_each(|it| act(network, &it, &words[verb..]));
        }
    }
}

fn switch_on(network: &mut Network, words: &[&str]) -> Vec<String> {
    let (radios, common): (Vec<&str>, Vec<_>) =
        words.iter().partition(|it| it.starts_with(char::is_uppercase));
    let switch_on = |word: &str| {
        let mut parts = word.split(['[', ',', ']']).filter(|part| !part.is_empty());
        let name = parts.next().unwrap();
        network.switch_on(name, &common.iter().copied().chain(parts).collect::<Vec<_>>());
        name.to_owned()
    };
    radios.into_iter().map(switch_on).collect()
}

fn act(network: &mut Network, name: &str, words: &[&str]) {
    match *words {
        ["presses" | "press"] => network.input(name, Client::press),
        ["releases" | "release"] => network.input(name, Client::release),
        ["lets" | "let", "go"] => network.input(name, Client::let_go),
        ["asks", "position"] => network.input(name, Client::ask_position),
        ["calls" | "call"] => network.input(name, Client::call),
        ["broadcasts" | "broadcast"] => network.input(name, Client::broadcast),
        ["leaves" | "leave"] => network.input(name, Client::leave),
        ["vanishes" | "vanish"] => network.switch_off(name),
        ["speaks" | "speak"] => network.input(name, |client, _| client.speak(script::SPEECH)),
        ["talks", time] => act(network, name, &["talks", time, "every", "100ms"]),
        ["talks", time, "every", step] => {
            for _ in 0..duration(time).as_millis() / duration(step).as_millis() {
                network.without_loudspeakers(|network| act(network, name, &["speaks"]));
                network.wait(duration(step));
            }
            network.without_loudspeakers(|network| act(network, name, &["speaks"]));
        }
        ["takes" | "take", "the", "floor"] => {
            act(network, name, &["presses"]);
            network.wait(Duration::from_millis(120));
            act(network, name, &["speaks"]);
            assert!(network.client(name).has_permission(), "{name} has not got the floor");
        }
        ["sends" | "send", ref message @ ..] => network.inject(name, message),
        ["replays", message, "from", sender] => network.replay(name, sender, message),
        ["is" | "are" | "has" | "have", ref expected @ ..] => {
            let facts = radio::facts(network.client(name));
            assert!(has_words(expected, &facts), "expected {name} {}\ngot {facts}", expected.join(" "));
        }
        _ => panic!("not an input: {name} {words:?}"),
    }
}

/// One result for one radio.
struct Expected {
    /// Counts the times that the step has stated so far.
    instant: usize,
    after: RangeInclusive<Duration>,
    radio: String,
    channel: Channel,
    text: String,
}

const SIGNS: [(&str, Channel); 4] = [
    (" -> ", Channel::Air),
    (": ", Channel::User),
    (" play ", Channel::Loudspeaker),
    (" plays ", Channel::Loudspeaker),
];

fn is_result(line: &str) -> bool {
    SIGNS.iter().any(|(sign, _)| line.contains(sign))
}

fn expect(lines: &[&str]) -> Vec<Expected> {
    let mut instant = 0;
    let mut after = Duration::ZERO..=Duration::ZERO;
    let mut results = Vec::new();
    for mut line in lines.iter().copied() {
        if let Some((time, rest)) = line.strip_prefix('+').and_then(|line| line.split_once(' ')) {
            let (earliest, latest) = time.split_once("..").unwrap_or((time, time));
            after = duration(earliest)..=duration(latest);
            instant += 1;
            line = rest;
        }
        let ((radios, text), channel) =
            SIGNS.iter().find_map(|(sign, channel)| Some((line.split_once(sign)?, *channel))).unwrap();
        results.extend(radios.split_whitespace().map(|radio| Expected {
            instant,
            after: after.clone(),
            radio: radio.into(),
            channel,
            text: text.into(),
        }));
    }
    results.sort_by_key(|it| (it.instant, order(it.channel, &it.radio)));
    results
}

/// Within one instant all messages keep their order, and so does what one user is told. Nothing else has an order.
fn order(channel: Channel, radio: &str) -> (Channel, Option<String>) {
    (channel, (channel != Channel::Air).then(|| radio.to_owned()))
}

fn agree(expected: &[Expected], actual: &[Seen]) -> bool {
    let describes = |expected: &Expected, seen: &Seen| {
        let words: Vec<_> = expected.text.split_whitespace().collect();
        let has_text = match words[..] {
            ["octets", ref literal @ ..] => octets(literal) == seen.datagram,
            _ => seen.text.split(' ').next() == Some(words[0]) && has_words(&words, &seen.text),
        };
        has_text
            && expected.channel == seen.channel
            && [&seen.radio, "?"].contains(&&*expected.radio)
            && expected.after.contains(&seen.after)
    };
    expected.len() == actual.len() && expected.iter().zip(actual).all(|(a, b)| describes(a, b))
}

fn has_words(expected: &[&str], actual: &str) -> bool {
    expected.iter().all(|word| match word.strip_prefix('!') {
        Some(absent) => !actual.split(' ').any(|actual| actual.starts_with(absent)),
        None => actual.split(' ').any(|actual| actual == *word),
    })
}

#[test]
fn a_chart_that_is_wrong_in_any_way_fails() {
    let right = "
        given call A B C; A presses; wait 80ms
        wait 1s
            +40ms A -> Taken !priority
            B C: Taken(A)
        A speaks
            B C play A
        A is HasPermission";
    chart(right);
    for (from, to) in [
        ("+40ms", "+41ms"),
        ("+40ms", "+0s..39ms"),
        ("A -> Taken !priority", "A -> octets 82cc"),
        ("A -> Taken !priority\n", ""),
        ("A -> Taken", "B -> Taken"),
        ("-> Taken", "-> Release"),
        ("!priority", "priority=0"),
        ("!priority", "!fields"),
        ("Taken(A)", "Taken(B)"),
        ("B C play", "B plays"),
        ("B C play", "A B C play"),
        ("is HasPermission", "is Silence"),
        ("A presses;", "lose 1 Deny from A; A presses;"),
    ] {
        assert!(std::panic::catch_unwind(|| chart(&right.replace(from, to))).is_err(), "{from} as {to}");
    }
}
