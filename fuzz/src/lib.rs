//! What the fuzzer runs. A target panics if the code under it does, or breaks one of its promises.

#![forbid(unsafe_code)]
#![allow(clippy::unwrap_used)]

mod captures;
mod cores;
mod input;
mod off_network;
mod packets;
mod radio;
mod sip;
mod texts;

/// One thing to fuzz.
#[derive(Debug)]
pub struct Target {
    /// The target's name for `fuzz/run`.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]),
    /// Makes valid inputs for the fuzzer to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every target.
pub static TARGETS: [Target; 17] = [
    Target { name: "amr", run: packets::amr, seeds: packets::amr_seeds },
    Target { name: "calls", run: cores::calls, seeds: input::noise },
    Target { name: "captures", run: captures::read, seeds: captures::seeds },
    Target { name: "config", run: texts::config, seeds: texts::config_seeds },
    Target { name: "documents", run: texts::documents, seeds: texts::document_seeds },
    Target { name: "group", run: off_network::group, seeds: off_network::group_seeds },
    Target { name: "messages", run: packets::messages, seeds: packets::vectors },
    Target { name: "monp", run: off_network::monp, seeds: off_network::monp_seeds },
    Target { name: "multipart", run: mcptt_sip::fuzz::multipart, seeds: sip::multipart_seeds },
    Target { name: "queue", run: off_network::queue, seeds: off_network::queue_seeds },
    Target { name: "radio", run: radio::run, seeds: input::noise },
    Target { name: "ranked", run: off_network::ranked, seeds: off_network::ranked_seeds },
    Target { name: "relay", run: cores::relay, seeds: input::noise },
    Target { name: "scripts", run: texts::scripts, seeds: texts::script_seeds },
    Target { name: "sip", run: mcptt_sip::fuzz::message, seeds: sip::message_seeds },
    Target { name: "srtcp", run: packets::srtcp, seeds: input::noise },
    Target { name: "store", run: texts::store, seeds: texts::store_seeds },
];

#[test]
fn every_target_takes_its_seeds_whole_and_damaged() {
    let mut random = fastrand::Rng::with_seed(24380);
    for Target { name, run, seeds } in &TARGETS {
        assert!(!seeds().is_empty(), "{name}");
        for mut seed in seeds().into_iter().filter(|seed| !seed.is_empty()) {
            for _ in 0..5 {
                run(&seed);
                let place = random.usize(..seed.len());
                seed[place] = random.u8(..);
            }
        }
    }
}
