//! Another vendor's controlling function. It shares nothing with ours, and plays a random story.

use fastrand::Rng;

pub(super) const LEGS: usize = 5;

/// It has no leg here: its participating function is another.
const STRANGER: usize = LEGS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Single,
    Dual,
    Multi,
    CutIn,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Counting {
    PerCall,
    PerType,
    PerParticipant,
    PerParticipantAndType,
    PerCopy,
    Constant,
    Absent,
}

/// What it sends on one leg.
#[derive(Debug, Clone)]
pub(super) enum Packet {
    /// In the notation of the charts, with the event that it is a copy of.
    Floor(String, Option<Event>),
    /// SSRC, sequence number and timestamp.
    Voice((u32, u16, u32)),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Event {
    pub(super) id: u16,
    pub(super) is_change: bool,
    /// The ID of the change that it says the same as, or else its own.
    pub(super) repeats: u16,
}

pub(super) struct Controller {
    mode: Mode,
    counting: Counting,
    /// Whether a talker is sent its own Floor Release Multi Talker, and the mode in its Floor Granted.
    tells_all: bool,
    /// By leg and by type, as far as its way of counting tells those apart.
    counts: [[u16; 2]; LEGS + 1],
    pub(super) present: [bool; LEGS],
    talkers: Vec<usize>,
    last_talker: usize,
    /// In milliseconds.
    pub(super) now: u64,
    /// Who has last stopped, and when.
    stopped: (usize, u64),
    events: u16,
    last_change: (String, u16),
    /// When the last two changes were.
    changed: [u64; 2],
    /// Each user's next sequence number, and the clock of all.
    sequences: [u16; LEGS + 1],
    timestamp: u32,
    pub(super) sent: Vec<(usize, Packet)>,
    /// What clients have sent.
    pub(super) received: Vec<(usize, &'static str)>,
}

fn name(user: usize) -> &'static str {
    &"ABCDEX"[user..=user]
}

impl Controller {
    pub(super) fn new(rng: &mut Rng, mode: Mode, counting: Counting) -> Self {
        let first = [0, 65_530, rng.u16(..)][rng.usize(..3)];
        let [by_leg, by_type] = [[0, 1, 10, 13_000][rng.usize(..4)], [0, 1, 3, 65_533, 1000][rng.usize(..5)]];
        // Counts of each leg that also lie close together can pass for one count until the first burst is over.
        let by_type = if counting == Counting::PerParticipantAndType && by_leg < 2 { 1000 } else { by_type };
        let start = |leg: u16, kind: u16| first.wrapping_add(leg * by_leg).wrapping_add(kind * by_type);
        Self {
            mode,
            counting,
            tells_all: rng.bool(),
            counts: [0, 1, 2, 3, 4, 5].map(|leg| [start(leg, 0), start(leg, 1)]),
            present: [false; LEGS],
            talkers: Vec::new(),
            last_talker: 0,
            now: 0,
            stopped: (STRANGER, 0),
            events: 0,
            last_change: Default::default(),
            changed: [0; 2],
            sequences: [0; LEGS + 1],
            timestamp: 0,
            sent: Vec::new(),
            received: Vec::new(),
        }
    }

    /// If two changes are on their way, a greeting does not tell which of them its leg has missed. Nor does it tell
    /// whether one of several talkers has just stopped, or whether its leg has a count of its own.
    pub(super) fn is_calm(&self, is_undetected: bool) -> bool {
        let allows_none = is_undetected || matches!(self.mode, Mode::Dual | Mode::Multi);
        self.changed[usize::from(allows_none)] + 700 < self.now
    }

    pub(super) fn has_granted(&self) -> bool {
        !self.talkers.is_empty()
    }

    pub(super) fn join(&mut self, leg: usize) {
        self.present[leg] = true;
        self.answer(leg);
    }

    pub(super) fn leave(&mut self, leg: usize) {
        self.present[leg] = false;
        if self.talkers.contains(&leg) {
            self.end_burst(leg, None);
        }
    }

    /// Someone presses or releases, or T7 expires.
    pub(super) fn act(&mut self, rng: &mut Rng) {
        let user = if rng.u8(..3) == 0 { self.last_talker } else { rng.usize(..=STRANGER) };
        if user != STRANGER && !self.present[user] || self.is_in_gap() {
            return;
        }
        if self.talkers.contains(&user) {
            self.received.extend((user != STRANGER && rng.u8(..5) > 0).then_some((user, "Release")));
            // Just after an override, a Floor Taken for the one who has stopped could as well name the one who is left.
            let has_just_stopped =
                |next| self.mode == Mode::Dual && self.stopped.0 == next && self.now <= self.stopped.1 + 300;
            let is_waiting = |next: &usize| {
                !self.talkers.contains(next) && self.present[*next] && !has_just_stopped(*next)
            };
            self.end_burst(user, Some(rng.usize(..LEGS)).filter(is_waiting).filter(|_| rng.u8(..3) == 0));
        } else if rng.u8(..6) == 0 {
            // The answer to the stranger leaves a gap in the numbers.
            self.received.extend((user != STRANGER).then_some((user, "Release")));
            self.answer(user);
        } else if self.talkers.is_empty() && rng.u8(..4) == 0 {
            self.announce("Idle", "", false, |_| true);
        } else if self.mode == Mode::CutIn {
            if let Some(talker) = self.talkers.pop() {
                self.tell(talker, "Revoke");
            }
            self.grant(user, rng.bool());
        } else if self.talkers.len() < [1, 2, 3][self.mode as usize] {
            self.grant(user, rng.bool());
        }
    }

