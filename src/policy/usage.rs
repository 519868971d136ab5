//! What a cache remembers about the use of one key.

/// The ticks after which the clock comes round. An entry that is older passes for a young one.
pub const AGES: usize = 512;

/// Ages up to 8 have a bin each, and then there are four in each doubling.
pub const BINS: usize = 32;

pub const HISTORIES: usize = 8;

/// A wait of so many ticks is about a turnover of the cache.
const LONG_WAIT: usize = 16;

/// The histories, from a key that has just been stored to one that is used again and again. Uses
/// within one tick are a burst, which says less about the future than uses that lie apart.
const NEW: u16 = 0;
const ONCE_AT_ONCE: u16 = 1;
const ONCE_LATER: u16 = 2;
pub const BURST: u16 = 3;
const AFTER_A_LONG_WAIT: u16 = 4;
const TWICE: u16 = 5;
const THRICE: u16 = 6;
const OFTEN: u16 = 7;

/// The time on a cache's clock. Only its remainder by `AGES` matters.
pub type Tick = u32;

/// The bin of each age.
pub static BIN_OF_AGE: [u8; AGES] = {
    let (mut bins, mut age) = ([0; AGES], 0);
    while age < AGES {
        let shift = (age | 4).ilog2() as usize - 2;
        bins[age] = (4 * shift + (age >> shift)) as u8;
        age += 1;
    }
    bins
};

/// The first age of a bin. With `BINS` it gives `AGES`.
pub const fn first_age(bin: usize) -> usize {
    if bin < 4 { bin } else { (4 + bin % 4) << (bin / 4 - 1) }
}

/// Three bits for the history, above nine for the tick of the last use.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Usage(pub u16);

impl Usage {
    #[inline]
    fn new(history: u16, now: Tick) -> Self {
        Self(history * AGES as u16 + (now % AGES as Tick) as u16)
    }

    #[inline]
    pub(super) fn of_new_key(now: Tick) -> Self {
        Self::new(NEW, now)
    }

    #[inline]
    pub(super) fn history(self) -> usize {
        usize::from(self.0) / AGES % HISTORIES
    }

    #[inline]
    pub(super) fn age(self, now: Tick) -> usize {
        now.wrapping_sub(self.0.into()) as usize % AGES
    }

    #[inline]
    pub(super) fn bin(self, now: Tick) -> usize {
        usize::from(BIN_OF_AGE[self.age(now)]) % BINS
    }

    /// From the third use in a tick on, this is the same as before.
    #[inline]
    pub(super) fn after_use(self, now: Tick) -> Self {
        const IN_A_BURST: [u16; HISTORIES] =
            [ONCE_AT_ONCE, BURST, BURST, BURST, AFTER_A_LONG_WAIT, TWICE, THRICE, OFTEN];
        const SOON: [u16; HISTORIES] =
            [ONCE_LATER, TWICE, TWICE, TWICE, THRICE, THRICE, OFTEN, OFTEN];
        const LATE: [u16; HISTORIES] = {
            let mut late = [AFTER_A_LONG_WAIT; HISTORIES];
            late[NEW as usize] = ONCE_LATER;
            late
        };
        // A table takes no branch, which would often be mispredicted.
        let wait = usize::from(self.age(now) > 0) + usize::from(self.age(now) >= LONG_WAIT);
        static NEXT: [[u16; HISTORIES]; 3] = [IN_A_BURST, SOON, LATE];
        Self::new(NEXT[wait][self.history()], now)
    }
}
