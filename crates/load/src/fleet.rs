//! The radios of a load with their sockets, and a run of them.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use mcptt_client::{LegKey, Purpose, random_key};
use mcptt_udp::Socket;
use mcptt_wire::srtcp::Key;

use crate::air::{self, Air};
use crate::generator::Generator;
use crate::tally::Tally;
use crate::{Counts, Plan, Report};

/// Time for the threads to start.
const LEAD: Duration = Duration::from_millis(50);

/// How often progress is told, and a thread that waits looks whether it should stop.
pub(crate) const TICK: Duration = Duration::from_millis(100);

/// Where a radio sends, and what it hears from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Aim {
    /// `None` for a relay without floor control.
    pub floor: Option<SocketAddr>,
    /// For voice.
    pub media: SocketAddr,
}

/// The settings of one run.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Run<'a> {
    /// For how long the radios press and talk.
    pub length: Duration,
    /// The same seed gives the same presses.
    pub seed: u64,
    /// Ends the run early once it is set.
    pub stop: &'a AtomicBool,
}

impl<'a> Run<'a> {
    /// A run of this length.
    pub fn new(length: Duration, seed: u64, stop: &'a AtomicBool) -> Self {
        Self { length, seed, stop }
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// How far a run has got.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Progress {
    /// From its start.
    pub elapsed: Duration,
    /// So far. What is on its way is expected and not delivered.
    pub counts: Counts,
    /// The checks that have failed so far.
    pub faults: u64,
}

/// A run in progress, as all its threads see it.
#[derive(Debug)]
pub(crate) struct Running<'a> {
    pub(crate) run: Run<'a>,
    pub(crate) start: Instant,
    /// By call: the nanoseconds from the start at which its present burst is to end, or 0.
    pub(crate) talks_until: Vec<AtomicU64>,
}

impl Running<'_> {
    /// Sleeps until this time of the run. Returns whether the radios still talk then.
    pub(crate) fn wait_until(&self, time: Duration) -> bool {
        while time < self.run.length && !self.run.is_stopped() {
            let Some(rest) = (self.start + time).checked_duration_since(Instant::now()) else { return true };
            std::thread::sleep(rest.min(TICK));
        }
        false
    }
}

/// The radios of one call. Each has one socket, for floor control and for voice.
#[derive(Debug)]
pub(crate) struct Squad {
    pub(crate) number: u16,
    pub(crate) plan: Plan,
    pub(crate) sockets: Vec<Socket>,
    /// By radio. Empty until the call has been set up.
    pub(crate) aims: Vec<Aim>,
    /// By radio, or empty.
    pub(crate) keys: Vec<(Key, LegKey)>,
    /// Changes the SSRC of its floor messages, so that runs under one key share no nonce.
    pub(crate) salt: u32,
    /// Its radios are served by several nodes, of which some may fail.
    pub(crate) is_spread: bool,
}

/// Simulated radios in calls.
#[derive(Debug)]
pub struct Fleet {
    pub(crate) ip: IpAddr,
    pub(crate) squads: Vec<Squad>,
    /// By thread.
    pub(crate) airs: Vec<Vec<Air>>,
}

impl Fleet {
    /// Opens a port on `ip` for each radio. The calls are numbered from 0, and shared out among `threads`.
    pub fn open(ip: IpAddr, plans: &[Plan], threads: NonZeroUsize) -> io::Result<Self> {
        let open = || Socket::bind(SocketAddr::new(ip, 0), 0);
        let squad = |(number, plan): (usize, &Plan)| {
            let number =
                u16::try_from(number).map_err(|_| io::Error::other("a load has at most 65,536 calls"))?;
            let sockets = (0..plan.radios).map(|_| open()).collect::<io::Result<_>>()?;
            Ok(Squad {
                number,
                plan: *plan,
                sockets,
                aims: Vec::new(),
                keys: Vec::new(),
                salt: 0,
                is_spread: false,
            })
        };
        let squads: Vec<_> = plans.iter().enumerate().map(squad).collect::<io::Result<_>>()?;
        let threads = threads.get().min(squads.len());
        let airs = |thread| {
            let own = squads.iter().skip(thread).step_by(threads);
            let calls: Vec<_> = own.filter(|it| it.plan.on_bearer > 0).map(|it| it.number).collect();
            calls.chunks(air::CALLS).map(|calls| Ok(Air::new(open()?, calls))).collect()
        };
        Ok(Self { ip, airs: (0..threads).map(airs).collect::<io::Result<_>>()?, squads })
    }

