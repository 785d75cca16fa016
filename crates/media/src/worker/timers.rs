//! The timers of a worker's calls.
//!
//! Each timer waits for the voice that came before its deadline. Otherwise a worker that has fallen behind would take
//! its own delay for a talker's silence.

use std::time::Instant;

use super::state::{TURN, Worker};

impl Worker {
    pub(super) fn serve_timers(&mut self, voice_in_hand: Option<Instant>) {
        let now = Instant::now();
        if self.timers.first().is_none_or(|(deadline, _)| *deadline > now) {
            return;
        }
        let mut served_until = self.voice_served_until(voice_in_hand);
        if !self.from_trunk.voice.is_empty() {
            served_until = served_until.min(self.trunk_voice_until);
        }
        for _ in 0..TURN {
            let Some(&(_, index)) = self.timers.first().filter(|(due, _)| *due <= served_until) else {
                return;
            };
            self.timers.pop_first();
            self.isolate_call(index, |worker| worker.on_timer(index, now, served_until));
        }
    }

    fn on_timer(&mut self, index: usize, now: Instant, served_until: Instant) {
        let call = &mut self.calls[index];
        call.armed = None;
        if let Some(core) = call.control.local_mut() {
            core.handle_timeout_until(now, served_until);
        }
        call.participating.handle_timeout_until(now, served_until);
        self.act_on_outputs(index, None);
    }

    /// The time up to which all voice on the sockets has been read and acted on.
    pub(super) fn voice_served_until(&self, voice_in_hand: Option<Instant>) -> Instant {
        voice_in_hand.into_iter().fold(self.network.voice_read_until(), Instant::min)
    }

    /// Makes sure that the worker wakes for the call's next deadline.
    pub(super) fn arm(&mut self, index: usize) {
        let call = &mut self.calls[index];
        if let Some(deadline) = call.poll_timeout()
            && call.armed.is_none_or(|armed| deadline < armed)
        {
            if let Some(armed) = call.armed.replace(deadline) {
                self.timers.remove(&(armed, index));
            }
            self.timers.insert((deadline, index));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use mcptt_controlling::{Participant, ParticipantId};
    use mcptt_participating::{Client, LegId};
    use mcptt_wire::mcmc::{Subchannel, Tmgi};

    use super::*;
    use crate::{Config, DataPlane, FormerPorts, Settings};

    #[tokio::test]
    async fn an_earlier_timer_does_not_let_t1_or_t15_expire_over_unread_voice() {
        let metrics = prometheus::Registry::new();
        let (plane, _) = DataPlane::start(Config::default(), &FormerPorts::default(), &metrics).unwrap();
        let tmgi = Tmgi { service_id: [0, 0, 1], plmn: None };
        let mut settings = Settings { group: "sip:group".into(), bearers: vec![tmgi], ..Settings::default() };
        settings.policy.floor.request_acks = true;
        let plan = plane.plan(Vec::new(), false).await.unwrap();
        let (handle, _) = plane.create("c".into(), settings, plan).await.unwrap();
        let stall = handle.ask(move |worker, key| {
            let start = Instant::now();
            let at = |seconds| start + Duration::from_secs(seconds);
            let call = worker.call_mut(key)?;
            let mut talker = Participant::new("sip:a");
            talker.implicit_request = true;
            call.control.local_mut().unwrap().join(start, ParticipantId(0), talker)?;
            let address = [239, 0, 0, 1].into();
            let mut pool = |_| Some(Subchannel { audio_m_line: 1, floor: None, media_port: 1, address });
            call.participating.join(LegId(1), Client::default());
            call.participating.listen(LegId(1), Some(tmgi));
            call.participating.handle_request(start, &mut pool);
            // T20 and T16 expired within the two seconds whose voice has been read; T1 and T15 did so later.
            worker.on_timer(key.index, at(60), at(2));
            let call = worker.call_mut(key)?;
            let t1 = call.control.local().unwrap().poll_timeout();
            Ok([t1, call.participating.poll_timeout()].map(|due| due.map(|due| (due - start).as_secs())))
        });
        assert_eq!(stall.await.unwrap(), [Some(4), Some(30)]);
    }
}
