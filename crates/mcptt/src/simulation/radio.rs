//! A radio with a server or without, behind one type.

use std::io;

use mcptt_client::State;

use super::line::Line;
use super::{Observation, OffNetwork, Step, on_network};

/// One thing that a radio has done or noticed.
pub(super) struct Report {
    pub(super) line: Option<Line>,
    pub(super) observation: Option<Observation>,
}

pub(super) enum Radio {
    OnNetwork(Box<mcptt_client::Radio>),
    OffNetwork(Box<OffNetwork>),
}

impl Radio {
    pub(super) fn on_network(&mut self) -> anyhow::Result<&mut mcptt_client::Radio> {
        if let Self::OnNetwork(radio) = self { Ok(radio) } else { anyhow::bail!("the radio has no server") }
    }

    pub(super) fn is_queued(&mut self) -> bool {
        match self {
            Self::OnNetwork(radio) => radio.participant().state() == State::Queued,
            Self::OffNetwork(radio) => radio.is_queued(),
        }
    }

    /// Takes a step that is an input to floor control.
    pub(super) fn act(&mut self, step: Step) {
        match self {
            Self::OnNetwork(radio) => on_network::act(radio.participant(), step),
            Self::OffNetwork(radio) => radio.act(&step),
        }
    }

    /// Runs the radio until something happens. Dropping the future loses nothing.
    pub(super) async fn next(&mut self) -> io::Result<Report> {
        match self {
            Self::OnNetwork(radio) => Ok(on_network::report(&radio.next().await?)),
            Self::OffNetwork(radio) => Ok(radio.next().await),
        }
    }

    /// Sends what is due, and waits for nothing else. It is to be called until it returns `None`.
    pub(super) async fn flush(&mut self) -> io::Result<Option<Report>> {
        match self {
            Self::OnNetwork(radio) => Ok(radio.flush().await?.as_ref().map(on_network::report)),
            Self::OffNetwork(radio) => Ok(radio.flush()),
        }
    }
}
