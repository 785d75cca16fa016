//! The nodes, the network between them, and what their registries would do.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use mcptt_controlling::{Config, Participant};
use mcptt_trunk::{
    Asks, Assignment, CallKey, Member, NodeId, Output, Owner, Peer, Secret, Speech, Trunk, participant,
};
use mcptt_wire::mcpt::{Kind, Message};
use mcptt_wire::rtp::Header;

use crate::radio::{Radio, State};

pub(crate) const MS: Duration = Duration::from_millis(1);
const CALL: CallKey = CallKey(7);
const TTL: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    Dead,
    Paused,
    /// From etcd and the other nodes, and not from its clients.
    CutOff,
    WithoutEtcd,
    WithoutTrunk,
}

enum Input {
    Datagram(Vec<u8>),
    Floor(u32, Instant, Kind),
    Voice(Speech),
}

struct Node {
    trunk: Trunk,
    run: u128,
    fault: Option<Fault>,
    /// What waits in its sockets.
    inputs: VecDeque<Input>,
    /// As etcd has it: which lease, and when that ends.
    lease: Option<(u32, Instant)>,
    /// What it has followed.
    peers: Vec<Peer>,
    owner: Option<Owner>,
}

pub(crate) struct World {
    now: Instant,
    ticks: u32,
    random: fastrand::Rng,
    nodes: Vec<Node>,
    pub(crate) radios: Vec<Radio>,
    in_flight: BTreeMap<(Instant, u32), (usize, Vec<u8>)>,
    /// In percent.
    pub(crate) loss: u8,
    pub(crate) has_etcd: bool,
    pub(crate) owner: Owner,
    /// The owner's lease, and the owner before with whether it hands over.
    term: (u32, Option<(NodeId, bool)>),
    next_number: u16,
    serial: u32,
}

fn id(node: usize) -> NodeId {
    NodeId::all().nth(node).unwrap()
}

fn index(node: NodeId) -> usize {
    u8::from(node).into()
}

impl World {
    pub(crate) fn new(seed: u64) -> Self {
        let mut world = Self {
            now: Instant::now(),
            ticks: 0,
            random: fastrand::Rng::with_seed(seed),
            nodes: Vec::new(),
            radios: (0..6).map(|_| Radio::default()).collect(),
            in_flight: BTreeMap::new(),
            loss: 0,
            has_etcd: true,
            owner: Owner { node: id(0), epoch: 1 },
            term: (0, None),
            next_number: 2049,
            serial: 0,
        };
        for node in 0..3 {
            let lease = Some((0, world.now + TTL));
            world.nodes.push(Node { lease, ..world.start(node) });
            world.serial += 1;
        }
        world
    }

    fn start(&self, node: usize) -> Node {
        let run = self.serial.into();
        let trunk = Trunk::new(self.now, (id(node), run), Secret::new("secret"), usize::MAX);
        Node { trunk, run, fault: None, inputs: VecDeque::new(), lease: None, peers: Vec::new(), owner: None }
    }

    /// A dead node starts again once it can reach etcd.
    pub(crate) fn set(&mut self, node: usize, fault: Option<Fault>) {
        if self.nodes[node].fault != Some(Fault::Dead) {
            self.nodes[node].fault = fault;
        } else if fault.is_none() {
            (self.has_etcd, self.serial) = (true, self.serial + 1);
            self.nodes[node] = self.start(node);
        }
    }

    pub(crate) fn hand_over(&mut self, successor: usize) {
        if self.has_etcd && index(self.owner.node) != successor {
            self.appoint(successor);
        }
    }

    fn holds(&self) -> bool {
        self.nodes[index(self.owner.node)].lease.is_some_and(|(lease, _)| lease == self.term.0)
    }

    fn appoint(&mut self, node: usize) {
        if let Some((lease, _)) = self.nodes[node].lease {
            self.term = (lease, Some((self.owner.node, self.holds())));
            self.owner = Owner { node: id(node), epoch: self.owner.epoch + 1 };
            self.next_number = self.next_number.wrapping_add(2048);
        }
    }

    pub(crate) fn talkers(&self) -> Vec<usize> {
        (0..6).filter(|radio| self.radios[*radio].state == State::Talking).collect()
    }

    pub(crate) fn press(&mut self, radio: usize) {
        if self.radios[radio].state != State::Talking {
            self.radios[radio].state = State::Waiting;
            self.send(radio, Kind::Request);
        }
    }

    pub(crate) fn release(&mut self, radio: usize) {
        self.radios[radio].state = State::Listening;
        self.send(radio, Kind::Release);
    }

    fn send(&mut self, radio: usize, kind: Kind) {
        self.nodes[radio / 2].inputs.push_back(Input::Floor(radio.try_into().unwrap(), self.now, kind));
    }

    pub(crate) fn run(&mut self, time: Duration) {
        for _ in 0..time.as_millis() {
            (self.now, self.ticks) = (self.now + MS, self.ticks + 1);
            self.serve_etcd();
            while let Some(entry) = self.in_flight.first_entry().filter(|entry| entry.key().0 <= self.now) {
                let (to, datagram) = entry.remove();
                self.nodes[to].inputs.push_back(Input::Datagram(datagram));
            }
            for radio in self.talkers().into_iter().filter(|_| self.ticks.is_multiple_of(20)) {
                let key = radio.try_into().unwrap();
                let header = Header { marker: false, payload_type: 96, sequence: 0, timestamp: 0, ssrc: key };
                let packet = [&header.to_bytes()[..], &[self.radios[radio].burst]].concat();
                let speech = Speech { seat: key, payload_type: None, is_urgent: false, packet };
                self.nodes[radio / 2].inputs.push_back(Input::Voice(speech));
            }
            (0..3).for_each(|node| self.serve(node));
        }
    }

