//! A call through a real SIP core.

use std::net::SocketAddr;
use std::process::Command;

use super::{AFFILIATE, PREARRANGED, Player, site, talks};
use crate::support::{Process, checkout};

/// Kamailio's workers outlive a kill, so it is asked to terminate.
struct Kamailio(Process);

impl Drop for Kamailio {
    fn drop(&mut self) {
        self.0.signal("TERM");
        drop(self.0.child.wait());
    }
}

#[test]
fn a_prearranged_call_passes_through_kamailio() {
    let site = site(&[("SIP__TRUSTED", "127.128.0.0/9")]);
    // The server knows nobody, so each user is bound by the token in the REGISTER that the core encloses.
    for name in ["alice", "bob"] {
        site.server.expect(204, &format!("DELETE /v1/users/{name}"), "");
    }
    let core = SocketAddr::new(site.sip.ip(), 5062);
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new("kamailio");
    command.args(["-DD", "-E", "-l", &format!("udp:{core}"), "-A", &format!("SERVER=\"sip:{}\"", site.sip)]);
    command.arg("-f").arg(checkout().join("deploy/kamailio/kamailio.cfg")).arg("-Y").arg(folder.path());
    let _kamailio = Kamailio(Process::start(&mut command));

    let [mut alice, mut bob] = ["alice", "bob"].map(|name| Player::new(name, core));
    for (count, player) in (1..).zip([&mut alice, &mut bob]) {
        player.play(&["register"]);
        site.server.await_metric("sip_clients", count);
        player.play(&[AFFILIATE]);
    }
    let through = format!("expect=Record-Route: .sip:{core}");
    bob.start(&[
        &format!("invited|{through}"),
        "accept",
        "reinvited|expect=emergency-ind",
        "wait",
        "released",
    ]);
    alice.start(&[
        PREARRANGED,
        &format!("accepted|{through}"),
        "wait",
        "declare|indication=emergency-ind|value=true",
        "wait",
        "hang-up",
    ]);
    alice.negotiates();
    bob.negotiates();
    talks(&bob, &[&alice]);
    alice.proceed();
    bob.proceed();
    alice.proceed();
    alice.finish();
    bob.finish();
    assert_eq!(
        [site.server.metric("calls"), site.server.metric(r#"sip_responses_total{outcome="challenge"}"#)],
        [0, 0]
    );
}
