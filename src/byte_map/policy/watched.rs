//! The keys that are watched, whether they are in the cache or not.
//!
//! A key is watched if its fingerprint is below a threshold, which adapts to keep their number
//! near the most that is allowed. Giving up on a key distorts no rate, as long as that does not
//! depend on when the key will next be asked for.

use super::rates::Rates;
use super::usage::{AGES, Tick, Usage};
use crate::ceiling::{Budget, Ceilings, Charge};
use crate::error::Error;
use crate::hash::mixing::{mix, spare_bits};
use crate::raw::settings::Settings;
use crate::raw::{PagesOnly, RawEntry, RawTable};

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
    keys: RawTable<Fingerprint, (Usage, u16), PagesOnly>,
    /// What the table allocated when it was made.
    heap_bytes: usize,
    /// It covers the table's pages, and takes only what is free. If that is too little, fewer keys
    /// are watched.
    paid: Charge,
    pub threshold: Fingerprint,
    most: usize,
    /// The keys that have come since the last tick.
    arrivals: usize,
}

impl Watched {
    /// The most that `new` allocates.
    pub const HEAP_BYTES: usize = 512;

    pub fn new(budget: &Budget) -> Result<Self, Error> {
        let settings = Settings { min_load: 0.9, ..Settings::default() };
        let ceilings = Ceilings { limit: Some(Self::HEAP_BYTES), ..Ceilings::default() };
        let keys = RawTable::with_settings(settings, ceilings)?;
        let (heap_bytes, paid) = (keys.allocation_size(), budget.empty_charge());
        Ok(Self { keys, heap_bytes, paid, threshold: Fingerprint::MAX, most: KEYS[0], arrivals: 0 })
    }

    pub fn footprint(&self) -> usize {
        self.paid.bytes()
    }

    /// Pays for the table's pages and for `more`, if that is free, and lets it take no more than
    /// that.
    fn pay(&mut self, more: usize) {
        let bytes = self.keys.allocation_size().saturating_sub(self.heap_bytes) + more;
        _ = self.paid.resize(bytes);
        self.keys.set_limit(self.heap_bytes + self.paid.bytes());
    }

    /// Notes a use of a key below the threshold, after which it has `usage`.
    pub fn note_use(&mut self, key: Identity, usage: Usage, now: Tick, rates: &mut Rates) {
        let Identity { fingerprint: key, check } = key;
        if self.keys.len() >= self.most {
            self.narrow();
        }
        let is_full = self.keys.len() >= self.keys.capacity();
        if is_full {
            self.pay(PagesOnly::step_cost(self.footprint()));
        }
        match self.keys.entry(hash_of(&key), &key, hash_of) {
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
        }
        if is_full {
            self.pay(0);
        }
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
            self.keys.shrink_to(most, hash_of);
            self.pay(0);
        }
    }

    /// Gives up on every key, and gives back all pages.
    pub fn clear(&mut self) {
        self.keys.clear();
        self.keys.shrink_to(0, hash_of);
        self.pay(0);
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
