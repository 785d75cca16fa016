//! What people and programs write: documents, the configuration, scripts, and what the store has.

use std::io;

use mcptt_registry::model::{
    BearerSettings, CallPatch, GroupSettings, Id, Listening, NewCall, ParticipantSettings, Provisioning,
    Revocation, UserSettings, from_json,
};
use mcptt_registry::store::{Batch, Contents, Snapshot, Store};
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::srtcp::Key;
use serde::Serialize;
use serde::de::DeserializeOwned;

const KEY: &str = r#"{"id":"2abcdef1","key":"a0a1a2a3a4a5a6a7a8a9aaabacadaeaf","rand":"c0c1c2c3c4c5c6c7c8c9cacbcccdcecf","cs_id":6,"overlap":"1m"}"#;
const POLICY: &str = r#"{"mode":"multi","max_talkers":3,"queue_depth":5,"on_inactivity":"release","timers":{"t1":"1m 2.5s","t3":"0s","c7":2}}"#;
const PARTICIPANT: &str = r#"{"user":"sip:a","floor":"127.0.0.1:1","media":"[fe80::1%2]:2","ssrc":1,"max_priority":2,"urgency":"emergency","profile":"rel13_0","payload_type":96,"key":KEY,"upstream":{"floor":"1.2.3.4:5","media":"1.2.3.4:6","key":null}}"#;
const BEARER: &str = r#"{"general_purpose":"239.0.0.1:1","subchannels":[{"address":"239.0.0.2","media_port":2,"floor_port":3,"floor_m_line":4}],"interface":"::ffff:1.2.3.4","ttl":2,"tunnel":"1.2.3.4:5","floor_key":KEY}"#;
const GROUP: &str = r#"{"uri":"sip:g","kind":"chat","policy":POLICY,"bearers":["000001"],"members":{"sip:a":{"max_priority":1,"dispatcher":true}}}"#;
const USER: &str = r#"{"uri":"sip:a","impu":"sip:b","password":"c"}"#;

/// Replaces the names of the constants above by their JSON.
fn fill(texts: &[&str]) -> Vec<Vec<u8>> {
    let parts = [
        ("PARTICIPANT", PARTICIPANT),
        ("BEARER", BEARER),
        ("GROUP", GROUP),
        ("USER", USER),
        ("POLICY", POLICY),
        ("KEY", KEY),
    ];
    let fill = |text: &&str| {
        parts.iter().fold((*text).to_owned(), |text, (name, part)| text.replace(name, part)).into()
    };
    texts.iter().map(fill).collect()
}

/// What is accepted must read back the same from the store, or the server would not start again.
pub(crate) fn documents(body: &[u8]) {
    fn check<T: Serialize + DeserializeOwned>(body: &[u8]) {
        if let Ok(document) = from_json::<T>(body) {
            let stored = serde_json::to_string(&document).unwrap();
            assert_eq!(serde_json::to_string(&serde_json::from_str::<T>(&stored).unwrap()).unwrap(), stored);
        }
    }
    check::<ParticipantSettings>(body);
    check::<BearerSettings>(body);
    check::<GroupSettings>(body);
    check::<UserSettings>(body);
    check::<Listening>(body);
    check::<Provisioning>(body);
    _ = (from_json::<NewCall>(body), from_json::<Revocation>(body), CallPatch::from_json(body));
}

pub(crate) fn document_seeds() -> Vec<Vec<u8>> {
    let mut seeds = fill(&[
        "PARTICIPANT",
        "BEARER",
        "GROUP",
        "USER",
        r#"{"id":"c","kind":"broadcast","initiator":"a","controlling":"remote","policy":POLICY,"participants":{"a":PARTICIPANT}}"#,
        r#"{"urgency":null,"policy":POLICY,"bearers":["00000100f110"]}"#,
        r#"{"format":1,"groups":{"g":GROUP},"users":{"u":USER},"bearers":{"000001":BEARER}}"#,
        r#"{"participant":"a","cause":255}"#,
        r#"{"tmgi":"00000100F110"}"#,
    ]);
    seeds.push(format!("\u{feff}{USER}").encode_utf16().flat_map(u16::to_le_bytes).collect());
    seeds
}

