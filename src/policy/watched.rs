//! The keys that are watched, whether they are in the cache or not.
//!
//! A key is watched if its fingerprint is below a threshold, which adapts to keep their number
//! near the most that is allowed. Giving up on a key distorts no rate, as long as that does not
//! depend on when the key will next be asked for.

use super::rates::Rates;
use super::usage::{AGES, Tick, Usage};
use crate::ceiling::{Account, Room};
use crate::error::Error;
use crate::hash::mixing::{mix, spare_bits};
use crate::raw::{PagedTable, RawEntry};

/// One key is watched for these bytes of the ceiling, and takes about 9. Fewer keys make the
/// rates noisier, which costs more hits than their room would bring.
const CEILING_FOR_A_KEY: usize = 1024;
const KEYS: [usize; 2] = [512, 4096];

/// From this age on, half of the keys are given up each time that their age doubles. So most are
/// young, and a few live to show a long wait.
const THINNED_FROM: usize = 32;

/// If fewer than this share of the keys come in a tick, the threshold rises quickly. That happens
/// when values have become much larger.
const TRICKLE_SHARE: usize = 256;

/// Some bits of a key's hash. It is never 0, of which a table could hold only one.
pub type Fingerprint = u32;

/// A key as the policy knows it.
#[derive(Clone, Copy)]
pub struct Identity {
    pub fingerprint: Fingerprint,
    /// Other bits of its hash. Without them, a new key in a large cache would now and then pass for
    /// a watched one that has come back.
    pub check: u16,
}

fn hash_of(fingerprint: &Fingerprint) -> u64 {
    mix(u64::from(*fingerprint))
}

pub struct Watched {
    keys: PagedTable<Fingerprint, (Usage, u16)>,
    /// It covers the table's pages, and takes only what is free. If that is too little, fewer keys
    /// are watched.
    paid: Room,
    pub threshold: Fingerprint,
    most: usize,
    /// The keys that have come since the last tick.
    arrivals: usize,
}

impl Watched {
    /// The most that `new` allocates.
    pub const HEAP_BYTES: usize = 512;

    pub fn new(account: &Account) -> Result<Self, Error> {
        let keys = PagedTable::new(Self::HEAP_BYTES, false)?;
        let paid = Room::firm(account);
        Ok(Self { keys, paid, threshold: Fingerprint::MAX, most: KEYS[0], arrivals: 0 })
    }

    #[cfg(feature = "internal-checks")]
    pub fn footprint(&self) -> usize {
        self.paid.bytes()
    }

    /// Notes a use of a key below the threshold, after which it has `usage`.
    pub fn note_use(&mut self, key: Identity, usage: Usage, now: Tick, rates: &mut Rates) {
        let Identity { fingerprint: key, check } = key;
        if self.keys.len() >= self.most {
            self.narrow();
        }
        if self.keys.is_full() {
            _ = self.paid.top_up(self.keys.footprint() + self.keys.step_cost());
        }
        self.keys.within(&mut self.paid, |keys| match keys.entry(hash_of(&key), &key, hash_of) {
            RawEntry::Occupied(mut old) => {
                let (before, its_check) = std::mem::replace(old.get_mut(), (usage, check));
                if its_check == check {
                    rates.count_hit(before, now);
                }
            }
            RawEntry::Vacant(place) if key < self.threshold => {
                self.arrivals += usize::from(place.insert(key, (usage, check)).is_ok());
            }
            RawEntry::Vacant(_) => {}
        });
    }

    pub fn forget(&mut self, key: Fingerprint) {
        self.keys.remove(hash_of(&key), &key, hash_of);
    }

    /// Counts the tick `now`, which is ending, as one that each key has waited.
    pub fn tick(&mut self, now: Tick, rates: &mut Rates) {
        self.remove_if(|key, usage| {
            rates.count_wait(usage, now);
            let (age, lot) = (usage.age(now) + 1, (spare_bits(key.into()) >> 48) as usize);
            age == AGES || lot * age > THINNED_FROM << 16
        });
        let rise = match std::mem::take(&mut self.arrivals) < self.most / TRICKLE_SHARE {
            _ if self.keys.len() > self.most / 8 * 7 => 0,
            true => self.threshold / 2 + 1,
            false => self.threshold / 32 + 1,
        };
        self.threshold = self.threshold.saturating_add(rise);
    }

    /// Watches as many keys as suit a ceiling, and gives back the pages of any others.
    pub fn fit(&mut self, ceiling: usize) {
        let most = (ceiling / CEILING_FOR_A_KEY).clamp(KEYS[0], KEYS[1]);
        if most < std::mem::replace(&mut self.most, most) {
            while self.keys.len() > most {
                self.narrow();
            }
            self.keys.within(&mut self.paid, |keys| keys.shrink_to(most, hash_of));
        }
    }

    /// Gives up on every key, and gives back all pages.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.keys.within(&mut self.paid, |keys| keys.shrink_to(0, hash_of));
        self.threshold = Fingerprint::MAX;
    }

    /// Lowers the threshold by a quarter.
    fn narrow(&mut self) {
        self.threshold -= self.threshold.div_ceil(4);
        let threshold = self.threshold;
        self.remove_if(|key, _| key >= threshold);
    }

    fn remove_if(&mut self, mut is_over: impl FnMut(Fingerprint, Usage) -> bool) {
        let mut all = self.keys.extract();
        while all.next_if(|&key, &mut (usage, _)| is_over(key, usage)).is_some() {}
    }
}
