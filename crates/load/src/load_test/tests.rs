//! Which node of a cluster is asked for what.

use std::net::Ipv4Addr;
use std::num::NonZeroUsize;
use std::time::Duration;

use serde_json::json;

use super::*;
use crate::{Plan, Traffic};

/// A mock node, which accepts any change, and says that it serves a participant at `port`.
#[derive(Default)]
struct Node {
    port: u16,
    is_down: AtomicBool,
    asked: Mutex<Vec<String>>,
}

impl Node {
    fn count(&self, method: &str, part: &str) -> usize {
        self.asked.lock().unwrap().iter().filter(|it| it.starts_with(method) && it.contains(part)).count()
    }
}

impl Api for Node {
    fn request(&self, method: &str, path: &str, body: Option<&Value>) -> io::Result<Value> {
        self.asked.lock().unwrap().push(format!("{method} {path}"));
        let address = format!("127.0.0.1:{}", self.port);
        let served = json!({"server": {"floor": address, "media": address}});
        match method {
            _ if self.is_down.load(Ordering::Relaxed) => Err(io::ErrorKind::TimedOut.into()),
            "GET" => Err(io::ErrorKind::NotFound.into()),
            "POST" => {
                let members = body.unwrap()["participants"].as_object().unwrap().keys();
                Ok(json!({"participants": members.map(|id| (id.clone(), served.clone())).collect::<Value>()}))
            }
            _ => Ok(served),
        }
    }
}

fn three_nodes() -> [Node; 3] {
    [1, 2, 3].map(|port| Node { port, ..Node::default() })
}

/// Three calls of six radios on two bearers. Also returns the node of each radio.
fn set_up([a, b, c]: &[Node; 3], on_bearer: u16) -> (LoadTest<'_>, Vec<Vec<u16>>) {
    let plans = [Plan { on_bearer, ..Plan::new(6, Traffic::Steady) }; 3];
    let mut radios = Radios::open(Ipv4Addr::LOCALHOST.into(), &plans, NonZeroUsize::new(2).unwrap()).unwrap();
    let (mut load_test, never) = (LoadTest::on_cluster(a, &[b, c]), AtomicBool::new(false));
    load_test.set_up(&mut radios, Run::new(Duration::ZERO, 1, &never), |_| ()).unwrap();
    assert!(radios.by_call.iter().all(|own| own.is_spread));
    let nodes = radios.by_call.iter().map(|it| it.servers.iter().map(|server| server.media.port()).collect());
    (load_test, nodes.collect())
}

#[test]
fn calls_and_radios_take_the_nodes_in_turn() {
    let nodes = three_nodes();
    assert_eq!(set_up(&nodes, 0).1, [[1, 2, 3, 1, 2, 3], [2, 3, 1, 2, 3, 1], [3, 1, 2, 3, 1, 2]]);
    assert_eq!(
        nodes.map(|node| [node.count("POST", "calls"), node.count("PUT", "participants")]),
        [[1, 4]; 3]
    );
}

#[test]
fn the_listeners_of_a_bearer_join_through_its_node() {
    let nodes = three_nodes();
    assert_eq!(set_up(&nodes, 2).1, [[1, 2, 3, 1, 1, 1], [2, 3, 1, 2, 2, 2], [3, 1, 2, 3, 1, 1]]);
    let asked = nodes.map(|node| [node.count("PUT", "bearers"), node.count("PUT", "listening")]);
    assert_eq!(asked, [[1, 4], [1, 2], [0, 0]]);
}

#[test]
fn the_take_down_goes_through_a_node_that_answers_and_fails_if_none_does() {
    let nodes = three_nodes();
    let ((load_test, _), (other, _)) = (set_up(&nodes, 2), set_up(&nodes, 2));
    nodes[..2].iter().for_each(|node| node.is_down.store(true, Ordering::Relaxed));
    load_test.take_down().unwrap();
    assert_eq!([nodes[2].count("DELETE", "calls"), nodes[2].count("DELETE", "bearers")], [3, 2]);
    assert_eq!(nodes[0].count("DELETE", "bearers"), 0, "a node that is down is asked again");
    nodes[2].is_down.store(true, Ordering::Relaxed);
    assert_eq!(other.take_down().unwrap_err().kind(), io::ErrorKind::TimedOut);
}