    /// Has it use SRTCP. The radios all get `shared`, or else a random key each. Every other hop gets a random one.
    pub fn protect(&mut self, shared: Option<&Key>) -> io::Result<()> {
        let salt = shared.map_or(0, |_| fastrand::u32(..));
        for squad in &mut self.squads {
            let key = |_| shared.cloned().map_or_else(|| random_key(Purpose::Csk), Ok);
            let keys = squad
                .sockets
                .iter()
                .map(key)
                .map(|key| key.map(|key| (key.clone(), LegKey::new(Some(&key)))));
            (squad.keys, squad.salt) = (keys.collect::<io::Result<_>>()?, salt);
        }
        self.airs.iter_mut().flatten().try_for_each(Air::protect)
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.squads.iter().any(|squad| !squad.keys.is_empty())
    }

    /// Where the radios of a call are.
    pub fn addresses(&self, call: usize) -> io::Result<Vec<SocketAddr>> {
        self.squads
            .get(call)
            .iter()
            .flat_map(|it| &it.sockets)
            .map(|socket| socket.io().local_addr())
            .collect()
    }

    /// Tells the radios of a call where the server is, one aim for each.
    pub fn aim(&mut self, call: usize, aims: Vec<Aim>) {
        if let Some(squad) = self.squads.get_mut(call) {
            squad.aims = aims;
        }
    }

    /// Has the radios press and talk, and then waits for what is on its way.
    pub fn play(&mut self, run: Run<'_>) -> io::Result<Report> {
        let running = self.prepare(run)?;
        let played = self.generate(&running, |_| ())?;
        Ok(self.report(played, run))
    }

    pub(crate) fn prepare<'a>(&self, run: Run<'a>) -> io::Result<Running<'a>> {
        if self.squads.iter().any(|squad| squad.aims.len() != squad.sockets.len()) {
            return Err(io::Error::other("some radios have not been told where the server is"));
        }
        // Each socket is registered, and its greeting read, before the first press.
        let radios = u32::try_from(self.radios()).unwrap_or(u32::MAX);
        let start = Instant::now() + LEAD + Duration::from_micros(20) * radios;
        Ok(Running { run, start, talks_until: self.squads.iter().map(|_| AtomicU64::new(0)).collect() })
    }

    /// Also returns for how long the radios talked.
    pub(crate) fn generate(
        &mut self,
        running: &Running<'_>,
        mut tell: impl FnMut(Progress),
    ) -> io::Result<(Tally, Duration)> {
        let mut shares: Vec<_> = self.airs.iter_mut().map(|airs| (Vec::new(), airs)).collect();
        let (threads, mut length) = (shares.len(), Duration::ZERO);
        for squad in &mut self.squads {
            shares[usize::from(squad.number) % threads].0.push(squad);
        }
        let boards: Vec<_> = shares.iter().map(|_| Mutex::new(Progress::default())).collect();
        std::thread::scope(|scope| {
            let generators = shares.into_iter().zip(&boards).map(|((squads, airs), board)| {
                let thread = std::thread::Builder::new().name("mcptt-load".into());
                thread.spawn_scoped(scope, move || Generator::new(squads, airs, threads, running)?.run(board))
            });
            let generators = generators.collect::<io::Result<Vec<_>>>()?;
            while !generators.iter().all(std::thread::ScopedJoinHandle::is_finished) {
                std::thread::sleep(TICK);
                let mut all = Progress { elapsed: running.start.elapsed(), ..Progress::default() };
                for board in &boards {
                    let one = *board.lock().unwrap_or_else(PoisonError::into_inner);
                    all.counts += one.counts;
                    all.faults += one.faults;
                }
                tell(all);
            }
            let mut tally = Tally::default();
            for generator in generators {
                let (own, end) = generator.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
                tally.merge(own);
                length = length.max(end.saturating_duration_since(running.start));
            }
            Ok((tally, length))
        })
    }

    pub(crate) fn report(&self, (tally, length): (Tally, Duration), run: Run<'_>) -> Report {
        Report::new(tally, (self.squads.len(), self.radios()), length, run.seed)
    }

    fn radios(&self) -> usize {
        self.squads.iter().map(|squad| squad.sockets.len()).sum()
    }
}
