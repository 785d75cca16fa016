//! Plays a message sequence chart against a [`Call`] in fake time.
//!
//! A chart is a list of inputs, each followed by everything that it brings about, in order. Whatever a
//! chart does not list must not happen.
//!
//! | Line | Meaning |
//! |---|---|
//! | `call A B[max=5,noqueue] t3=0s` | starts the call with these participants and this policy |
//! | `given …` | an input whose results other charts cover |
//! | `A joins [..]`, `A becomes [..]`, `A leaves`, `policy …` | call control |
//! | `resume 2s A B [outdated] t3=0s`, `A vanishes` | another server goes on so much later with these participants; one is lost |
//! | `revoke 6 [A]`, `dequeue A` | an operator |
//! | `A -> Request [5] [emergency]`, `A -> Release [ack]`, `A -> QPR`, `A -> RTP` | from a client |
//! | `A -> Request track=1 user=X alias=x cell=5`, `A -> Cancel [B C]`, `A -> RevokeRequest B`, `A -> Stop` | more fields and messages |
//! | `merge`, `split t3=0s` | the call becomes a non-controlling function, and a call again |
//! | `CF -> Taken(Z) #7 ssrc=0x99`, `CF -> RTP 0x99` | from the controlling function, which the chart plays |
//! | `CF <- Request(A) track=1,A`, `INFO <- Request(A)` | to it, on the leg or through call control; `A` in Track Info is A's reference |
//! | `call … group=temporary`, `A reports 5 track=1 user=X`, `initialised` | a temporary group's call |
//! | `A -> RTP from 5ms ago` | a packet that has waited in its socket |
//! | `wait 4s`, `A talks 10s` | time passes; `talks` sends RTP every 100 ms, and then once more |
//! | `A B <- Taken(C) #2` | one message, or one fan-out, with all its recipients |
//! | `@4s` | the time since the call started, for the lines below |
//! | `event Idle`, `refused NoProcedure` | an event of the call; the input had no effect |
//!
//! A message may leave out the words after its first, and an event may be left out altogether in a
//! chart that lists none. `!alias` says that no word starts so.
//! RTP that `talks` sends is not listed.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use mcptt_controlling::{
    Audience, Call, CallKind, Config, Mode, OnInactivity, ParticipantId, Received, Refused,
};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use crate::notation::{
    SERVER_SSRC, describe, describe_event, describe_uplink, duration, id, message, name, number, settings,
    ssrc, urgency,
};
use crate::server::{References, Server, either};

pub(crate) fn chart(text: &str) {
    let lines: Vec<_> = text.lines().map(|line| line.split("//").next().unwrap().trim()).collect();
    let lines: Vec<_> = lines.into_iter().filter(|line| !line.is_empty()).collect();
    let mut stage = Stage::new(lines.iter().any(|line| line.starts_with("event ")));
    for step in lines.chunk_by(|_, next| is_output(next)) {
        let (input, expected) = step.split_first().unwrap();
        let actual = stage.play(input.trim_start_matches("given "));
        if input.starts_with("given ") {
            assert!(expected.is_empty() && !actual.iter().any(|line| line.starts_with("refused")), "{input}");
            continue;
        }
        let agrees =
            expected.len() == actual.len() && expected.iter().zip(&actual).all(|(a, b)| describes(a, b));
        assert!(agrees, "after `{input}`\nexpected {expected:#?}\ngot {actual:#?}");
    }
}

fn is_output(line: &str) -> bool {
    line.contains("<-") || ["@", "event ", "refused "].iter().any(|start| line.starts_with(start))
}

/// The same recipients and message, and no detail that is not so.
fn describes(expected: &str, actual: &str) -> bool {
    let words = |text: &str| text.split_whitespace().map(str::to_owned).collect::<Vec<_>>();
    let (Some((to, message)), Some((actual_to, actual_message))) =
        (expected.split_once("<-"), actual.split_once("<-"))
    else {
        return expected == actual;
    };
    let (message, actual_message) = (words(message), words(actual_message));
    words(to) == words(actual_to)
        && message[0] == actual_message[0]
        && message.iter().all(|word| match word.strip_prefix('!') {
            Some(absent) => !actual_message.iter().any(|actual| actual.starts_with(absent)),
            None => actual_message.contains(word),
        })
}

struct Stage {
    start: Instant,
    now: Instant,
    config: Config,
    server: Server,
    references: References,
    present: BTreeSet<ParticipantId>,
    shows_events: bool,
    seen: Vec<String>,
}

impl Stage {
    fn new(shows_events: bool) -> Self {
        let now = Instant::now();
        let mut config = Config::default();
        config.ssrc = SERVER_SSRC;
        let (server, references) = (Server::Call(Call::new(now, config, [])), References::default());
        Self {
            start: now,
            now,
            config,
            server,
            references,
            present: BTreeSet::new(),
            shows_events,
            seen: Vec::new(),
        }
    }

