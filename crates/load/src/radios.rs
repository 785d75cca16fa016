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

use crate::bearer::{self, Bearer};
use crate::generator::Generator;
use crate::tally::Tally;
use crate::{Counts, Plan, Report};

/// The time that the threads get to start, before the first press.
const START_DELAY: Duration = Duration::from_millis(50);

/// How often progress is reported, and how often a sleeping thread checks whether it should stop.
pub(crate) const TICK: Duration = Duration::from_millis(100);

/// The server's addresses for one radio, which sends to them and hears only from them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ServerAddresses {
    /// The address for floor control, or `None` for a relay that has none.
    pub floor: Option<SocketAddr>,
    /// The address for voice.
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
    /// The time since the start of the run.
    pub elapsed: Duration,
    /// The counts so far. A copy that is on its way is expected and not yet delivered.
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
    /// Sleeps until `time` after the run's start. Returns whether the radios still talk then.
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
pub(crate) struct CallRadios {
    pub(crate) number: u16,
    pub(crate) plan: Plan,
    pub(crate) sockets: Vec<Socket>,
    /// By radio. Empty until the call has been set up.
    pub(crate) servers: Vec<ServerAddresses>,
    /// By radio. Empty without SRTCP.
    pub(crate) keys: Vec<(Key, LegKey)>,
    /// Mixed into the SSRC of floor messages, so that two runs under one key share no nonce.
    pub(crate) salt: u32,
    /// The radios are served by several nodes, of which some may fail.
    pub(crate) is_spread: bool,
}

/// Simulated radios in calls.
#[derive(Debug)]
pub struct Radios {
    pub(crate) ip: IpAddr,
    pub(crate) by_call: Vec<CallRadios>,
    /// The bearers of each thread's calls.
    pub(crate) bearers: Vec<Vec<Bearer>>,
}

impl Radios {
    /// Opens a port on `ip` for each radio. The calls are numbered from 0, and shared out among `threads`.
    pub fn open(ip: IpAddr, plans: &[Plan], threads: NonZeroUsize) -> io::Result<Self> {
        let open = || Socket::bind(SocketAddr::new(ip, 0), 0);
        let open_call = |(number, plan): (usize, &Plan)| {
            let number =
                u16::try_from(number).map_err(|_| io::Error::other("a load has at most 65,536 calls"))?;
            let sockets = (0..plan.radios).map(|_| open()).collect::<io::Result<_>>()?;
            Ok(CallRadios {
                number,
                plan: *plan,
                sockets,
                servers: Vec::new(),
                keys: Vec::new(),
                salt: 0,
                is_spread: false,
            })
        };
        let by_call: Vec<_> = plans.iter().enumerate().map(open_call).collect::<io::Result<_>>()?;
        let threads = threads.get().min(by_call.len());
        let bearers_of = |thread| {
            let own = by_call.iter().skip(thread).step_by(threads);
            let calls: Vec<_> = own.filter(|it| it.plan.on_bearer > 0).map(|it| it.number).collect();
            calls.chunks(bearer::CALLS).map(|calls| Ok(Bearer::new(open()?, calls))).collect()
        };
        Ok(Self { ip, bearers: (0..threads).map(bearers_of).collect::<io::Result<_>>()?, by_call })
    }

    /// Turns SRTCP on. The radios all get `shared`, or else a random key each. Every other hop gets a random key.
    pub fn protect(&mut self, shared: Option<&Key>) -> io::Result<()> {
        let salt = shared.map_or(0, |_| fastrand::u32(..));
        for call in &mut self.by_call {
            let key = |_| shared.cloned().map_or_else(|| random_key(Purpose::Csk), Ok);
            let keys =
                call.sockets.iter().map(key).map(|key| key.map(|key| (key.clone(), LegKey::new(Some(&key)))));
            call.keys = keys.collect::<io::Result<_>>()?;
            call.salt = salt;
        }
        self.bearers.iter_mut().flatten().try_for_each(Bearer::protect)
    }

    pub(crate) fn is_protected(&self) -> bool {
        self.by_call.iter().any(|call| !call.keys.is_empty())
    }

    /// The local addresses of a call's radios.
    pub fn addresses(&self, call: usize) -> io::Result<Vec<SocketAddr>> {
        let sockets = self.by_call.get(call).into_iter().flat_map(|it| &it.sockets);
        sockets.map(|socket| socket.io().local_addr()).collect()
    }

    /// Tells the radios of a call where the server is, with one entry for each radio.
    pub fn set_server_addresses(&mut self, call: usize, servers: Vec<ServerAddresses>) {
        if let Some(radios) = self.by_call.get_mut(call) {
            radios.servers = servers;
        }
    }

    /// Has the radios press and talk, and then waits for what is on its way.
    pub fn play(&mut self, run: Run<'_>) -> io::Result<Report> {
        let running = self.prepare(run)?;
        let (tally, length) = self.generate(&running, |_| ())?;
        Ok(self.report(tally, length, run))
    }

    pub(crate) fn prepare<'a>(&self, run: Run<'a>) -> io::Result<Running<'a>> {
        if self.by_call.iter().any(|call| call.servers.len() != call.sockets.len()) {
            return Err(io::Error::other("some radios have not been told where the server is"));
        }
        // The start leaves time to register each socket, and to read the Floor Idle of its join.
        let radios = u32::try_from(self.count()).unwrap_or(u32::MAX);
        let start = Instant::now() + START_DELAY + Duration::from_micros(20) * radios;
        Ok(Running { run, start, talks_until: self.by_call.iter().map(|_| AtomicU64::new(0)).collect() })
    }

    /// Runs the generator's threads to their end. Returns their tally, and for how long the radios talked.
    pub(crate) fn generate(
        &mut self,
        running: &Running<'_>,
        mut on_progress: impl FnMut(Progress),
    ) -> io::Result<(Tally, Duration)> {
        let mut shares: Vec<_> = self.bearers.iter_mut().map(|bearers| (Vec::new(), bearers)).collect();
        let threads = shares.len();
        let mut length = Duration::ZERO;
        for call in &mut self.by_call {
            shares[usize::from(call.number) % threads].0.push(call);
        }
        let progresses: Vec<_> = shares.iter().map(|_| Mutex::new(Progress::default())).collect();
        std::thread::scope(|scope| {
            let generators = shares.into_iter().zip(&progresses).map(|((by_call, bearers), progress)| {
                let thread = std::thread::Builder::new().name("mcptt-load".into());
                thread.spawn_scoped(scope, move || {
                    Generator::new(by_call, bearers, threads, running)?.run(progress)
                })
            });
            let generators = generators.collect::<io::Result<Vec<_>>>()?;
            while !generators.iter().all(std::thread::ScopedJoinHandle::is_finished) {
                std::thread::sleep(TICK);
                let mut all = Progress { elapsed: running.start.elapsed(), ..Progress::default() };
                for progress in &progresses {
                    let one = *progress.lock().unwrap_or_else(PoisonError::into_inner);
                    all.counts += one.counts;
                    all.faults += one.faults;
                }
                on_progress(all);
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

    pub(crate) fn report(&self, tally: Tally, length: Duration, run: Run<'_>) -> Report {
        Report::new(tally, self.by_call.len(), self.count(), length, run.seed)
    }

    fn count(&self) -> usize {
        self.by_call.iter().map(|call| call.sockets.len()).sum()
    }
}
