//! The buckets that a search has reached, and the moves along the path that it found.

use std::mem::MaybeUninit;

use super::{Addressing, Graph, Way};
use crate::ceiling::{Ledger, try_reserve};
use crate::raw::bucket::{Dynamic, Exclusive, Tag};
use crate::raw::settings::DEFAULT_PROBE_LIMIT;
use crate::raw::tables::Claim;

/// A bucket that a search reached, and the slot of the bucket before it whose entry leads here.
#[derive(Clone, Copy)]
pub struct Step {
    index: u32,
    tag: Tag,
    pub parent: u16,
    pub parent_slot: u8,
}

impl Step {
    #[inline]
    pub(super) fn new(Way { index, tag }: Way, parent: u16, parent_slot: usize) -> Self {
        Self { index, tag, parent, parent_slot: parent_slot as u8 }
    }

    #[inline]
    pub(super) fn way(&self) -> Way {
        Way { index: self.index, tag: self.tag }
    }
}

/// The probes of a brief search. Random keys need far fewer, so only a table whose keys have
/// become lopsided grows early.
pub const BRIEF_PROBES: usize = 96;

pub const NO_PARENT: u16 = u16::MAX;

/// A search's notes: a vector over borrowed, uninitialised room.
pub struct Trail<'a> {
    room: &'a mut [MaybeUninit<Step>],
    len: usize,
}

impl Trail<'_> {
    /// Runs `search` with room for `limit` steps. Up to the default limit that room is on the
    /// stack. More is allocated and charged only when the search has failed with that.
    pub(super) fn with(
        limit: usize,
        ledger: &mut Ledger,
        search: &mut dyn FnMut(Trail<'_>) -> Option<Claim>,
    ) -> Option<Claim> {
        let found = match limit {
            ..=BRIEF_PROBES => Self::on_stack::<BRIEF_PROBES>(limit, search),
            _ => Self::on_stack::<DEFAULT_PROBE_LIMIT>(limit, search),
        };
        if found.is_some() || limit <= DEFAULT_PROBE_LIMIT {
            return found;
        }
        let (bytes, mut heap) = (limit * size_of::<Step>(), Vec::new());
        ledger.spend(bytes, || try_reserve(&mut heap, limit)).ok()?;
        let mut heap = scopeguard::guard(heap, |heap| {
            drop(heap);
            ledger.refund(bytes);
        });
        search(Trail { room: &mut heap.spare_capacity_mut()[..limit], len: 0 })
    }

    /// A frame's pages stay resident in each thread that has run it, so a brief search has its own.
    #[inline(never)]
    fn on_stack<const STEPS: usize>(
        limit: usize,
        search: &mut dyn FnMut(Trail<'_>) -> Option<Claim>,
    ) -> Option<Claim> {
        let mut stack = [MaybeUninit::uninit(); STEPS];
        search(Trail { room: &mut stack[..limit.min(STEPS)], len: 0 })
    }

    #[inline]
    pub(super) fn steps(&self) -> &[Step] {
        // SAFETY: `push` has written the first `len` steps.
        unsafe { std::slice::from_raw_parts(self.room.as_ptr().cast(), self.len) }
    }

    /// Adds a step if there is room, and returns whether there was.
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

impl<T: Addressing<Access = Exclusive>> Graph<T, Dynamic<'_>> {
    /// `move_out` for the rare, deep searches, which share one copy of it.
    #[inline(never)]
    pub(super) fn move_once(&self, from: Way, slot: usize, target: Way) -> Claim {
        self.move_out(from, slot, target)
    }

    /// Makes the moves of a path, from its end back to its root, and claims the slot freed there.
    pub(super) fn shift(&self, steps: &[Step], last: usize, slot: usize, target: Way) -> Claim {
        let mut step = steps[last];
        let mut claim = self.move_once(step.way(), slot, target);
        while step.parent != NO_PARENT {
            let parent = steps[usize::from(step.parent)];
            claim = self.move_once(parent.way(), step.parent_slot.into(), step.way());
            step = parent;
        }
        claim
    }
}
