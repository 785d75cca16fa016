//! The real Dockerfile and the real compose file, as far as they go without a registry.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::monitoring::Prometheus;
use crate::support::{Process, checkout, eventually, run};

/// A project with a name, images and a subnet of its own. All of it goes when it is dropped.
struct Stack {
    name: String,
    subnet: String,
}

impl Stack {
    fn new() -> Self {
        let id = std::process::id();
        Self { name: format!("mcptt-test-{id}"), subnet: format!("172.28.{}", 100 + id % 100) }
    }

    fn compose(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new("docker-compose");
        command.current_dir(checkout()).args(["--ansi", "never", "-p", &self.name]).args(arguments);
        command.env("IMAGE", &self.name).env("BUILD_IMAGE", self.stand_in()).env("SUBNET", &self.subnet);
        // Without a number, Docker picks a port.
        command.env("CONTROLLING_PORT", "").env("PARTICIPATING_PORT", "").env("DOCKER_BUILDKIT", "0");
        command.env("NODE_B_PORT", "").env("NODE_A_PORT", "").env("NODE_C_PORT", "");
        command.env("ETCD_IMAGE", self.etcd_stand_in()).env("PYTHONUNBUFFERED", "1");
        command
    }

    fn stand_in(&self) -> String {
        format!("{}-rust", self.name)
    }

    fn etcd_stand_in(&self) -> String {
        format!("{}-etcd", self.name)
    }

    fn container(&self, service: &str) -> String {
        run(&mut self.compose(&["ps", "-a", "-q", service])).trim().into()
    }

    fn address(&self, service: &str) -> String {
        run(&mut self.compose(&["port", service, "8080"])).trim().into()
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        let _ = self.compose(&["--profile", "cluster", "down", "--volumes", "--timeout", "1"]).output();
        let _ = Command::new("docker").args(["rmi", &self.name, &self.etcd_stand_in()]).output();
        // The build's first stage is a nameless child of the stand-in.
        let label = format!("label=stand-in={}", self.stand_in());
        let _ =
            Command::new("docker").args(["image", "prune", "--all", "--force", "--filter", &label]).output();
    }
}

fn inspect(name: &str) -> Value {
    serde_json::from_str::<Value>(&run(Command::new("docker").args(["inspect", name]))).unwrap()[0].take()
}

fn status(address: &str, token: &str) -> String {
    let arguments =
        ["-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}", "--oauth2-bearer", token];
    run(Command::new("curl")
        .args(arguments)
        .arg(format!("http://{address}/v1/calls/demo/participants/alice")))
}

#[test]
fn the_image_is_small_and_locked_and_a_call_passes_between_its_containers() {
    let stack = Stack::new();
    run(Command::new(checkout().join("tests/outside-tools/stand-in.sh")).arg(stack.stand_in()));
    run(&mut stack.compose(&["build", "controlling"]));
    let size = inspect(&stack.name)["Size"].as_u64().unwrap();
    println!("the image has {size} octets");
    assert!(size <= 20_000_000);

    run(&mut stack.compose(&["up", "--detach", "radios"]));
    let nodes = ["controlling", "participating"].map(|service| stack.address(service));
    let prometheus = Prometheus::scraping(&nodes);
    // The radios go on only if each has noticed what the scene says, over both nodes and then over multicast.
    let mut radios =
        Process::start(Command::new("docker").args(["logs", "--follow", &stack.container("radios")]));
    for line in ["<- Floor Granted", "<- Floor Revoke (cause 4", "<= Floor Taken", "packets saved"] {
        radios.line_with(line);
    }
    assert!(!radios.seen.iter().any(|line| line.contains("starts again")), "{:#?}", radios.seen);
    prometheus.check_rules_and_dashboard();

    let token = run(&mut stack.compose(&["exec", "-T", "controlling", "mcptt", "token"]));
    for (service, address) in ["controlling", "participating"].into_iter().zip(&nodes) {
        assert_eq!([status(address, token.trim()), status(address, "guess")], ["200", "401"]);
        let container = inspect(&stack.container(service));
        assert_eq!(
            [
                &container["Config"]["User"],
                &container["HostConfig"]["ReadonlyRootfs"],
                &container["State"]["Health"]["Status"]
            ],
            [&json!("65532:65532"), &json!(true), &json!("healthy")]
        );
    }

    // Killed, the radios leave their call behind, and a new container has it again from the volume.
    run(&mut stack.compose(&["kill", "radios"]));
    run(&mut stack.compose(&["stop", "controlling"]));
    assert_eq!(inspect(&stack.container("controlling"))["State"]["ExitCode"], 0);
    run(&mut stack.compose(&["up", "--detach", "--force-recreate", "controlling"]));
    Process::start(Command::new("docker").args(["logs", "--follow", &stack.container("controlling")]))
        .line_with("listening");
    assert_eq!(status(&stack.address("controlling"), token.trim()), "200");

    calls_outlive_a_node_of_the_cluster_profile(&stack, token.trim());
}

/// On an image of this host's etcd.
fn calls_outlive_a_node_of_the_cluster_profile(stack: &Stack, token: &str) {
    let import = r#"tar -chP /usr/bin/etcd $(ldd /usr/bin/etcd | grep -o '/[^ ]*') |
        docker import --change 'CMD ["/usr/bin/etcd"]' - "$0""#;
    run(Command::new("sh").args(["-c", import, &stack.etcd_stand_in()]));
    run(&mut stack.compose(&["--profile", "cluster", "up", "--detach", "cluster-radios"]));
    let url = format!("http://{}/v1/nodes", stack.address("node-b"));
    let calls = || {
        let answer = run(Command::new("curl").args(["-s", "--noproxy", "*", "--oauth2-bearer", token, &url]));
        let nodes: Value = serde_json::from_str(&answer).unwrap();
        [0, 1, 2].map(|node| nodes["items"][node]["calls"].as_u64().unwrap())
    };
    eventually("every node has calls", || calls().iter().sum::<u64>() == 6);
    assert!(calls()[0] > 0);
    run(&mut stack.compose(&["kill", "node-a"]));
    eventually("they have moved", || calls() == [0, 3, 3]);
}

#[test]
fn every_file_that_the_compose_file_mounts_is_there() {
    let text = std::fs::read_to_string(checkout().join("docker-compose.yml")).unwrap();
    let mounted: Vec<_> =
        text.split("./deploy/").skip(1).map(|rest| rest.split(':').next().unwrap()).collect();
    assert_eq!(mounted.len(), 3);
    assert!(
        mounted.iter().all(|folder| Path::is_dir(&checkout().join("deploy").join(folder))),
        "{mounted:?}"
    );
}

#[test]
fn the_cluster_starts_only_with_its_profile() {
    let mut command = Command::new("docker-compose");
    let config = run(command.current_dir(checkout()).args(["--profile", "cluster", "config"]));
    let (mut service, mut in_profile) = ("", Vec::new());
    for line in config.lines() {
        match line.strip_prefix("  ").and_then(|line| line.strip_suffix(':')) {
            Some("  profiles") => in_profile.push(service),
            Some(name) if !name.starts_with(' ') => service = name,
            _ => {}
        }
    }
    assert_eq!(in_profile, ["cluster-radios", "etcd-1", "etcd-2", "etcd-3", "node-a", "node-b", "node-c"]);
}