    fn play(&mut self, input: &str) -> Vec<String> {
        let input = self.references.to_numbers(input);
        let words: Vec<_> = input.split_whitespace().collect();
        if let Err(refused) = self.act(&words) {
            self.seen.push(format!("refused {refused:?}"));
        }
        self.drain();
        self.seen.drain(..).map(|line| self.references.to_names(&line)).collect()
    }

    /// The inputs of a constituent call.
    fn act_merged(&mut self, words: &[&str]) -> Result<(), Refused> {
        let now = self.now;
        match *words {
            ["merge"] => {
                let (merged, talkers) =
                    self.server.call().clone().merge(now, 0x7e57).map_err(|(_, why)| why)?;
                self.server = Server::Merged(merged);
                self.references.learn(now, &self.server, self.present.iter().copied());
                self.seen
                    .extend(talkers.iter().map(|request| format!("INFO <- {}", describe_uplink(request))));
            }
            ["split", ref rules @ ..] => {
                self.configure(rules);
                self.server = Server::Call(self.server.merged().clone().split(now, self.config));
            }
            ["CF", "->", "RTP", stream] => {
                let audience = self.server.merged().handle_downlink_media(now, number(stream));
                self.drain();
                self.seen
                    .extend(audience.map(|audience| format!("{} <- RTP({stream})", self.names(audience))));
            }
            ["CF", "->", kind, ref details @ ..] => {
                self.server.merged().handle_downlink(now, &message("CF", kind, details))?;
            }
            _ => panic!("not an input: {words:?}"),
        }
        Ok(())
    }

    fn act(&mut self, words: &[&str]) -> Result<(), Refused> {
        let now = self.now;
        match *words {
            ["merge" | "split" | "CF", ..] => self.act_merged(words)?,
            ["call", ref rest @ ..] => {
                let (members, rules): (Vec<&str>, _) =
                    rest.iter().partition(|word| word.starts_with(char::is_uppercase));
                self.configure(&rules);
                self.present = members.iter().map(|word| id(word)).collect();
                let members = members.iter().map(|word| (id(word), settings(word, &word[1..])));
                self.server = Server::Call(Call::new(now, self.config, members));
            }
            ["policy", ref rules @ ..] => {
                self.configure(rules);
                self.server.call().reconfigure(now, self.config.urgency, self.config.policy);
            }
            ["resume", age, ref rest @ ..] => {
                let (members, rules): (Vec<&str>, _) =
                    rest.iter().partition(|word| word.starts_with(char::is_uppercase));
                let (is_outdated, rules) =
                    (rules.contains(&"outdated"), rules.into_iter().filter(|it| *it != "outdated"));
                let snapshot = self.server.call().snapshot(now);
                let snapshot = if is_outdated { snapshot.outdated() } else { snapshot };
                self.configure(&rules.collect::<Vec<_>>());
                (self.now, self.config.first_sequence_number) = (now + duration(age), 100);
                self.present = members.iter().map(|word| id(word)).collect();
                let members = members.iter().map(|word| (id(word), settings(word, &word[1..])));
                self.server =
                    Server::Call(Call::resume(self.now, self.config, members, (snapshot, duration(age))));
            }
            [name, "vanishes"] => {
                self.present.remove(&id(name));
                self.server.call().lose(now, [id(name)]);
            }
            ["wait", time] => self.wait(duration(time)),
            ["revoke", cause, ref talker @ ..] => {
                self.server.call().revoke(
                    now,
                    talker.first().map(|name| id(name)),
                    RevokeCause(cause.parse().unwrap()),
                )?;
            }
            ["dequeue", name] => self.server.call().dequeue(now, id(name), DenyCause::OTHER)?,
            ["remind", name] => self.server.call().remind(now, id(name))?,
            ["exhausted", state] => self.server.call().set_exhausted(state == "yes"),
            ["initialised"] => self.server.call().finish_initialising(now)?,
            [name, "reports", ref details @ ..] => {
                self.server.call().report_talker(now, id(name), &message(name, "Request", details))?;
            }
            [name, "joins", ref options @ ..] => {
                either!(self.server, join(now, id(name), settings(name, &options.concat())))?;
                self.present.insert(id(name));
                self.references.learn(now, &self.server, [id(name)]);
            }
            [name, "becomes", options] => {
                either!(self.server, update(now, id(name), settings(name, options)))?;
            }
            [name, "leaves"] => {
                self.present.remove(&id(name));
                either!(self.server, leave(now, id(name)))?;
            }
            [name, "talks", time] => {
                let step = Duration::from_millis(100);
                for _ in 0..duration(time).as_millis() / step.as_millis() {
                    self.voice(name, ssrc(name));
                    self.wait(step);
                }
                self.voice(name, ssrc(name));
            }
            [name, "->", "RTP", "from", age, "ago"] => {
                let time = Received { now, arrival: now.checked_sub(duration(age)).unwrap() };
                let audience = self.server.call().handle_media(time, id(name), ssrc(name));
                self.seen.extend(audience.map(|audience| format!("{} <- RTP({name})", self.names(audience))));
            }
            [name, "->", "RTP", ref other_ssrc @ ..] => {
                let audience = self.voice(name, other_ssrc.first().map_or(ssrc(name), |text| number(text)));
                self.seen.extend(audience.map(|audience| format!("{} <- RTP({name})", self.names(audience))));
            }
            [name, "->", kind, ref details @ ..] => {
                either!(self.server, handle_message(now, id(name), &message(name, kind, details)))?;
            }
            _ => panic!("not an input: {words:?}"),
        }
        Ok(())
    }