/// The input is a configuration file and, after a line of `@@`, variables.
pub(crate) fn config(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let (file, variables) =
        text.split_once("\n@@\n").map_or((input, ""), |(file, rest)| (file.as_bytes(), rest));
    // Inputs that could name a file are skipped: the target must not read the files of whoever runs it.
    let letters: String =
        text.to_lowercase().matches(|it: char| it.is_ascii_lowercase() || it == '\\').collect();
    if ["file", "tls", "\\u", "\\x"].iter().all(|word| !letters.contains(word)) {
        let variables = variables
            .lines()
            .filter_map(|line| line.split_once('='))
            .map(|(name, value)| (name.into(), value.into()));
        mcptt::fuzz::config(file, variables.collect());
    }
}

pub(crate) fn config_seeds() -> Vec<Vec<u8>> {
    let manual =
        include_str!("../../docs/configuration.md").split("```").nth(1).unwrap().trim_start_matches("toml");
    let bare: Vec<_> = manual.lines().map(|line| line.split('#').next().unwrap_or_default().trim()).collect();
    let variables =
        "MCPTT_MEDIA__ADVERTISE=[\"::1\"]\nMCPTT_POLICY__TIMERS__T1=2 S\nMCPTT_ADMIN__TOKEN=x\nMCPTT_PORT=1";
    let sip = include_str!("../../docs/sip.md").split("```toml").nth(1).unwrap().split("```").next().unwrap();
    vec![bare.join("\n").into(), sip.into(), format!("media.bind = '::'\n@@\n{variables}").into()]
}

/// All that the commands read from their arguments.
pub(crate) fn scripts(input: &[u8]) {
    let text = &*String::from_utf8_lossy(input);
    mcptt::fuzz::argument(text);
    mcptt_load::fuzz(input);
    _ = (Key::parse(text, Key::UNICAST), Tmgi::from_hex(text), text.parse::<Id>());
}

pub(crate) fn script_seeds() -> Vec<Vec<u8>> {
    fill(&[
        "press; expect granted 2s; wait 1m 2s # so\nrelease; cancel sip:a sip:b; revoke sip:a; pause; listen",
        "2abcdef1:a0a1a2a3a4a5a6a7a8a9aaabacadaeaf:c0c1c2c3c4c5c6c7c8c9cacbcccdcecf:6",
        "0x80, cc:00 03",
        "00000100f110",
        "sip:radio-1-2@load.example.org",
    ])
}

/// Each line is a key, a space and a document.
pub(crate) fn store(input: &[u8]) {
    #[derive(Debug)]
    struct Given(Contents);

    impl Store for Given {
        fn load(&mut self) -> io::Result<Contents> {
            Ok(std::mem::take(&mut self.0))
        }

        fn commit(&mut self, _: &Batch) -> io::Result<()> {
            panic!("loading must not write")
        }
    }

    let text = String::from_utf8_lossy(input);
    let contents =
        text.lines().filter_map(|line| line.split_once(' ')).map(|(key, value)| (key.into(), value.into()));
    if let Ok(snapshot) = Snapshot::load(&mut Given(contents.collect())) {
        serde_json::to_string(&snapshot.into_provisioning()).unwrap();
    }
}

pub(crate) fn store_seeds() -> Vec<Vec<u8>> {
    fill(&[
        "format 2\ngroups/g GROUP\nusers/u USER\nbearers/000001 BEARER\nbearers/000001/keys [{\"key\":KEY},null]",
        r#"format 2
calls/c {"settings":{"kind":"group","controlling":"local","changeable":{}},"shared_ports":{"floor":1,"media":2},"ssrc":3,"next_sequence_number":4}
participants/c/a {"settings":PARTICIPANT,"placement":{"by_ssrc":[true,false]},"keys":[null,{"key":KEY,"former":{"key":KEY,"sent_until":{"secs_since_epoch":1,"nanos_since_epoch":2},"accepted_until":{"secs_since_epoch":3,"nanos_since_epoch":4}}}]}
srtcp/first_index 5
srtcp/ff {"next_index":6,"sent":[7],"heard":[[8,9]]}"#,
    ])
}
