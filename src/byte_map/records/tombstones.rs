//! Records that have been removed and still take their place, and the compaction that frees it.
//!
//! While a class has a tombstone, every record that leaves it becomes one. So nothing moves in that
//! class but here.

use super::class::{CLASSES, Handle, size_of_class};
use super::header::TOMBSTONE;
use super::occupancy::Class;
use super::pieces::CHUNK;
use super::read::Records;

/// Moving a record, and finding its slot in the index, counts as reading this many headers, and one
/// more for each of these bytes.
const MOVE_WORK: usize = 8;
const BYTES_FOR_A_HEADER: usize = 256;

/// How many records ahead the two ends of a class are loaded.
const AHEAD: u32 = 16;

impl Records {
    #[inline]
    pub fn has_tombstones(&self) -> bool {
        self.tombstones > 0
    }

    /// Turns a record that has been counted out into a tombstone.
    #[inline]
    pub(super) fn bury(&mut self, handle: Handle) {
        self.pool.write(self.pool.place(handle.spot(0)), 0, &TOMBSTONE);
        let class = &mut self.classes[handle.class()];
        class.first_tombstone = if class.tombstones == 0 {
            handle.position()
        } else {
            class.first_tombstone.min(handle.position())
        };
        class.tombstones += 1;
        self.tombstones += 1;
    }

    /// Cuts tombstones off the ends of the classes, and moves the records that lie there into the
    /// lowest tombstones, until `work` or `moves` is used up. Returns how many it has moved, and in
    /// `moves` from where to where.
    pub fn compact(&mut self, work: &mut usize, moves: &mut [(Handle, Handle)]) -> usize {
        let mut count = 0;
        while self.has_tombstones() && *work > 0 && count < moves.len() {
            // The last chunk of the pool is usually the last of its class. Freeing that one first
            // saves moving it into the place of another.
            let classes = [self.pool.last_chunk().class()].into_iter().chain(0..CLASSES);
            let class = { classes }.find(|&class| self.classes[class].tombstones > 0);
            count += class.map_or(0, |class| self.free_a_chunk(class, work, &mut moves[count..]));
        }
        count
    }

    /// Compacts one class until it needs a chunk less.
    fn free_a_chunk(
        &mut self,
        number: usize,
        work: &mut usize,
        moves: &mut [(Handle, Handle)],
    ) -> usize {
        let (mut count, size) = (0, size_of_class(number));
        let goal = ((self.pool.len(number) - 1) * CHUNK / size) as u32;
        let (at, cost) =
            (|position: u32| Handle::new(number, position), 1 + size / BYTES_FOR_A_HEADER);
        while self.classes[number].tombstones > 0
            && self.classes[number].len > goal
            && *work > 0
            && count < moves.len()
        {
            let last = self.classes[number].len - 1;
            self.prefetch_header(at(last.saturating_sub(AHEAD)));
            if !self.is_tombstone(at(last)) {
                let Some(first) = self.first_tombstone(number, work) else { break };
                self.move_record(at(last), first);
                (moves[count], count) = ((at(last), first), count + 1);
                *work = work.saturating_sub(MOVE_WORK);
            }
            self.classes.pop(number);
            self.classes[number].tombstones -= 1;
            self.tombstones -= 1;
            *work = work.saturating_sub(cost);
        }
        self.pool.truncate(number, self.classes[number].chunks(size));
        count
    }

    /// Takes the lowest tombstone of a class, which has one, unless `work` is used up first.
    #[inline(always)]
    fn first_tombstone(&mut self, class: usize, work: &mut usize) -> Option<Handle> {
        loop {
            *work = work.checked_sub(1)?;
            let Class { first_tombstone, len, .. } = &mut self.classes[class];
            let (first, ahead) = (*first_tombstone, (*first_tombstone + AHEAD / 4).min(*len - 1));
            *first_tombstone += 1;
            self.prefetch(Handle::new(class, ahead));
            if self.is_tombstone(Handle::new(class, first)) {
                return Some(Handle::new(class, first));
            }
        }
    }
}
