//! What each thread is inside of, so that a nested call panics where it would otherwise deadlock.

use std::cell::Cell;
use std::ptr;

use crate::primitives::thread_local;

/// A thread may be inside of many collections, each in a closure of the one before. It remembers
/// this many, and a nested call on any deeper one would wait for ever.
const DEEPEST: usize = 32;

thread_local! {
    /// How many things this thread is inside of, and their addresses.
    static INSIDE: (Cell<usize>, [Cell<usize>; DEEPEST]) =
        const { (Cell::new(0), [const { Cell::new(0) }; DEEPEST]) };
}

/// Notes that this thread is inside of something, until it is dropped. Visits end in reverse order.
pub(crate) struct Visit(());

impl Visit {
    /// Panics with `complaint` if the thread is inside of `place` already.
    #[inline]
    #[track_caller]
    pub(crate) fn to<T: ?Sized>(place: &T, complaint: &str) -> Self {
        let address = ptr::from_ref(place).addr();
        let is_new = INSIDE.with(|(depth, places)| {
            let (outer, free) = places.split_at(depth.get().min(DEEPEST));
            let is_new = outer.iter().all(|place| place.get() != address);
            if let Some(place) = free.first() {
                place.set(address);
            }
            depth.set(depth.get() + usize::from(is_new));
            is_new
        });
        assert!(is_new, "{complaint}");
        Self(())
    }
}

impl Drop for Visit {
    #[inline]
    fn drop(&mut self) {
        INSIDE.with(|(depth, _)| depth.set(depth.get() - 1));
    }
}
