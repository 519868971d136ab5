//! The policy with no map around it: keys and sizes in a vector, and a sample for each eviction.

use std::collections::HashMap;

use super::usage::{AGES, HISTORIES, Tick};
use super::{Fingerprint, Identity, Policy, Scale, Usage, Worth};
use crate::ceiling::{Budget, Charge};
use crate::hash::mixing::{Random, mix};

const SAMPLE: usize = 14;
const LIMIT: usize = 2 << 20;
const SIZE: usize = 500;
const ROOM: u64 = (LIMIT / SIZE) as u64;

struct Entry {
    key: u64,
    usage: Usage,
    bytes: Charge,
}

struct Simulation {
    policy: Policy,
    budget: Budget,
    entries: Vec<Entry>,
    places: HashMap<u64, usize>,
    random: Random,
    unreported: usize,
}

fn identity(key: u64) -> Identity {
    Identity { fingerprint: (mix(mix(!key)) as Fingerprint).max(1), check: key as u16 }
}

impl Simulation {
    fn new(limit: usize) -> Self {
        let budget = Budget::new(limit);
        let (policy, random) = (Policy::new(budget.account(), None, 1).unwrap(), Random::new(1));
        Self { policy, budget, entries: Vec::new(), places: HashMap::new(), random, unreported: 0 }
    }

    /// Returns whether it was a hit.
    fn request(&mut self, key: u64, size: usize) -> bool {
        if let Some(&place) = self.places.get(&key) {
            let usage = &mut self.entries[place].usage;
            *usage = self.policy.touch(identity(key), *usage).unwrap_or(*usage);
            return true;
        }
        while self.budget.account().available() < size {
            self.evict();
        }
        let bytes = self.budget.try_charge(size).unwrap();
        let usage = self.policy.admit(identity(key), size, &mut self.unreported);
        self.places.insert(key, self.entries.len());
        self.entries.push(Entry { key, usage, bytes });
        false
    }

    fn evict(&mut self) {
        let sample = [(); SAMPLE].map(|()| self.random.below(self.entries.len()));
        let worth = |&place: &usize| {
            let Entry { usage, bytes, .. } = &self.entries[place];
            self.policy.scale().worth(*usage, Scale::burden(bytes.bytes()))
        };
        let place = sample.into_iter().min_by_key(worth).unwrap();
        self.places.remove(&self.entries.swap_remove(place).key);
        self.places.extend(self.entries.get(place).map(|moved| (moved.key, place)));
    }

    fn misses(&mut self, keys: impl Iterator<Item = u64>) -> u64 {
        keys.filter(|&key| !self.request(key, SIZE)).count() as u64
    }

    /// The worth of a small entry with one history, at each age.
    fn worths(&self, history: usize) -> Vec<Worth> {
        let used_at = |age: Tick| self.policy.now().wrapping_sub(age) as usize % AGES;
        let usage = |age: Tick| Usage((history * AGES + used_at(age)) as u16);
        (0..AGES as Tick).map(|age| self.policy.scale().worth(usage(age), 0)).collect()
    }
}

#[test]
fn with_no_hits_at_all_worth_falls_with_age_and_rises_with_use() {
    let mut cache = Simulation::new(LIMIT);
    // None, a few, and enough for the clock to come round twice.
    for turnovers in [0..0, 0..3, 3..70] {
        cache.misses(turnovers.start * ROOM..turnovers.end * ROOM);
        for history in 0..HISTORIES {
            let worths = cache.worths(history);
            assert!(worths.is_sorted_by(|a, b| a >= b) && worths[0] > worths[8]);
            assert!(history == 0 || worths[32] > cache.worths(0)[32]);
        }
    }
}

#[test]
fn in_a_loop_worth_rises_up_to_the_age_at_which_keys_come_back() {
    let mut cache = Simulation::new(LIMIT);
    let rounds = |count: u64| (0..count * 2 * ROOM).map(|turn| turn % (2 * ROOM));
    cache.misses(rounds(2));
    assert!(cache.worths(0)[24] > cache.worths(0)[0] + Scale::DOUBLING);
    // Half must miss, and with LRU all do.
    cache.misses(rounds(8));
    assert!(cache.misses(rounds(10)) < 20 * ROOM * 6 / 10);
}

#[test]
fn the_oldest_ages_are_worth_least_whatever_has_been_learned() {
    let mut cache = Simulation::new(LIMIT);
    cache.misses((0..90 * ROOM).map(|turn| turn % (30 * ROOM)));
    let all = Vec::from_iter((0..HISTORIES).map(|history| cache.worths(history)));
    let least = all.iter().flatten().min().unwrap();
    assert!(all.iter().all(|worths| worths[AGES * 7 / 8] == *least && worths[0] > *least));
}

#[test]
fn a_key_that_was_removed_and_comes_back_counts_as_no_hit() {
    let worth_after = |forgets: bool| {
        let mut cache = Simulation::new(LIMIT);
        for key in (0..8 * ROOM).map(|turn| turn % (2 * ROOM)) {
            if forgets {
                cache.policy.forget(identity(key).fingerprint);
            }
            cache.request(key, SIZE);
        }
        cache.worths(0)[16]
    };
    assert!(worth_after(true) + 4 * Scale::DOUBLING < worth_after(false));
}

#[test]
fn the_watched_keys_follow_the_ceiling() {
    let mut cache = Simulation::new(64 << 20);
    cache.misses(0..50_000);
    let (large, entries) = (cache.policy.footprint(), 50_000 * SIZE);
    assert_eq!(cache.budget.used(), entries + large);
    cache.budget.set_limit(1 << 20);
    cache.policy.fit();
    let page = crate::vmem::page_size();
    assert!(large < (40 << 10) + 3 * page && cache.policy.footprint() < (12 << 10) + 2 * page);
}

#[test]
fn after_small_values_it_soon_learns_from_a_few_large_ones() {
    let mut cache = Simulation::new(16 * LIMIT);
    cache.misses(0..32 * ROOM);
    // Of the 96 keys, 64 fit.
    let mut round =
        || (1 << 32..(1 << 32) + 96).filter(|&key| cache.request(key, LIMIT / 4)).count();
    let hits = [(); 12].map(|()| round());
    assert!(hits[8..].iter().all(|&hits| hits > 40), "{hits:?}");
}

#[test]
fn a_new_key_with_the_fingerprint_of_a_watched_one_counts_as_no_hit() {
    let mut cache = Simulation::new(LIMIT);
    cache.misses(0..ROOM);
    for round in 1..6 {
        for key in 0..ROOM {
            let twin = Identity { check: (key + round) as u16, ..identity(key) };
            cache.policy.admit(twin, SIZE, &mut cache.unreported);
        }
    }
    assert!(cache.worths(0).is_sorted_by(|a, b| a >= b));
}
