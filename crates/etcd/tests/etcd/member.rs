//! An etcd process on loopback, and what the tests share.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::{Child, Command};
use std::time::Duration;

use mcptt_etcd::{Client, Config, Error, Op, Revision, Watch};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) struct Member {
    pub url: String,
    arguments: Vec<String>,
    folder: TempDir,
    process: Child,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
    }
}

impl Member {
    /// Starts the members of a cluster, and does not wait for them.
    pub(crate) fn cluster<const N: usize>(scheme: &str, more: &[String]) -> [Self; N] {
        let free = [(); N].map(|()| [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()));
        let addresses = free.map(|pair| pair.map(|listener| listener.local_addr().unwrap()));
        let peers = addresses.map(|[_, peer]| format!("m{}=http://{peer}", peer.port())).join(",");
        addresses.map(|[client, peer]| {
            let (url, name) = (format!("{scheme}://{client}"), peer.port());
            let arguments = format!(
                "--name=m{name} --data-dir=data --listen-client-urls={url} --advertise-client-urls={url} \
                 --listen-peer-urls=http://{peer} --initial-advertise-peer-urls=http://{peer} \
                 --initial-cluster={peers} --heartbeat-interval=50 --election-timeout=500 --bcrypt-cost=4"
            );
            let arguments: Vec<_> = arguments.split(' ').map(String::from).chain(more.to_vec()).collect();
            let folder = TempDir::new().unwrap();
            Self { url, process: spawn(&folder, &arguments), arguments, folder }
        })
    }

    /// A cluster of one that is ready, and a client of it.
    pub(crate) async fn single() -> (Self, Client) {
        let [member] = Self::cluster("http", &[]);
        let client = Client::new(config(&[&member]));
        ready(&client).await;
        (member, client)
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }

    pub(crate) fn kill(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }

    pub(crate) fn restart(&mut self) {
        self.kill();
        self.process = spawn(&self.folder, &self.arguments);
    }

    /// Stops the process, and leaves its connections open.
    pub(crate) fn hang(&self) {
        let stop = format!("kill -STOP {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &stop]).status().unwrap().success());
    }

    pub(crate) fn ctl(&self, arguments: &str) -> String {
        let output = Command::new("etcdctl")
            .args(["--endpoints", &self.url])
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }
}

fn spawn(folder: &TempDir, arguments: &[String]) -> Child {
    let log = File::create(folder.path().join("log")).unwrap();
    Command::new("etcd")
        .args(arguments)
        .current_dir(folder)
        .stderr(log)
        .spawn()
        .expect("etcd must be installed")
}

pub(crate) fn config(members: &[&Member]) -> Config {
    let mut config = Config::default();
    config.endpoints = members.iter().map(|member| member.url.parse().unwrap()).collect();
    config
}

/// Asks until there is an answer, for what etcd does not announce.
pub(crate) async fn until<T>(ask: impl AsyncFn() -> Option<T>) -> T {
    let poll = async {
        loop {
            match ask().await {
                Some(answer) => return answer,
                None => sleep(Duration::from_millis(20)).await,
            }
        }
    };
    timeout(PATIENCE, poll).await.unwrap()
}

pub(crate) async fn ready(client: &Client) {
    until(async || (!matches!(client.get("a/").await, Err(Error::Unreachable(_)))).then_some(())).await;
}

pub(crate) async fn next(watch: &mut Watch) -> Result<Vec<Revision>, Error> {
    timeout(PATIENCE, watch.next()).await.unwrap()
}

pub(crate) fn put(key: &str, value: &str) -> Op {
    Op::Put(key.into(), value.to_owned().into())
}

pub(crate) async fn write(client: &Client, ops: impl IntoIterator<Item = Op>) -> i64 {
    client.txn(vec![], ops.into_iter().collect()).await.unwrap().unwrap()
}
