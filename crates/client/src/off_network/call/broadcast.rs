//! Broadcast group calls (TS 24.379 10.3). One of ours lasts for one burst.

use std::time::{Duration, Instant};

use mcptt_wire::monp::{BroadcastCall, CallType, Message};

use super::{Call, Context, Media, REPEATS, Timer};
use crate::off_network::Ignored;

const TFB2: Duration = Duration::from_secs(3);

/// Nobody may talk during a broadcast, so one whose end was lost is over when two announcements have not come.
const TFB1: Duration = Duration::from_millis(6500);

#[derive(Debug, Default)]
pub(super) struct Broadcasts {
    ongoing: Option<Ongoing>,
    /// The last broadcast that has ended, whose announcement may yet come late.
    ended: Option<BroadcastCall>,
    /// How often the end of this radio's broadcast has been sent.
    ends_sent: u8,
}

#[derive(Debug)]
struct Ongoing {
    call: BroadcastCall,
    media: Media,
    is_own: bool,
}

impl Broadcasts {
    pub(super) fn call(&self) -> Option<Call> {
        let Ongoing { call, media, is_own } = self.ongoing.as_ref()?;
        Some(Call::new(call.id, CallType::BROADCAST, &call.originator, *is_own, *media))
    }

    pub(super) fn start(&mut self, context: &mut Context, now: Instant, media: Media) {
        if self.ongoing.is_none() {
            let group = context.settings.target.id().into();
            let originator = context.settings.floor.user.clone();
            let call = BroadcastCall { id: context.random.u16(..), group, originator };
            self.ongoing = Some(Ongoing { call, media, is_own: true });
            self.on_expiry(context, now, Timer::Tfb2);
        }
    }

    /// Ends this radio's broadcast, or leaves another's.
    pub(super) fn end(&mut self, context: &mut Context, now: Instant) {
        let Some(Ongoing { call, is_own, .. }) = self.ongoing.take() else { return };
        self.ended = Some(call);
        context.timers.stop(&[Timer::Tfb1, Timer::Tfb2, Timer::BroadcastEnd]);
        if is_own {
            self.ends_sent = 0;
            self.on_expiry(context, now, Timer::BroadcastEnd);
        }
    }

    /// `is_welcome` says whether the radio would join a new broadcast.
    pub(super) fn handle_message(
        &mut self,
        context: &mut Context,
        now: Instant,
        message: &Message,
        is_welcome: bool,
    ) -> Result<(), Ignored> {
        match (message, &self.ongoing) {
            (Message::Broadcast { call, sdp, .. }, ongoing) => {
                let media = context.sdp.read(&context.settings, sdp)?.media;
                // A user has one broadcast at a time, so its next shows that the one before has ended.
                let is_followed = match ongoing {
                    Some(ongoing) => !ongoing.is_own && ongoing.call.originator == call.originator,
                    None => is_welcome,
                };
                if is_followed && self.ended.as_ref() != Some(call) {
                    self.ongoing = Some(Ongoing { call: call.clone(), media, is_own: false });
                    context.timers.start(Timer::Tfb1, now, TFB1);
                }
            }
            (Message::BroadcastEnd(call), Some(ongoing)) if ongoing.call == *call && !ongoing.is_own => {
                self.end(context, now);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn on_expiry(&mut self, context: &mut Context, now: Instant, timer: Timer) {
        match (timer, &self.ongoing, &self.ended) {
            (Timer::Tfb1, ..) => self.ongoing = None,
            (Timer::Tfb2, Some(Ongoing { call, media, .. }), _) => {
                let sdp = context.sdp.write(*media);
                context.transmits.push(Message::Broadcast {
                    call: call.clone(),
                    call_type: CallType::BROADCAST,
                    sdp,
                });
                context.timers.start(Timer::Tfb2, now, TFB2);
            }
            (Timer::BroadcastEnd, _, Some(call)) => {
                context.transmits.push(Message::BroadcastEnd(call.clone()));
                self.ends_sent += 1;
                if self.ends_sent < REPEATS.tries {
                    context.timers.start(Timer::BroadcastEnd, now, REPEATS.interval);
                }
            }
            _ => {}
        }
    }
}
