//! A session's hold on its seat in a room.

use std::sync::Arc;

use mcptt_registry::control::{Entrant, Rights, Seated};
use mcptt_registry::model::{Id, Urgency};
use tokio::sync::{mpsc, oneshot, watch};

use super::room::Command;
use super::{Call, Declaration};
use crate::message::{Reply, Warning};
use crate::stack::Stack;

/// How far the call is, for one seat.
#[derive(Debug, Clone)]
pub(crate) enum Progress {
    /// The caller waits for someone to accept.
    Inviting,
    Ringing,
    /// It may enter.
    Ready,
    /// Nobody has accepted.
    Refused(Reply),
}

/// The call's urgency, as it concerns one seat.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Situation {
    pub(crate) urgency: Urgency,
    /// What this user has declared.
    pub(crate) own: Urgency,
    /// Who has last changed it, and whether with an alert.
    pub(crate) by: Option<String>,
    pub(crate) alert: Option<bool>,
}

#[derive(Debug, Clone)]
pub(super) struct News {
    pub(super) progress: Progress,
    pub(super) situation: Situation,
}

/// Dropping it gives up the seat.
pub(crate) struct Ticket {
    /// The participant's ID.
    pub(crate) id: Id,
    pub(crate) room: String,
    pub(crate) call: Arc<Call>,
    pub(crate) rights: Rights,
    /// Whether the call's policy queues requests.
    pub(crate) has_queue: bool,
    /// For the 200.
    pub(crate) warnings: Vec<Warning>,
    pub(super) news: watch::Receiver<News>,
    /// `None` once the seat is given up.
    pub(super) commands: Option<mpsc::Sender<Command>>,
    pub(super) stack: Arc<Stack>,
}

impl Ticket {
    pub(crate) fn progress(&self) -> Progress {
        self.news.borrow().progress.clone()
    }

    pub(crate) fn situation(&self) -> Situation {
        self.news.borrow().situation.clone()
    }

    /// Waits for news. Returns whether the seat is still there.
    pub(crate) async fn changed(&mut self) -> bool {
        self.news.changed().await.is_ok()
    }

    /// What the caller is told if the seat has gone.
    pub(crate) fn refusal(&self) -> Reply {
        if let Progress::Refused(reply) = self.progress() { reply } else { ended() }
    }

    /// Joins the call in the registry. An invited client waits here until the caller has.
    pub(crate) async fn enter(&self, entrant: Entrant) -> Result<Seated, Reply> {
        self.ask(|reply| Command::Enter(entrant.into(), reply)).await.unwrap_or_else(|| Err(ended()))
    }

    /// Returns whether it is granted in full.
    pub(crate) async fn declare(&self, declaration: Declaration) -> Result<bool, Reply> {
        self.ask(|reply| Command::Declare(declaration.into(), reply)).await.unwrap_or_else(|| Err(ended()))
    }

    pub(crate) async fn ring(&self) {
        self.ask(|_: oneshot::Sender<()>| Command::Ringing).await;
    }

    /// Gives up the seat of a client that has forgotten its dialog, and has that invited again.
    pub(crate) async fn lose(&self) {
        self.ask(|_: oneshot::Sender<()>| Command::Lose(self.id.clone())).await;
    }

    /// Gives up the seat of a client that cannot be reached, which is invited again when it next registers.
    pub(crate) async fn miss(&self) {
        self.ask(|_: oneshot::Sender<()>| Command::Miss(self.id.clone())).await;
    }

    /// Returns once the participant is out. An invited client may give a `refusal` for the caller.
    pub(crate) async fn leave(mut self, refusal: Option<Reply>) {
        self.ask(|done| Command::Leave(self.id.clone(), refusal, done)).await;
        self.commands = None;
    }

    async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.as_ref()?.send(command(reply)).await.ok()?;
        answer.await.ok()
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        if let Some(commands) = self.commands.take() {
            let leave = Command::Leave(self.id.clone(), None, oneshot::channel().0);
            self.stack.spawn(async move { drop(commands.send(leave).await) });
        }
    }
}

pub(super) fn ended() -> Reply {
    Reply::because(480, "the call has ended")
}
