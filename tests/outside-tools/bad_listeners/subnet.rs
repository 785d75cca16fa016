//! A host that nobody has tuned, and the far end of its subnet, where radios are switched on and off.

use std::fs::File;
use std::io::{Seek, Write};
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};
use tempfile::TempDir;

use crate::namespace::in_namespace;
use crate::support::{Process, Server, checkout, eventually, mcptt, run};

/// The addresses of the subnet in one IP version.
#[derive(Clone, Copy)]
pub(crate) struct Addresses {
    pub(crate) server: &'static str,
    /// The far end always has this address.
    pub(crate) far: &'static str,
    /// With its prefix length and flags, as `ip address` takes it after an address.
    suffix: &'static str,
    radios: &'static str,
}

pub(crate) const IPV4: Addresses =
    Addresses { server: "10.77.0.1", far: "10.77.0.2", suffix: "/16", radios: "10.77." };
pub(crate) const IPV6: Addresses =
    Addresses { server: "fd77::1", far: "fd77::2", suffix: "/64 nodad", radios: "fd77::" };

impl Addresses {
    pub(crate) fn radio(self, index: usize) -> String {
        let separator = if self.radios.contains(':') { ':' } else { '.' };
        format!("{}{}{separator}{}", self.radios, 1 + index / 250, 1 + index % 250)
    }
}

/// The test's own namespace has the interface `near`, and this one has `far`.
pub(crate) struct FarEnd(File);

/// Runs `test` in a namespace whose programs get the usual send buffers.
pub(crate) fn on_a_subnet(test: impl FnOnce(&FarEnd)) {
    let source = checkout().join("tests/outside-tools/bad_listeners/usual_wmem_max.c");
    let folder = TempDir::new().unwrap();
    let library = folder.path().join("usual_wmem_max.so");
    let set_up = format!(
        "cc -shared -fPIC -o '{0}' '{1}'\nexport LD_PRELOAD='{0}'",
        library.display(),
        source.display()
    );
    in_namespace(&set_up, || test(&FarEnd::new()));
}

impl FarEnd {
    fn new() -> Self {
        let far = Self(on_a_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        }));
        far.within(|| {
            ip(&format!("link add far up type veth peer name near netns {}", std::process::id()));
            for Addresses { far, suffix, .. } in [IPV4, IPV6] {
                ip(&format!("address add dev far {far}{suffix}"));
            }
        });
        ip("link set lo up\nlink set near up");
        for Addresses { server, suffix, .. } in [IPV4, IPV6] {
            ip(&format!("address add dev near {server}{suffix}"));
        }
        let is_up =
            || run(Command::new("ip").args(["-6", "route", "show", "table", "local"])).contains("ff00::/8");
        eventually("both ends of the link are up", || is_up() && far.within(is_up));
        far
    }

    /// The sockets that `work` opens, and the processes that it starts, are at the far end.
    pub(crate) fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_a_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        })
    }

    pub(crate) fn switch_on(&self, addresses: Addresses, radios: usize) {
        let add = |index| format!("address add dev far {}{}", addresses.radio(index), addresses.suffix);
        self.within(|| ip(&(0..radios).map(add).collect::<Vec<_>>().join("\n")));
    }

    /// The server's host also forgets every neighbour, as it would within a minute.
    pub(crate) fn switch_off(&self, addresses: Addresses, radios: usize) {
        let prefix = addresses.suffix.trim_end_matches(" nodad");
        let delete = |index| format!("address delete dev far {}{prefix}", addresses.radio(index));
        self.within(|| ip(&(0..radios).map(delete).collect::<Vec<_>>().join("\n")));
        // A flush repeats until nothing matches, and the server's packets keep making unresolved entries.
        ip("neighbour flush dev near nud reachable nud stale nud delay nud probe");
    }
}

/// A server with one worker and without any capability.
pub(crate) fn unprivileged(settings: &[(&str, &str)]) -> Server {
    let serve = mcptt(&[]);
    let data_dir = TempDir::new().unwrap();
    let mut command = Command::new("setpriv");
    command
        .args(["--bounding-set=-all", "--inh-caps=-all"])
        .args([serve.get_program(), "serve".as_ref()])
        .envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))))
        .env("MCPTT_DATA_DIR", data_dir.path())
        .envs([("MCPTT_LOG__FORMAT", "json"), ("MCPTT_MEDIA__WORKERS", "1")])
        .envs(settings.iter().map(|(key, value)| (format!("MCPTT_{key}"), value)));
    Server::around(Process::start(&mut command), data_dir.into())
}

/// Runs each line as a command of `ip`.
pub(crate) fn ip(lines: &str) {
    let mut file = tempfile::tempfile().unwrap();
    writeln!(file, "{lines}").and_then(|()| file.rewind()).unwrap();
    run(Command::new("ip").args(["-batch", "-"]).stdin(file));
}

pub(crate) fn shell(script: &str) {
    run(Command::new("sh").args(["-ec", script]));
}

/// A namespace is a thread's, and the test's own thread must stay where it is.
fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(work).join().unwrap())
}
