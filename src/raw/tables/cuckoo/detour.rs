//! A displacement in two steps, for an entry that can wait. The first finds a move and starts to load
//! its target, and the second makes it, if it is still good.

use super::breadth_first::Move;
use super::{Addressing, Candidates, Graph, Way};
use crate::raw::bucket::{EntryPtr, Exclusive, Hashing};
use crate::raw::tables::Claim;

/// A move that would free a slot for a waiting entry. It is *current* until its table is resized.
#[derive(Clone, Copy)]
pub struct Detour {
    /// Two entries of one bucket with the same label have the same ways out, as far as a guess goes.
    label: u128,
    from: Way,
    target: Way,
    slot: u8,
}

impl Detour {
    /// It fills an array, and is never followed.
    pub const UNUSED: Self =
        Self { label: 0, from: Way::untagged(0), target: Way::untagged(0), slot: 0 };
}

pub enum Prepared {
    /// One of the entry's own buckets has room.
    Free(Claim),
    Later(Detour),
}

impl<T: Addressing<Access = Exclusive>, F: Hashing> Graph<T, F> {
    #[inline(always)]
    pub fn prepare(&self, roots: Candidates) -> Option<Prepared> {
        self.free_slot(roots)
            .map(Prepared::Free)
            .or_else(|| self.open_move(roots).map(|found| self.detour(found)))
    }

    /// A free slot of a bucket with integer keys.
    ///
    /// # Safety
    ///
    /// Some choice leads to `index` in the table as it is now.
    #[cfg(avx512)]
    #[inline(always)]
    pub unsafe fn prepare_in(&self, index: u32) -> Option<Prepared> {
        let way = Way::untagged(index);
        let mut free = self.bucket(way).free();
        free.next().map(|slot| Prepared::Free(way.claim(slot, free.is_empty())))
    }

    /// The move of an integer key that a search has found.
    ///
    /// # Safety
    ///
    /// Some choices lead to `from` and to `target` in the table as it is now.
    #[cfg(avx512)]
    #[inline(always)]
    pub unsafe fn prepare_move(&self, from: u32, slot: u8, target: u32) -> Prepared {
        self.detour(Move {
            from: Way::untagged(from),
            slot: slot.into(),
            target: Way::untagged(target),
        })
    }

    #[inline(always)]
    fn detour(&self, found: Move) -> Prepared {
        self.prefetch_move(&found);
        let Move { from, slot, target } = found;
        let label = self.bucket(from).read_label(slot);
        Prepared::Later(Detour { label, from, target, slot: slot as u8 })
    }

    /// # Safety
    ///
    /// As for `Table::trade`.
    #[inline]
    pub unsafe fn trade(&self, hash: u64, entry: EntryPtr) -> Option<u64> {
        let bucket = self.bucket(self.way(self.candidates(hash), 0));
        let slot = (hash >> 61) as usize % bucket.slots();
        let other = bucket.is_occupied(slot).then(|| bucket.hash(slot))?;
        // SAFETY: the slot is occupied, and stays so with a key that is not 0.
        unsafe { self.shape().swap(bucket.entry(slot), entry) };
        Some(other)
    }

    /// Starts to load the text of the entry that is to move, if `follow` will hash it.
    #[inline(always)]
    pub fn prefetch_doubtful(&self, &Detour { from, target, slot, .. }: &Detour) {
        if self.is_doubtful(from, target) {
            self.bucket(from).prefetch_text_of(slot.into());
        }
    }

    /// Makes the move, unless the entries have changed in a way that spoils it.
    #[inline(always)]
    pub fn follow(&self, &Detour { label, from, target, slot }: &Detour) -> Option<Claim> {
        let (bucket, slot) = (self.bucket(from), usize::from(slot));
        if bucket.read_label(slot) != label || !bucket.is_marked() {
            return None;
        }
        Some(self.move_out(from, slot, self.confirm(from, slot, target)?))
    }
}
