//! The course of a run: a phase of faults, a phase without faults in which the users carry on, and a last turn on the floor for each.

use std::time::Duration;

use mcptt_client::{FloorParticipant, State, Tuner};
use mcptt_controlling::{CallKind, Mode, ParticipantId, Urgency};
use mcptt_participating::{LegId, Reason};
use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::chance::{self, NAMES, one_in, pick};
use super::network::{Faults, Payload};
use super::radio::{GROUP, TMGI};
use super::world::World;
use crate::{Verdict, require};

/// Long enough for the longest delay, and then the longest burst of a client that has missed every Floor Revoke.
const RECOVERY: Duration = Duration::from_secs(20);

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

impl World {
    pub(super) fn play(&mut self) -> Verdict {
        self.flush()?;
        self.network.faults = chance::faults(&mut self.rng);
        for id in 0..self.rng.usize(2..=NAMES.len()) {
            self.leave_or_join(id)?;
        }
        for _ in 0..40 {
            if one_in(&mut self.rng, 3) { self.disturb() } else { self.use_a_radio(true) }?;
            let pause = millis(pick(&mut self.rng, &[0, 3, 40, 300, 1200]));
            self.run(pause, |_| Ok(()))?;
        }

        self.note(|| "the faults stop".into());
        self.network.faults = Faults::default();
        self.server.call.set_exhausted(false);
        self.run(RECOVERY, |_| Ok(()))?;
        for _ in 0..8 {
            self.use_a_radio(false)?;
            self.run(millis(500), Self::check_agreement)?;
        }
        self.probe()
    }

    /// Makes a random change through call control, an operator, or the bearer.
    fn disturb(&mut self) -> Verdict {
        let (id, now) = (self.rng.usize(..NAMES.len()), self.now);
        match self.rng.u8(..12) {
            0..=2 => return self.leave_or_join(id),
            3..=5 => self.change_rights(id),
            6 | 7 => self.toggle_listening(id),
            8 => {
                let policy = chance::policy(&mut self.rng, self.server.policy);
                self.note(|| format!("{policy:?}"));
                self.server.reconfigure(
                    now,
                    pick(&mut self.rng, &[Urgency::Normal, Urgency::Emergency]),
                    policy,
                );
            }
            9 => {
                self.note(|| format!("an operator intervenes on {}", NAMES[id]));
                let call = &mut self.server.call;
                let revoked = call.revoke(now, Some(ParticipantId(id)), RevokeCause::OTHER);
                let _ = revoked.or_else(|_| call.dequeue(now, ParticipantId(id), DenyCause::OTHER));
            }
            10 => self.server.call.set_exhausted(one_in(&mut self.rng, 3)),
            _ => self.participating.withdraw(TMGI, Reason::BearerChanged),
        }
        self.flush()
    }

    fn leave_or_join(&mut self, id: usize) -> Verdict {
        if self.radios[id].take().is_none() {
            let settings = chance::participant(&mut self.rng, id);
            self.join(id, settings)?;
            if self.rng.bool() {
                self.toggle_listening(id);
            }
        } else {
            self.note(|| format!("{} leaves", NAMES[id]));
            self.participating.leave(LegId(id));
            self.server.call.leave(self.now, ParticipantId(id)).unwrap();
        }
        self.flush()
    }

    /// An upgrade, its cancellation, or a gain or loss of other rights.
    fn change_rights(&mut self, id: usize) {
        let (new, Some(radio)) = (chance::participant(&mut self.rng, id), &mut self.radios[id]) else {
            return;
        };
        let it = &mut radio.settings;
        (it.urgency, it.max_priority, it.receive_only, it.anonymous) =
            (new.urgency, new.max_priority, new.receive_only, new.anonymous);
        it.implicit_request = self.rng.bool();
        let settings = it.clone();
        self.note(|| format!("{} becomes {settings:?}", NAMES[id]));
        self.server.call.update(self.now, ParticipantId(id), settings).unwrap();
    }

    fn toggle_listening(&mut self, id: usize) {
        let Some(radio) = &mut self.radios[id] else { return };
        radio.tuner = radio.tuner.is_none().then(|| Tuner::new(GROUP, TMGI));
        let report = radio.tuner.as_ref().map(|_| TMGI);
        self.note(|| format!("{} listens to {report:?}", NAMES[id]));
        self.participating.listen(LegId(id), report);
    }

