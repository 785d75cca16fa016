//! The set-up of a pre-arranged call by SIP.

use std::net::TcpListener;
use std::time::Instant;

use anyhow::ensure;
use futures_util::future::try_join_all;
use mcptt_load::Api;
use mcptt_sip::{Account, Offer, Phone, SessionType, Transport};
use mcptt_wire::mcpt::Kind;
use serde_json::{Map, json};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::median;
use crate::contenders::{LOOPBACK, Mcptt, TIMEOUT};
use crate::machine::Machine;
use crate::table::Row;

/// The members of the group, besides the caller.
const MEMBERS: usize = 100;

const GROUP: &str = "sip:harbour@example.org";
const PASSWORD: &str = "password";

pub(crate) fn setup(machine: &Machine, rounds: u64) -> anyhow::Result<Vec<Row>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        Ok(vec![
            time(machine, Transport::Udp, rounds).await?,
            time(machine, Transport::Tcp, rounds).await?,
            memory(machine).await?,
        ])
    })
}

async fn time(machine: &Machine, transport: Transport, rounds: u64) -> anyhow::Result<Row> {
    let ((server, phones), mut times) = (affiliate(machine, MEMBERS, transport).await?, Vec::new());
    for _ in 0..2 * rounds {
        times.push(timeout(TIMEOUT, call(&server, &phones)).await??);
    }
    let worst = times.iter().map(|[_, all, _]| *all).fold(0.0, f64::max);
    let [caller, all] = [0, 1].map(|it| median(times.iter().map(|time| time[it])));
    Ok(Row {
        what: format!(
            "Pre-arranged call to {MEMBERS} members by SIP over {}",
            transport.to_string().to_uppercase()
        ),
        target: "under 300 ms",
        measured: format!("{all:.0} ms, and {worst:.0} at worst; the caller's 200 after {caller:.0}"),
        is_met: worst < 300.0,
    })
}

async fn memory(machine: &Machine) -> anyhow::Result<Row> {
    let (server, phones) = affiliate(machine, 1000, Transport::Udp).await?;
    let before = server.process.memory()?;
    let [_, all, during] = timeout(TIMEOUT, call(&server, &phones)).await??;
    let each = (during - before) / 1000.0;
    Ok(Row {
        what: "Each member of a call of 1,000 by SIP over UDP".into(),
        target: "at most 50 kB",
        measured: format!("{:.0} kB; the call is set up in {all:.0} ms", each / 1e3),
        is_met: each <= 50e3,
    })
}

/// Starts a server, and affiliates a group's caller and members.
async fn affiliate(
    machine: &Machine,
    members: usize,
    transport: Transport,
) -> anyhow::Result<(Mcptt, Vec<Phone>)> {
    let address = TcpListener::bind((LOOPBACK, 0))?.local_addr()?;
    let server = Mcptt::start(machine, &[("MCPTT_SIP__LISTEN", &address.to_string())])?;
    let users: Vec<_> = (0..=members).map(|number| format!("sip:radio-{number}@example.org")).collect();
    let accounts = users
        .iter()
        .enumerate()
        .map(|(number, uri)| (number.to_string(), json!({"uri": uri, "password": PASSWORD})));
    let members: Map<_, _> = users.iter().map(|uri| (uri.clone(), json!({}))).collect();
    let groups = json!({"harbour": {"uri": GROUP, "members": members}});
    server.request(
        "POST",
        "/v1/import",
        Some(&json!({"format": 1, "users": accounts.collect::<Map<_, _>>(), "groups": groups})),
    )?;

    let mut phones = Vec::new();
    for user in &users {
        let mut account = Account::new(user);
        account.password = String::from(PASSWORD).try_into().ok();
        let phone = Phone::register(account, LOOPBACK, address, transport).await?;
        phone.affiliate(&[GROUP]).await?;
        phones.push(phone);
    }
    Ok((server, phones))
}

/// The milliseconds from the INVITE to its 200, and until every member has been told that the caller has the floor.
/// Then the server's memory at that moment.
async fn call(server: &Mcptt, phones: &[Phone]) -> anyhow::Result<[f64; 3]> {
    let mut radios = Vec::new();
    for ssrc in (1..).take(phones.len()) {
        let socket = UdpSocket::bind((LOOPBACK, 0)).await?;
        radios.push((Offer::new(socket.local_addr()?, socket.local_addr()?, ssrc), socket));
    }
    let members = phones.iter().zip(&radios).skip(1).map(|(phone, (offer, socket))| {
        let invited = phone.answer(*offer);
        async move {
            let (call, mut buffer) = (invited.await?, [0; 256]);
            let length = socket.recv(&mut buffer).await?;
            let kind =
                mcptt_wire::packets(&buffer[..length]).flatten().find_map(mcptt_wire::Packet::floor_kind);
            ensure!(kind == Some(Kind::Taken), "a member's first message is {kind:?}");
            Ok(call)
        }
    });
    let (members, mut offer, start) = (try_join_all(members), radios[0].0, Instant::now());
    offer.implicit_request = true;
    let elapsed = || start.elapsed().as_secs_f64() * 1e3;
    let caller = async {
        Ok(phones[0].call(GROUP, Some(SessionType::Prearranged), offer).await.map(|it| (it, elapsed()))?)
    };
    let ((own, answered), calls) = tokio::try_join!(caller, members)?;
    let measured = [answered, elapsed(), server.process.memory()?];

    let id = server.request("GET", "/v1/calls", None)?["items"][0]["id"].take();
    server.send("DELETE", &format!("/v1/calls/{}", id.as_str().unwrap_or_default()), "")?;
    for call in calls.iter().chain([&own]) {
        call.ended().await;
    }
    Ok(measured)
}