    /// etcd looks for leases that have run out twice a second, and extends them all after an outage.
    fn serve_etcd(&mut self) {
        for node in &mut self.nodes {
            if !self.has_etcd {
                node.lease = node.lease.map(|(lease, _)| (lease, self.now + TTL));
            }
            node.lease.take_if(|(_, end)| *end <= self.now && self.ticks.is_multiple_of(500));
        }
        if let Some(first) = (0..3).find(|node| self.nodes[*node].lease.is_some())
            && self.reaches_etcd(first)
            && !self.holds()
        {
            self.appoint(first);
        }
    }

    fn reaches_etcd(&self, node: usize) -> bool {
        self.has_etcd && matches!(self.nodes[node].fault, None | Some(Fault::WithoutTrunk))
    }

    fn serve(&mut self, node: usize) {
        let is_due = |it: &Node| !it.inputs.is_empty() || it.trunk.poll_timeout() <= self.now;
        // Each node hears of a change some milliseconds later.
        let follows = self.reaches_etcd(node) && self.random.u8(..10) == 0;
        if matches!(self.nodes[node].fault, Some(Fault::Dead | Fault::Paused))
            || !follows && !is_due(&self.nodes[node])
        {
            return;
        }
        self.nodes[node].trunk.handle_timeout(self.now);
        if follows {
            self.follow(node);
        }
        let Node { trunk, inputs, .. } = &mut self.nodes[node];
        for input in inputs.drain(..) {
            match input {
                Input::Datagram(datagram) => trunk.handle_datagram(&datagram),
                Input::Floor(key, at, kind) => {
                    trunk.handle_floor(CALL, key, at, Message::new(kind, key).encode().unwrap());
                }
                Input::Voice(speech) => trunk.handle_voice(CALL, speech),
            }
        }
        trunk.flush();
        while let Some((address, datagram)) = self.nodes[node].trunk.poll_transmit() {
            let to = usize::from(address.port());
            let is_cut =
                |node: usize| matches!(self.nodes[node].fault, Some(Fault::CutOff | Fault::WithoutTrunk));
            if !is_cut(node) && !is_cut(to) && self.random.u8(..100) >= self.loss {
                self.serial += 1;
                self.in_flight.insert((self.now + self.random.u32(1..4) * MS, self.serial), (to, datagram));
            }
        }
        while let Some(output) = self.nodes[node].trunk.poll_output() {
            self.carry_out(node, output);
        }
    }

    fn follow(&mut self, node: usize) {
        let peer = |(index, it): (usize, &Node)| {
            let address = SocketAddr::from(([192, 0, 2, 1], index.try_into().unwrap()));
            Peer { node: id(index), run: it.run, address, is_live: it.lease.is_some() }
        };
        let (peers, owner): (Vec<_>, _) = (self.nodes.iter().enumerate().map(peer).collect(), self.owner);
        let own = &mut self.nodes[node];
        if own.lease.is_none() {
            own.trunk.set_lease(None);
            self.serial += 1;
        }
        if own.owner.is_none()
            || own.lease.is_none_or(|(_, end)| end <= self.now + TTL.saturating_sub(250 * MS))
        {
            own.lease = Some((own.lease.map_or(self.serial, |(lease, _)| lease), self.now + TTL));
            own.trunk.set_lease(Some(self.now + TTL.saturating_sub(250 * MS)));
        }
        if std::mem::replace(&mut own.peers, peers.clone()) != peers {
            own.trunk.set_peers(&peers);
        }
        let (predecessor, hands_over) = self.term.1.unzip();
        match own.owner.replace(owner) {
            Some(before) if before == owner => return,
            Some(_) if hands_over == Some(true) => own.trunk.cede(CALL),
            Some(_) => own.trunk.release(CALL),
            None => {
                let member =
                    |key| Member::new(key, "id".into(), Participant::new(format!("sip:{key}")), Asks::Never);
                let first = u32::try_from(2 * node).unwrap();
                own.trunk.follow(CALL, owner, vec![member(first), member(first + 1)]);
            }
        }
        own.trunk.redirect(CALL, owner, hands_over == Some(true));
        if owner.node == id(node) && own.lease.is_some_and(|(lease, _)| lease == self.term.0) {
            let mut config = Config::default();
            config.first_sequence_number = self.next_number.wrapping_sub(2048);
            let nodes = (0..3).map(id).collect();
            own.trunk.control(CALL, Assignment { epoch: owner.epoch, config, nodes, predecessor });
        }
    }

    fn carry_out(&mut self, node: usize, output: Output) {
        let own = [2 * node, 2 * node + 1];
        match output {
            Output::Announce(_, announcement) => {
                for (audience, datagram) in announcement.messages {
                    let Some(Ok(mcptt_wire::Message::Floor(message))) = mcptt_wire::decode(&datagram).next()
                    else {
                        panic!()
                    };
                    for radio in
                        own.into_iter().filter(|it| audience.includes(participant((*it).try_into().unwrap())))
                    {
                        if self.radios[radio].handle(&message) {
                            self.send(radio, Kind::Release);
                        }
                    }
                }
            }
            Output::Voice(_, Speech { seat: key, packet, .. }) => {
                for radio in own.into_iter().filter(|radio| *radio != key as usize) {
                    self.radios[radio].hear(self.now, (key as usize, packet[12]));
                }
            }
            Output::Failed(_) => panic!("the controller has panicked"),
            Output::Decision(..) | Output::Numbered(..) | Output::Post(..) => {}
        }
    }
}
