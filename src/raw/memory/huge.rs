//! Which of a subtable's pages are to become huge next.

use std::ops::Range;

use crate::vmem;

/// Collections from this size on use huge pages. Smaller ones gain little, and the copy that the
/// kernel holds while it makes one would be a large share of them.
const HUGE_PAGES_FROM: usize = 16 << 20;

/// One insert may have to copy a whole huge page. With larger base pages they have 32 or 512 MiB,
/// which would be a long pause.
const LARGEST_HUGE_PAGE: usize = 2 << 20;

/// The size of the huge pages that a table of `bytes` uses, if any.
pub fn page_for(bytes: usize) -> Option<usize> {
    page_among(bytes, vmem::huge_page_size)
}

fn page_among(bytes: usize, host: impl FnOnce() -> Option<usize>) -> Option<usize> {
    (bytes >= HUGE_PAGES_FROM).then(host).flatten().filter(|&page| page <= LARGEST_HUGE_PAGE)
}

/// How far from its start a subtable's bytes have been turned into huge pages.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    done: usize,
    /// Where the subtable lay within a huge page. A move that changes this splits them.
    phase: usize,
    /// After a fork, each write splits one.
    fork_stamp: u64,
}

impl Progress {
    /// The next whole huge pages of a subtable of `len` bytes at `address`: `most` bytes of them,
    /// rounded up. They then count as done.
    pub fn next(&mut self, page: usize, address: usize, len: usize, most: usize) -> Range<usize> {
        let (phase, fork_stamp) = (address % page, vmem::fork_stamp());
        if (self.phase, self.fork_stamp) != (phase, fork_stamp) {
            *self = Self { done: 0, phase, fork_stamp };
        }
        let start = (phase + self.done).next_multiple_of(page);
        let end = ((phase + len) / page * page).min(start + most.next_multiple_of(page));
        if start >= end {
            return 0..0;
        }
        self.done = end - phase;
        start - phase..self.done
    }

    /// Notes that the subtable has shrunk to `len` bytes, which splits the huge page at its end.
    pub fn cut(&mut self, len: usize) {
        self.done = self.done.min(len.saturating_sub(LARGEST_HUGE_PAGE));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn huge_pages_of_32_or_512_mib_are_not_used() {
        let used = [1, 2, 32, 512].map(|size| page_among(1024 * MIB, || Some(size * MIB)));
        assert_eq!(used, [Some(MIB), Some(2 * MIB), None, None]);
    }

    #[test]
    fn a_move_that_splits_the_huge_pages_starts_them_again() {
        let mut progress = Progress::default();
        let mut next = |address| progress.next(2 * MIB, address, 6 * MIB, 1);
        assert_eq!([next(8 * MIB), next(64 * MIB)], [0..2 * MIB, 2 * MIB..4 * MIB]);
        assert_eq!([(); 3].map(|()| next(9 * MIB)), [MIB..3 * MIB, 3 * MIB..5 * MIB, 0..0]);
    }
}
