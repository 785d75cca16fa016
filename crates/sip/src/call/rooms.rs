//! Finds a room, or opens it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use mcptt_registry::control::Talkgroup;
use mcptt_registry::model::Id;
use tokio::sync::{Notify, mpsc, oneshot};

use super::peers::Waiting;
use super::room::{Command, Room};
use super::{Call, Declaration, Goal, Ticket, Wish};
use crate::body::sdp::Description;
use crate::clients::Party;
use crate::message::Reply;
use crate::server::Shared;
use crate::{lock, random};

/// A room may close just as it is asked, and is then opened again.
const ATTEMPTS: usize = 3;

/// Says that a room's call has changed in the registry. It never waits, and many changes make one review.
#[derive(Default)]
pub(super) struct Bell {
    pub(super) rung: Notify,
    /// The bearers that the call has been unmapped from.
    pub(super) unmapped: Mutex<BTreeSet<String>>,
    /// What the room has to say to those on other nodes.
    pub(super) waiting: Mutex<Waiting>,
    /// The participants that have left through those, and that the registry still has.
    pub(super) left: Mutex<BTreeSet<Id>>,
}

#[derive(Default)]
pub(crate) struct Rooms {
    /// By their keys.
    pub(super) all: HashMap<String, mpsc::Sender<Command>>,
    /// Those with a call, by its token and by its ID.
    pub(super) sessions: HashMap<String, (Arc<Call>, mpsc::Sender<Command>)>,
    pub(super) calls: BTreeMap<Id, Arc<Bell>>,
}

impl Rooms {
    pub(crate) fn review(&self, call: &Id, unmapped: BTreeSet<String>) {
        if let Some(bell) = self.calls.get(call) {
            lock(&bell.unmapped).extend(unmapped);
            bell.rung.notify_one();
        }
    }

    pub(crate) fn call_of_session(&self, token: &str) -> Option<Arc<Call>> {
        self.sessions.get(token).map(|(call, _)| Arc::clone(call))
    }

    /// A room that is too busy to be told is about to look at its group anyway.
    pub(crate) fn follow_group(&self, group: &Id) {
        self.all.get(&key_of(group)).inspect(|room| drop(room.try_send(Command::FollowGroup)));
    }
}

fn key_of(group: &Id) -> String {
    format!("group.{group}")
}

impl Shared {
    /// Asks for a seat, which starts the call if there is none.
    pub(crate) async fn ask(
        self: &Arc<Self>,
        party: &Party,
        wish: &Wish,
        offer: &Description,
    ) -> Result<Ticket, Reply> {
        let find = || match &wish.goal {
            Goal::Group { group, .. } => Some(self.room(key_of(group.id()), Some(group.id()))),
            Goal::User(..) => Some(self.room(format!("private.{}", random()), None)),
            Goal::Session(token) => self.rooms().sessions.get(token).map(|(_, room)| room.clone()),
        };
        command(find, |reply| Command::Ask((party.clone(), wish.clone(), offer.clone()).into(), reply)).await
    }

    /// For a declaration that comes outside a call.
    pub(crate) async fn declare(
        self: &Arc<Self>,
        group: &Talkgroup,
        declaration: Declaration,
    ) -> Result<bool, Reply> {
        let find = || Some(self.room(key_of(group.id()), Some(group.id())));
        command(find, |reply| Command::Declare(declaration.clone().into(), reply)).await
    }

    /// Has a group's running call invite a client (TS 24.379 10.1.1.4.6), or let it go.
    pub(crate) async fn follow_affiliation(self: &Arc<Self>, group: &str, client: &str, is_affiliated: bool) {
        if let Some(group) = self.registry.talkgroup(group).await.filter(|_| is_affiliated) {
            self.catch_up(group.id()).await;
        }
        self.tell_room(group, Command::Affiliation(client.into(), is_affiliated)).await;
    }

    /// Takes up a call that call control on another node has started, if the summons has not come.
    pub(crate) async fn catch_up(self: &Arc<Self>, group: &Id) {
        if self.has_peers
            && let Some(call) = self.registry.call_of(group).await
            && self.registry.note_of::<Call>(&call).is_some_and(|call| !call.is_adopted)
        {
            self.deliver(key_of(group), Some(group), Command::CatchUp).await;
        }
    }

    /// Has the running calls invite a client whose invitations have not reached it.
    pub(crate) async fn follow_registration(&self, client: &str) {
        let groups = self.clients().get(client).map(|it| it.groups.clone());
        for group in groups.into_iter().flatten() {
            self.tell_room(&group, Command::Return(client.into())).await;
        }
    }

    async fn tell_room(&self, group: &str, command: Command) {
        let key = self.registry.talkgroup(group).await.map(|group| key_of(group.id()));
        let room = key.and_then(|key| self.rooms().all.get(&key).cloned());
        if let Some(room) = room {
            drop(room.send(command).await);
        }
    }

    /// For a command that has no answer to show whether its room was just closing.
    pub(super) async fn deliver(self: &Arc<Self>, key: String, group: Option<&Id>, mut command: Command) {
        for _ in 0..ATTEMPTS {
            match self.room(key.clone(), group).send(command).await {
                Ok(()) => return,
                Err(unsent) => command = unsent.0,
            }
            tokio::task::yield_now().await;
        }
    }

    fn room(self: &Arc<Self>, key: String, group: Option<&Id>) -> mpsc::Sender<Command> {
        let mut rooms = self.rooms();
        if let Some(commands) = rooms.all.get(&key) {
            return commands.clone();
        }
        let room = Room::new(self, key.clone(), group.cloned());
        let commands = rooms.all.entry(key).or_insert(room.commands.clone()).clone();
        drop(rooms);
        room.spawn();
        commands
    }
}

async fn command<T>(
    find: impl Fn() -> Option<mpsc::Sender<Command>>,
    command: impl Fn(oneshot::Sender<Result<T, Reply>>) -> Command,
) -> Result<T, Reply> {
    for _ in 0..ATTEMPTS {
        let (room, (reply, answer)) =
            (find().ok_or_else(|| Reply::because(404, "the call has ended"))?, oneshot::channel());
        drop(room.send(command(reply)).await);
        if let Ok(answer) = answer.await {
            return answer;
        }
    }
    Err(Reply::overloaded("the call is ending"))
}
