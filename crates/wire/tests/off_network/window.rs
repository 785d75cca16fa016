//! The window that tells new packets from copies.

use std::collections::BTreeSet;

use mcptt_wire::Window;
use proptest::prelude::*;

#[test]
fn a_packet_may_be_63_behind_and_passes_once() {
    let mut window = Window::default();
    let steps = [(0, true), (0, false), (100, true), (37, true), (37, false), (36, false), (100, false)];
    let at_the_end = [(u64::MAX, true), (u64::MAX - 1, true), (u64::MAX, false), (101, false)];
    for (index, is_new) in steps.into_iter().chain(at_the_end) {
        assert_eq!(window.insert(index), is_new, "{index}");
    }
}

#[test]
fn a_number_may_start_anywhere_and_wrap_again_and_again() {
    for first in [0, 1, 0x7fff, 0x8000, 0xffff_u16] {
        let mut window = Window::default();
        let mut number = first;
        for _ in 0..20 {
            let before = number.wrapping_sub(2);
            let outcomes = [number, before, number, before].map(|it| window.insert_wrapping(it));
            assert_eq!(outcomes, [true, true, false, false], "{first} {number}");
            number = number.wrapping_add(0x4000);
        }
    }
}

#[test]
fn a_number_half_the_range_ahead_is_old() {
    let mut window = Window::default();
    assert_eq!([0, 0x8000, 0x7fff].map(|it| window.insert_wrapping(it)), [true, false, true]);
}

proptest! {
    #[test]
    fn it_agrees_with_a_set(steps in prop::collection::vec(-80..80_i64, 0..300)) {
        let [mut window, mut wrapping] = [Window::default(); 2];
        let mut seen = BTreeSet::new();
        for step in steps {
            let highest = seen.last().copied().unwrap_or(0xff00_u64);
            let index = highest.saturating_add_signed(step);
            let is_new = (seen.is_empty() || step > -64) && seen.insert(index);
            prop_assert_eq!(window.insert(index), is_new);
            prop_assert_eq!(wrapping.insert_wrapping(u16::try_from(index & 0xffff).unwrap()), is_new);
        }
    }
}
