//! What a chart plays against: a call, or the non-controlling function that it has become.

use std::time::Instant;

use mcptt_controlling::{Call, NonControlling, ParticipantId};
use mcptt_wire::mcpt::Message;

use crate::notation::{message, name};

pub(crate) enum Server {
    Call(Call),
    Merged(NonControlling),
}

/// Calls a method that both have.
macro_rules! either {
    ($server:expr, $($method:tt)+) => {
        match &mut $server {
            Server::Call(call) => call.$($method)+,
            Server::Merged(merged) => merged.$($method)+,
        }
    };
}
pub(crate) use either;

impl Server {
    pub(crate) fn call(&mut self) -> &mut Call {
        let Self::Call(call) = self else { panic!("the call is merged") };
        call
    }

    pub(crate) fn merged(&mut self) -> &mut NonControlling {
        let Self::Merged(merged) = self else { panic!("the call is not merged") };
        merged
    }

    pub(crate) fn poll_uplink(&mut self) -> Option<Message> {
        if let Self::Merged(merged) = self { merged.poll_uplink() } else { None }
    }
}

/// The clients' references in Track Info, which a chart writes as their names. `A'` is A's before it joined again.
#[derive(Default)]
pub(crate) struct References(Vec<(String, u32)>);

impl References {
    /// Finds them out as the controlling function would, from a message of each client to a copy of the server.
    pub(crate) fn learn(
        &mut self,
        now: Instant,
        server: &Server,
        clients: impl IntoIterator<Item = ParticipantId>,
    ) {
        let Server::Merged(merged) = server else { return };
        for client in clients {
            let (mut copy, name) = (merged.clone(), name(client));
            while copy.poll_uplink().is_some() {}
            copy.handle_message(now, client, &message(&name, "QPR", &[])).unwrap();
            let reference = copy.poll_uplink().unwrap().track_info().unwrap().references[0];
            for (earlier, _) in self.0.iter_mut().filter(|(earlier, _)| earlier.starts_with(&name)) {
                earlier.push('\'');
            }
            self.0.push((name, reference));
        }
    }

    pub(crate) fn to_numbers(&self, line: &str) -> String {
        rewrite_track(line, |item| Some(format!("{:x}", self.0.iter().find(|(name, _)| name == item)?.1)))
    }

    pub(crate) fn to_names(&self, line: &str) -> String {
        rewrite_track(line, |item| {
            Some(self.0.iter().find(|(_, number)| number.to_string() == item)?.0.clone())
        })
    }
}

fn rewrite_track(line: &str, rewrite: impl Fn(&str) -> Option<String>) -> String {
    let words = line.split(' ').map(|word| {
        let Some(list) = word.strip_prefix("track=") else { return word.to_owned() };
        let items: Vec<_> =
            list.split(',').map(|item| rewrite(item).unwrap_or_else(|| item.into())).collect();
        format!("track={}", items.join(","))
    });
    words.collect::<Vec<_>>().join(" ")
}
