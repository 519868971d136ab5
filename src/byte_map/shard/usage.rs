//! What the cache remembers of an entry's use, and which entry it therefore drops.
//!
//! It drops the one with the greatest age, and each hit makes an entry age more slowly. So an entry
//! that has been read outlasts a scan of new keys, and one that nobody reads any more still goes in
//! the end.

/// How fast an entry ages, by its hits. A wider range misses less while
/// popularity is steady, and keeps entries longer once it has shifted.
const AGING: [u32; 4] = [128, 8, 4, 3];

/// The clock ticks this often while the entries are replaced once. More tells ages apart better,
/// and makes the clock come round sooner, after which an old entry passes for a young one.
const TICKS_IN_A_TURNOVER: usize = 16;

const TIME_BITS: u32 = 10;
const TIMES: u16 = (1 << TIME_BITS) - 1;

/// Two bits for the hits, above the time of the last use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Usage(pub u16);

/// Time, counted in new entries.
#[derive(Default)]
pub struct Ticks {
    now: u16,
    inserts: usize,
}

impl Ticks {
    /// The usage of a new entry, which joins `len` others.
    #[inline]
    pub fn insert(&mut self, len: usize) -> Usage {
        self.inserts += 1;
        if self.inserts > len / TICKS_IN_A_TURNOVER {
            (self.now, self.inserts) = ((self.now + 1) & TIMES, 0);
        }
        Usage(self.now)
    }

    #[inline]
    pub fn hit(&self, usage: Usage) -> Usage {
        Usage(((usage.0 >> TIME_BITS) + 1).min(3) << TIME_BITS | self.now)
    }

    /// The entry with the lowest goes first.
    #[inline]
    pub fn worth(&self, usage: Usage) -> u32 {
        let age = u32::from(self.now.wrapping_sub(usage.0) & TIMES);
        !((age + 1) * AGING[usize::from(usage.0 >> TIME_BITS) % AGING.len()])
    }
}
