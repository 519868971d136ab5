//! The buckets that a search has reached, and the moves along the path that it found.

use std::mem::MaybeUninit;

use super::{Cuckoo, Graph, Node};
use crate::raw::account::Account;
use crate::raw::format::Format;
use crate::raw::memory::try_reserve;
use crate::settings::DEFAULT_PROBE_LIMIT;

/// A bucket that a search reached, and the slot of the bucket before it whose entry leads here.
#[derive(Clone, Copy)]
pub struct Step {
    pub node: Node,
    pub parent: u16,
    pub parent_slot: u8,
}

pub const NO_PARENT: u16 = u16::MAX;

/// A search's notes: a vector over borrowed, uninitialised room.
pub struct Trail<'a> {
    room: &'a mut [MaybeUninit<Step>],
    len: usize,
}

impl Trail<'_> {
    /// Runs `search` with room for `limit` steps. Up to the default limit that room is on the
    /// stack. More is allocated and charged only when the search has failed with that.
    pub(super) fn with<T>(
        limit: usize,
        account: &mut Account,
        mut search: impl FnMut(Trail<'_>) -> Option<T>,
    ) -> Option<T> {
        let mut stack = [MaybeUninit::uninit(); DEFAULT_PROBE_LIMIT];
        let found = search(Trail { room: &mut stack[..limit.min(DEFAULT_PROBE_LIMIT)], len: 0 });
        if found.is_some() || limit <= DEFAULT_PROBE_LIMIT {
            return found;
        }
        let (bytes, mut heap) = (limit * size_of::<Step>(), Vec::new());
        account.spend(bytes, || try_reserve(&mut heap, limit)).ok()?;
        let mut heap = scopeguard::guard(heap, |heap| {
            drop(heap);
            account.refund(bytes);
        });
        search(Trail { room: &mut heap.spare_capacity_mut()[..limit], len: 0 })
    }

    #[inline]
    pub(super) fn steps(&self) -> &[Step] {
        // SAFETY: `push` has written the first `len` steps.
        unsafe { std::slice::from_raw_parts(self.room.as_ptr().cast(), self.len) }
    }

    /// Adds a step if there is room, and says whether there was.
    #[inline]
    pub(super) fn push(&mut self, step: Step) -> bool {
        let pushed = self.room.get_mut(self.len).map(|room| room.write(step)).is_some();
        self.len += usize::from(pushed);
        pushed
    }

    pub(super) fn room(&self) -> usize {
        self.room.len()
    }

    pub(super) fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }
}

impl<F: Format, G: Graph<F>> Cuckoo<'_, F, G> {
    /// Makes the moves of a path, from its end back to its root, and returns the slot freed there.
    pub(super) fn shift(
        self,
        steps: &[Step],
        last: usize,
        slot: usize,
        target: Node,
    ) -> (Node, usize) {
        let (mut step, mut hole) = (steps[last], slot);
        self.move_out(step.node, hole, target);
        while step.parent != NO_PARENT {
            let (parent, from) = (steps[usize::from(step.parent)], usize::from(step.parent_slot));
            self.bucket(parent.node).move_to(from, self.bucket(step.node), hole);
            (step, hole) = (parent, from);
        }
        (step.node, hole)
    }
}
