use std::collections::HashSet;
use std::time::{Duration, Instant};

use mcptt_wire::srtcp::{Context, Error, Key};

use super::ring::RETIRED_KEYS;
use super::*;

const RTCP: [u8; 8] = [0x80, 201, 0, 1, 0, 0, 0, 1];

fn key(id: u32) -> Key {
    Key::new(id, [1; 16], [2; 16], Key::UNICAST)
}

/// A ring with its store.
#[derive(Default)]
struct Node {
    ring: Keyring,
    stored: KeyMemories,
}

impl Node {
    fn hold(&self, id: u32) -> Protection {
        Protection::new(self.ring.hold(&key(id)))
    }

    fn store(&mut self) {
        let changes = self.ring.take_changes(true);
        for (fingerprint, memory) in changes.keys.clone() {
            self.stored.keys.remove(&fingerprint);
            self.stored.keys.extend(memory.map(|memory| (fingerprint, memory)));
        }
        self.stored.first_index = changes.first_index;
        changes.settle(true);
    }

    fn crash(&mut self) {
        self.ring = Keyring::default();
        self.ring.restore(KeyMemories { keys: self.stored.keys.clone(), ..self.stored }, None);
    }
}

/// The index and the MKI of the hop's next packet.
fn seal(hop: &Protection) -> Result<[u32; 2], Error> {
    let mut packet = Vec::new();
    hop.seal(&RTCP, &mut packet)?;
    let word = |at: usize| u32::from_be_bytes(packet[at..at + 4].try_into().unwrap());
    Ok([word(24) & 0x7fff_ffff, word(28)])
}

#[test]
fn only_stored_indices_are_used_and_more_are_asked_for_in_time() {
    let mut node = Node::default();
    let hop = node.hold(1);
    node.ring.take_changes(true).settle(false);
    assert_eq!((seal(&hop), node.ring.is_short()), (Err(Error::Exhausted), true));
    node.store();
    let before_asking = (0..1 << 20).take_while(|_| !node.ring.is_short() && seal(&hop).is_ok()).count();
    let after = (0..1 << 20).take_while(|_| seal(&hop).is_ok()).count();
    assert!(before_asking > 16_000 && after > 16_000, "{before_asking} {after}");
    assert_eq!(node.stored.keys[&key(1).fingerprint()].next_index as usize, 1 + before_asking + after);
    node.store();
    assert!(seal(&hop).is_ok());
}

#[test]
fn no_index_comes_twice_across_threads_retirements_and_crashes() {
    let (mut node, mut used) = (Node::default(), HashSet::new());
    for round in 0..24 {
        let hops = [(); 3].map(|()| node.hold(1));
        node.store();
        let sealed = std::thread::scope(|scope| {
            let threads = hops.each_ref().map(|hop| scope.spawn(|| [(); 200].map(|()| seal(hop).unwrap())));
            threads.map(|thread| thread.join().unwrap())
        });
        assert!(sealed.into_iter().flatten().all(|packet| used.insert(packet)));
        drop(hops);
        if round & 1 == 1 {
            node.store();
        }
        if round & 2 == 2 {
            node.crash();
        }
    }
}

#[test]
fn a_key_that_has_been_forgotten_goes_on_above_its_last_index() {
    let mut node = Node::default();
    let hops: Vec<_> = (0..).take(RETIRED_KEYS + 1).map(|id| node.hold(id)).collect();
    node.store();
    assert!(hops.iter().all(|hop| seal(hop).unwrap()[0] == 1));
    drop(hops);
    node.store();
    // This key has the lowest index of all, and is kept because it was retired last.
    drop(node.hold(u32::MAX));
    node.store();
    node.crash();
    assert!(
        node.stored.keys.len() == RETIRED_KEYS && node.stored.keys.contains_key(&key(u32::MAX).fingerprint())
    );
    let hop =
        node.hold((0..1 << 20).find(|id| !node.stored.keys.contains_key(&key(*id).fingerprint())).unwrap());
    node.store();
    assert_eq!(seal(&hop).unwrap()[0], 2);
}

#[test]
fn in_an_overlap_both_keys_are_heard_and_the_old_is_sent_until_the_peer_has_the_new() {
    let (mut node, now, hour) = (Node::default(), Instant::now(), Duration::from_hours(1));
    let changing = |node: &Node| node.hold(2).after(node.ring.hold(&key(1)), now + hour, now + 2 * hour);
    let mut place = Some(changing(&node));
    node.store();
    let mut peers = [1, 2].map(|id| Context::new(&key(id)));
    let mut hears = |place: &mut Option<Protection>, peer: usize, arrival| {
        let (hop, mut packet) = (place.as_mut().unwrap(), Vec::new());
        peers[peer].seal(&[0x80, 201, 0, 1, 0, 0, 0, 9], &mut packet).unwrap();
        hop.open(arrival, &packet).map(|_| seal(hop).unwrap()[1])
    };
    assert_eq!([0, 1, 0].map(|peer| hears(&mut place, peer, now)), [Ok(1), Ok(2), Ok(2)]);
    let before = place.replace(changing(&node));
    Protection::carry_over(before.as_ref(), place.as_mut());
    assert_eq!(
        [now, now + 2 * hour].map(|arrival| hears(&mut place, 0, arrival)),
        [Ok(2), Err(Error::UnknownKey)]
    );
}