    fn voice(&mut self, name: &str, ssrc: u32) -> Option<Audience> {
        let audience = either!(self.server, handle_media(self.now, id(name), ssrc));
        self.drain();
        audience
    }

    fn wait(&mut self, time: Duration) {
        let until = self.now + time;
        while let Some(deadline) = either!(self.server, poll_timeout()).filter(|deadline| *deadline <= until)
        {
            self.now = deadline;
            either!(self.server, handle_timeout(deadline));
            let before = self.seen.len();
            self.drain();
            if self.seen.len() > before {
                self.seen.insert(before, format!("@{:?}", deadline - self.start));
            }
        }
        self.now = until;
    }

    fn drain(&mut self) {
        while let Some(transmit) = either!(self.server, poll_transmit()) {
            let to = self.names(transmit.to);
            let message = describe(&transmit.message);
            if !to.is_empty() {
                self.seen.push(format!("{to} <- {message}"));
            }
        }
        while let Some(message) = self.server.poll_uplink() {
            self.seen.push(format!("CF <- {}", describe_uplink(&message)));
        }
        while let Some(event) = either!(self.server, poll_event()) {
            if self.shows_events {
                self.seen.push(format!("event {}", describe_event(event)));
            }
        }
    }

    fn names(&self, audience: Audience) -> String {
        if let Audience::One(only) = audience {
            assert!(self.present.contains(&only), "a message for {}, who has left", name(only));
        }
        let names: Vec<_> =
            self.present.iter().filter(|id| audience.includes(**id)).map(|id| name(*id)).collect();
        names.join(" ")
    }

    fn configure(&mut self, rules: &[&str]) {
        let policy = &mut self.config.policy;
        for rule in rules {
            match rule.split_once('=').unwrap() {
                ("t1", time) => policy.timers.t1 = duration(time),
                ("t2", time) => policy.timers.t2 = duration(time),
                ("t3", time) => policy.timers.t3 = duration(time),
                ("t4", time) => policy.timers.t4 = duration(time),
                ("t9", time) => policy.timers.t9 = duration(time),
                ("t11", time) => policy.timers.t11 = duration(time),
                ("t12", time) => policy.timers.t12 = duration(time),
                ("mode", "single") => policy.mode = Mode::Single,
                ("mode", "dual") => policy.mode = Mode::Dual,
                ("mode", "cut_in") => policy.mode = Mode::CutIn,
                ("multi", talkers) => {
                    (policy.mode, policy.max_talkers) = (Mode::Multi, talkers.parse().unwrap());
                }
                ("acks", "request") => policy.request_acks = true,
                ("lone", "revoke") => policy.revoke_lone_talker = true,
                ("kind", "broadcast") => self.config.kind = CallKind::Broadcast,
                ("kind", "ambient") => self.config.kind = CallKind::Ambient,
                ("group", "temporary") => self.config.is_temporary = true,
                ("c7", count) => policy.timers.c7 = count.parse().unwrap(),
                ("depth", depth) => policy.queue_depth = depth.parse().unwrap(),
                ("default", priority) => policy.default_priority = priority.parse().unwrap(),
                ("preempt", priority) => policy.preempt_priority = priority.parse().unwrap(),
                ("inactivity", "release") => policy.on_inactivity = OnInactivity::Release,
                ("urgency", word) => self.config.urgency = urgency(word),
                ("first", number) => self.config.first_sequence_number = number.parse().unwrap(),
                _ => panic!("not a rule: {rule}"),
            }
        }
    }
}

#[test]
fn a_chart_that_is_wrong_in_any_way_fails() {
    let right = "given call A B C\nA -> Request\nA <- Granted\nB C <- Taken(A) #2";
    chart(right);
    for (from, to) in
        [("\nA <- Granted", ""), ("B C <-", "B <-"), ("(A)", "(B)"), ("#2", "#3"), ("#2", "\nA <- Idle")]
    {
        assert!(std::panic::catch_unwind(|| chart(&right.replace(from, to))).is_err(), "{from} as {to}");
    }
}