    /// A leg that is not sent its own release cannot show where that belongs among the events right after it.
    fn hides_release(&self, user: usize) -> bool {
        self.mode == Mode::Multi && !self.tells_all && user != STRANGER
    }

    pub(super) fn is_in_gap(&self) -> bool {
        self.hides_release(self.stopped.0) && self.now <= self.stopped.1 + 300
    }

    /// A packet from each talker.
    pub(super) fn speak(&mut self) {
        self.timestamp += 320;
        for &talker in &self.talkers {
            self.sequences[talker] += 1;
            let packet = Packet::Voice((talker.try_into().unwrap(), self.sequences[talker], self.timestamp));
            let listeners = (0..LEGS).filter(|leg| self.present[*leg] && *leg != talker);
            self.sent.extend(listeners.map(|leg| (leg, packet.clone())));
        }
    }

    fn indicator(&self, is_second: bool) -> &'static str {
        match self.mode {
            Mode::Multi => " multi",
            Mode::Dual if is_second => " dual",
            _ => "",
        }
    }

    /// Some clients number each burst from the same start.
    fn grant(&mut self, user: usize, numbers_afresh: bool) {
        let indicator = self.indicator(!self.talkers.is_empty());
        self.talkers.push(user);
        self.last_talker = user;
        self.received.extend((user != STRANGER).then_some((user, "Request")));
        self.sequences[user] *= u16::from(!numbers_afresh);
        let own = if self.tells_all { indicator } else { "" };
        self.tell(user, &format!("Granted{own}"));
        self.announce(&format!("Taken({})", name(user)), indicator, true, |leg| leg != user);
    }

    fn end_burst(&mut self, user: usize, next: Option<usize>) {
        self.talkers.retain(|talker| *talker != user);
        self.stopped = (user, self.now);
        if self.mode == Mode::Multi {
            let (text, tells_all) = (format!("ReleaseMultiTalker({})", name(user)), self.tells_all);
            // A Floor Taken or Floor Idle that follows at once says as much, and may overtake it.
            let is_needed = !self.hides_release(user) || next.is_none() && !self.talkers.is_empty();
            self.announce(&text, " multi", is_needed, |leg| tells_all || leg != user);
        }
        match (self.talkers.first().copied(), next) {
            (Some(other), _) if self.mode == Mode::Dual => {
                self.announce("Idle", " dual", true, |_| true);
                self.announce(&format!("Taken({})", name(other)), "", false, |leg| leg != other);
            }
            (_, Some(next)) => self.grant(next, false),
            (Some(_), None) => {}
            (None, None) => self.announce("Idle", self.indicator(false), true, |_| true),
        }
    }

    /// Tells one leg how the floor is.
    fn answer(&mut self, asker: usize) {
        let first = if self.mode == Mode::Multi { self.talkers.len().saturating_sub(1) } else { 0 };
        for (index, talker) in self.talkers.clone().into_iter().enumerate().skip(first) {
            self.announce(&format!("Taken({})", name(talker)), self.indicator(index > 0), false, |leg| {
                leg == asker
            });
        }
        if self.talkers.is_empty() {
            self.announce("Idle", self.indicator(false), false, |leg| leg == asker);
        }
    }

    fn tell(&mut self, user: usize, text: &str) {
        if user != STRANGER && self.present[user] {
            self.sent.push((user, Packet::Floor(text.into(), None)));
        }
    }

    fn announce(&mut self, text: &str, options: &str, is_change: bool, is_for: impl Fn(usize) -> bool) {
        use Counting::{Absent, Constant, PerCall, PerCopy, PerParticipant, PerParticipantAndType, PerType};
        self.events += 1;
        if is_change {
            self.last_change = (text.into(), self.events);
            self.changed = [self.changed[1], self.now];
        }
        let repeats = if self.last_change.0 == text { self.last_change.1 } else { self.events };
        let (event, counting) = (Event { id: self.events, is_change, repeats }, self.counting);
        let kind =
            usize::from(text.starts_with("Taken") && matches!(counting, PerType | PerParticipantAndType));
        let is_numbered = !text.starts_with("Release") && counting != Absent;
        let shared = &mut self.counts[0][kind];
        *shared = shared.wrapping_add((is_numbered && matches!(counting, PerCall | PerType)).into());
        for leg in (0..LEGS).filter(|leg| self.present[*leg] && is_for(*leg)) {
            let is_own = matches!(counting, PerParticipant | PerParticipantAndType);
            let count = &mut self.counts[if is_own { leg } else { 0 }][kind];
            *count = count.wrapping_add((is_numbered && (is_own || counting == PerCopy)).into());
            let number = if counting == Constant { 0 } else { *count };
            let number = if is_numbered { format!("#{number}") } else { String::new() };
            self.sent.push((leg, Packet::Floor(format!("{text}{number}{options}"), Some(event))));
        }
    }
}