    fn use_a_radio(&mut self, is_storm: bool) -> Verdict {
        let present: Vec<_> = (0..NAMES.len()).filter(|id| self.radios[*id].is_some()).collect();
        let Some(&id) = self.rng.choice(&present) else { return Ok(()) };
        let (now, rng, radio) = (self.now, &mut self.rng, self.radios[id].as_mut().unwrap());
        match (&mut radio.machine, rng.u8(..if is_storm { 10 } else { 1 })) {
            (None, _) if !is_storm => {}
            (None, choice) => {
                let payloads: Vec<_> = (0..3)
                    .map(|_| if choice < 3 { radio.frame() } else { Payload::Floor(chance::hostile(rng)) })
                    .collect();
                for payload in payloads {
                    self.send_up(id, payload);
                }
            }
            (Some(machine), 9) if rng.bool() => machine.cancel_queued(Vec::new()),
            (Some(machine), 9) => machine.request_revoke(pick(rng, &NAMES).into()),
            (Some(machine), 8) => machine.ask_position(now),
            (Some(machine), 7) => machine.let_go(now),
            (Some(machine), _) if machine.wants_floor() => machine.release(now),
            (Some(machine), _) => machine.press(now),
        }
        self.flush_radios();
        self.flush()
    }

    fn check_agreement(&mut self) -> Verdict {
        for (id, radio) in self.radios.iter().enumerate() {
            let Some((radio, machine)) = radio.as_ref().and_then(|it| Some((it, it.machine.as_ref()?)))
            else {
                continue;
            };
            let (id, policy) = (ParticipantId(id), &self.server.policy);
            // No timer takes the floor from the one who is listened to, and its user may not have taken up an offer.
            let may_be_silent =
                self.kind == CallKind::Ambient || machine.state() == State::Queued && !machine.wants_floor();
            if !(may_be_silent && self.server.talks(id)) {
                let can_queue =
                    radio.settings.queueing && policy.queue_depth > 0 && policy.mode != Mode::CutIn;
                self.server.check_agreement(id, machine.state(), can_queue)?;
            }
        }
        self.seen.extend((self.server.call.queue().len() > 0).then_some("agreement with a queue"));
        Ok(())
    }

    fn each_machine(&mut self, only: Option<usize>, act: fn(&mut FloorParticipant, std::time::Instant)) {
        let meant = self.radios.iter_mut().enumerate().filter(|(id, _)| only.is_none_or(|only| only == *id));
        meant
            .filter_map(|(_, radio)| radio.as_mut()?.machine.as_mut())
            .for_each(|machine| act(machine, self.now));
        self.flush_radios();
    }

    /// The floor is not stuck: it falls idle, and then whoever may talk is heard by all.
    fn probe(&mut self) -> Verdict {
        self.note(|| "everyone lets go".into());
        self.each_machine(None, FloorParticipant::release);
        if self.kind == CallKind::Ambient {
            let _ = self.server.call.revoke(self.now, None, RevokeCause::OTHER);
            self.flush()?;
        }
        self.run(RECOVERY, |_| Ok(()))?;
        require!(self.server.is_idle(), "the floor is stuck");
        let has_company = self.radios.iter().flatten().count() > 1;
        for (id, name) in NAMES.into_iter().enumerate() {
            let Some(radio) = self.radios[id].as_ref().filter(|radio| radio.machine.is_some()) else {
                continue;
            };
            let may_talk =
                has_company && !radio.settings.receive_only && (self.kind == CallKind::Open || id == 0);
            self.radios.iter_mut().flatten().for_each(|radio| radio.played = None);
            self.each_machine(Some(id), FloorParticipant::press);
            self.run(millis(50), Self::check_agreement)?;
            let radio = self.radios[id].as_ref().unwrap();
            require!(
                (radio.state() == Some(State::HasPermission)) == may_talk,
                "{name} is in {:?}",
                radio.state()
            );
            if may_talk {
                self.check_listeners(id, Some(radio.ssrc()))?;
                self.each_machine(Some(id), FloorParticipant::release);
                self.run(millis(50), Self::check_agreement)?;
                self.check_listeners(id, None)?;
            }
        }
        Ok(())
    }

    /// Everyone else shows the floor as taken and has played this voice, or shows it as idle.
    fn check_listeners(&mut self, talker: usize, voice: Option<u32>) -> Verdict {
        for (id, radio) in self.radios.iter().enumerate().filter(|(id, _)| *id != talker) {
            let Some(radio) = radio.as_ref().filter(|radio| radio.machine.is_some()) else { continue };
            require!(radio.shows_taken == voice.is_some(), "{} shows the floor wrongly", NAMES[id]);
            require!(
                voice.is_none() || radio.played.map(|(ssrc, _)| ssrc) == voice,
                "{} does not hear",
                NAMES[id]
            );
            self.seen.extend(radio.played.is_some_and(|(_, is_mbms)| is_mbms).then_some("probe over MBMS"));
        }
        Ok(())
    }
}
