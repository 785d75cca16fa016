//! `mcptt demo --off-network`: the four radios with no server, first by clause 7 and then with a ranked arbitrator.

use std::net::{SocketAddr, UdpSocket};

use anyhow::Context;
use mcptt_client::off_network::Target;
use mcptt_wire::monp;

use self::Move::{Arrives, WalksAway};
use super::scene::Action::{Gets, Presses, Releases, Special};
use super::scene::{ALICE, BOB, CAROL, DISPATCH, Part};
use super::{LOOPBACK, Options, disturbed, id, play};
use crate::simulation::Observation::{Denied, Elected, Granted, Idle, InCall, Queued, Revoked, Voice};
use crate::simulation::{Detail, OffNetwork, Printer, Simulator, Unmet, User};

const GROUP: &str = "sip:demo@example.org";

/// The name, the SSRC and the rank of each radio. The ranked system's messages name a radio by its SSRC alone.
const RADIOS: [(&str, u32, u8); 4] = [
    ("alice", 0xaaaa_aaaa, 2),
    ("bob", 0xbbbb_bbbb, 1),
    ("carol", 0xcccc_cccc, 5),
    ("dispatch", 0xdddd_dddd, 9),
];

/// Radios arrive in the order of their numbers, and only the last walks away.
enum Move {
    Arrives(usize),
    WalksAway(usize),
}

const CLAUSE_7: &Part<Move> = &[
    (
        "Alice switches her radio on. It asks for the group's call, gets no answer, and starts one.",
        &[Special(Arrives(ALICE)), Gets(ALICE, InCall)],
    ),
    (
        "Bob, Carol and Dispatch come within reach. They ask too, and join the call that Alice's radio announces.",
        &[
            Special(Arrives(BOB)),
            Special(Arrives(CAROL)),
            Special(Arrives(DISPATCH)),
            Gets(BOB, InCall),
            Gets(CAROL, InCall),
            Gets(DISPATCH, InCall),
        ],
    ),
    (
        "Alice presses her button. Nobody objects to three requests, so she takes the floor, and her radio arbitrates.",
        &[Presses(ALICE), Gets(ALICE, Granted), Gets(BOB, Voice), Gets(CAROL, Voice), Gets(DISPATCH, Voice)],
    ),
    ("Bob presses his while she talks, and her radio queues him.", &[Presses(BOB), Gets(BOB, Queued)]),
    ("Carol's radio cannot queue, so she is refused.", &[Presses(CAROL), Gets(CAROL, Denied)]),
    (
        "Alice lets go. Her radio hands the floor to Bob, and with it the role of arbitrator.",
        &[Releases(ALICE), Gets(BOB, Granted), Gets(ALICE, Voice), Gets(DISPATCH, Voice)],
    ),
    (
        "Dispatch has a higher priority, and Bob's radio gives the floor up.",
        &[Presses(DISPATCH), Gets(BOB, Revoked), Gets(DISPATCH, Granted), Gets(CAROL, Voice)],
    ),
    ("Dispatch lets go. Nobody waits, so the floor falls idle.", &[Releases(DISPATCH), Gets(ALICE, Idle)]),
];

const RANKED: &Part<Move> = &[
    (
        "The radios start again, now with ranks: Bob 1, Alice 2, Carol 5, Dispatch 9. After 3 s the best arbitrates.",
        &[
            Special(Arrives(ALICE)),
            Special(Arrives(BOB)),
            Special(Arrives(CAROL)),
            Special(Arrives(DISPATCH)),
            Gets(DISPATCH, Elected),
            Gets(ALICE, Idle),
        ],
    ),
    (
        "Alice presses her button, and Dispatch's radio grants her the floor.",
        &[Presses(ALICE), Gets(ALICE, Granted), Gets(BOB, Voice), Gets(CAROL, Voice)],
    ),
    (
        "Bob presses his, and is queued. Every radio keeps a copy of the list.",
        &[Presses(BOB), Gets(BOB, Queued)],
    ),
    (
        "Dispatch walks out of reach. Alice talks on, and after 3 s Carol's radio takes over with the list.",
        &[Special(WalksAway(DISPATCH)), Gets(CAROL, Elected)],
    ),
    (
        "Alice lets go, and Carol's radio grants the request that Bob made to Dispatch's.",
        &[Releases(ALICE), Gets(BOB, Granted), Gets(ALICE, Voice)],
    ),
    ("Bob lets go, and the floor falls idle.", &[Releases(BOB), Gets(BOB, Idle), Gets(ALICE, Idle)]),
];

pub(super) async fn run(options: &Options, printer: Printer) -> anyhow::Result<()> {
    // The group's address is made of a port that this demo holds, so no other demo on the host has the same.
    let reserved = UdpSocket::bind((LOOPBACK, 0))?;
    let [high, low] = reserved.local_addr()?.port().to_be_bytes();
    let address = SocketAddr::from(([239, 11, high, low], monp::PORT));
    printer.remark(&format!(
        "There is no server. Four radios talk by multicast on loopback. While this runs, try in another terminal:\n\n    \
         mcptt talk --off-network {} --call {GROUP}\n\n\
         Add --rank 0 for the second half. Below, -> is from a radio to all the others, <- is a voice that it\n\
         starts to hear, and the rest is what it tells its user. Ctrl-C stops it.",
        address.ip()
    ))?;
    let round = async || {
        for (part, is_ranked) in [(CLAUSE_7, false), (RANKED, true)] {
            let special = async |simulator: &mut Simulator, action: &Move| {
                match *action {
                    Arrives(radio) => arrive(simulator, radio, address, is_ranked)?,
                    WalksAway(radio) => simulator.remove(radio),
                }
                Ok(())
            };
            play(options, &mut Simulator::new(LOOPBACK, None, printer), part, special).await?;
        }
        anyhow::Ok(())
    };
    if let Some(rounds) = options.rounds {
        for _ in 0..rounds.get() {
            round().await?;
        }
        return Ok(());
    }
    loop {
        match round().await {
            Err(error) if error.is::<Unmet>() => printer.remark(&disturbed(&error))?,
            outcome => outcome?,
        }
    }
}

fn arrive(
    simulator: &mut Simulator,
    radio: usize,
    address: SocketAddr,
    is_ranked: bool,
) -> anyhow::Result<()> {
    let (name, ssrc, rank) = RADIOS[radio];
    let priority = (radio == DISPATCH).then_some(200);
    let user = User { ssrc, priority, queueing: radio != CAROL, ..User::new(id(name)?) };
    let group = GROUP.into();
    let target = if is_ranked { Target::RankedGroup { group, rank } } else { Target::Group(group) };
    let opened = OffNetwork::open(&user, user.off_network(target, address), LOOPBACK, Detail::Sent);
    simulator.add_off_network(&user, opened.context("the demo needs multicast on loopback")?);
    Ok(())
}
