//! Runs a script on a `HashTable` and on hashbrown's, and holds ours to hashbrown's answers.
//!
//! A value is a key in its high half and a serial number in its low. Many may share a key, and
//! which of them a lookup finds is open, so the two tables are compared as multisets.

use std::hash::BuildHasher;

use arbitrary::{Arbitrary, Unstructured};
use dysect::hash_table::{Entry, VacantEntry};
use dysect::{Budget, Error, ErrorKind, HashTable};

use super::script::Id;
use super::selects;
use super::setup::{Setup, build_table};
use crate::common::order::sorted;
use crate::common::watch::{Call, Hashing, Tracked, mix, panics_at};

#[derive(Arbitrary, Debug)]
enum Op {
    Insert(Id),
    InsertMany(Id, Id),
    Repeat(Id, u8),
    Entry(Id, Then),
    EntryMany(Id, Id, Then),
    FindEntry(Id, Then),
    Renumber(Id),
    SwapTwo(Id, Id),
    /// `eq` answers by chance.
    Guess(Id, u8),
    Retain {
        every: u8,
    },
    Extract {
        every: u8,
        count: Id,
    },
    Evict(Id),
    Reserve(Id),
    Shrink(Id),
    Clone,
    Drain(Id),
    Audit,
}

/// What becomes of an entry. A vacant one is filled, unless this says `Leave` or `Remove`.
#[derive(Arbitrary, Clone, Copy, Debug, PartialEq)]
enum Then {
    Leave,
    Keep,
    Remove,
    Refill,
    Replace,
}

struct Run {
    table: HashTable<Tracked>,
    model: hashbrown::HashTable<u64>,
    hashing: Hashing,
    ids: u64,
    has_ceiling: bool,
    serial: u64,
}

fn key_of(value: u64) -> u64 {
    value >> 32
}

/// Runs the script, and returns the most bytes that the table held.
pub fn run_values(setup: &Setup, mut script: Unstructured<'_>) -> usize {
    Tracked::reset();
    let ceiling = setup.ceiling_bytes();
    let budget = Budget::new(ceiling.unwrap_or(0));
    let Ok(table) = build_table(setup, &budget) else {
        assert!(ceiling.is_some(), "{setup:?}");
        return 0;
    };
    let mut run = Run {
        table,
        model: hashbrown::HashTable::new(),
        hashing: setup.hashing,
        ids: setup.ids(),
        has_ceiling: ceiling.is_some(),
        serial: 0,
    };
    let mut most_bytes = 0;
    while !script.is_empty() {
        let Ok((op, panic)) = script.arbitrary::<(Op, Option<(u8, u16)>)>() else { break };
        match panic {
            Some((call, nth)) => {
                let call = [Call::Hash, Call::Hash, Call::Eq, Call::Clone][usize::from(call % 4)];
                panics_at(call, 1 + usize::from(nth >> (nth % 16)), || run.apply(&op));
            }
            None => run.apply(&op),
        }
        let counts = (run.table.len(), Tracked::alive());
        assert_eq!(counts, (run.model.len(), run.model.len()), "after {op:?} in {setup:?}");
        most_bytes = most_bytes.max(run.table.allocation_size());
        assert!(most_bytes <= ceiling.unwrap_or(usize::MAX), "after {op:?} in {setup:?}");
    }
    run.audit();
    drop(run);
    assert_eq!((Tracked::alive(), budget.used()), (0, 0));
    most_bytes
}

/// Accepts the values with this key, by a comparison that is counted and can be made to panic.
fn has_key(key: u64) -> impl Fn(&Tracked) -> bool {
    move |value| *value == Tracked::new(key << 32 | value.id & 0xffff_ffff)
}

impl Run {
    fn apply(&mut self, op: &Op) {
        let (hashing, hasher) = (self.hashing, self.hasher());
        match *op {
            Op::Insert(id) => self.insert(self.id(id)),
            Op::InsertMany(from, count) => self.span(from, count).for_each(|key| self.insert(key)),
            Op::Repeat(id, count) => (0..count % 64).for_each(|_| self.insert(self.id(id))),
            Op::Entry(id, then) => self.entry(self.id(id), then, true),
            Op::EntryMany(from, count, then) => {
                self.span(from, count).for_each(|key| self.entry(key, then, key % 2 == 0));
            }
            Op::FindEntry(id, then) => self.entry(self.id(id), then, false),
            Op::Renumber(id) => {
                let key = self.id(id);
                for value in self.table.iter_hash_mut(hashing.hash_one(key)) {
                    forget(&mut self.model, value.read());
                    self.serial += 1;
                    value.id = key_of(value.id) << 32 | self.serial;
                    learn(&mut self.model, value.id);
                }
            }
            Op::SwapTwo(first, second) => self.swap_serials([self.id(first), self.id(second)]),
            Op::Guess(id, chance) => {
                let (hash, mut luck) = (hashing.hash_one(self.id(id)), u64::from(chance));
                let guess = |_: &Tracked| {
                    luck = mix(luck + 1);
                    luck % 2 == 0
                };
                if let Entry::Occupied(entry) = self.table.entry(hash, guess, hasher) {
                    forget(&mut self.model, entry.remove().0.read());
                }
            }
            Op::Retain { every } => {
                self.table.retain(|value| !selects(every, value.read()));
                self.model.retain(|value| !selects(every, *value));
            }
            Op::Extract { every, count } => {
                let taken = self.table.extract_if(|value| selects(every, value.read()));
                taken.take(count.into()).for_each(|value| forget(&mut self.model, value.read()));
            }
            Op::Evict(count) => {
                for seed in self.span(0, count) {
                    let taken = self.table.evict(seed, 2, Tracked::read, hasher);
                    assert_eq!(taken.is_none(), self.model.is_empty());
                    taken.inspect(|value| forget(&mut self.model, value.read()));
                }
            }
            Op::Reserve(count) => {
                let additional = self.id(count) as usize;
                match self.table.checked_reserve(additional, hasher) {
                    Ok(()) => assert!(self.table.capacity() >= self.table.len() + additional),
                    Err(error) => expect_ceiling(self.has_ceiling, &error),
                }
            }
            Op::Shrink(count) => self.table.shrink_to(self.id(count) as usize / 2, hasher),
            Op::Clone => match self.table.checked_clone() {
                Ok(copy) => self.table = copy,
                Err(error) => expect_ceiling(self.has_ceiling, &error),
            },
            Op::Drain(count) if count % 4 == 0 => {
                let mut drain = self.table.drain();
                let taken = drain.by_ref().take(count.into());
                taken.for_each(|value| forget(&mut self.model, value.read()));
                assert_eq!(sorted(drain.iter().map(Tracked::read)), sorted(self.model.drain()));
            }
            Op::Drain(_) | Op::Audit => self.audit(),
        }
    }

    fn hasher(&self) -> impl Fn(&Tracked) -> u64 + Copy + use<> {
        let hashing = self.hashing;
        move |value| hashing.hash_one(key_of(value.read()))
    }

    fn id(&self, id: Id) -> u64 {
        u64::from(id) % self.ids
    }

    fn span(&self, from: Id, count: Id) -> std::ops::Range<u64> {
        self.id(from)..self.id(from) + self.id(count) / 2
    }

    fn fresh(&mut self, key: u64) -> u64 {
        self.serial += 1;
        key << 32 | self.serial
    }

    fn is_honest(&self) -> bool {
        self.hashing != Hashing::Erratic
    }

    fn insert(&mut self, key: u64) {
        let (value, hash, honest) = (self.fresh(key), self.hashing.hash_one(key), self.hasher());
        let hasher = |stored: &Tracked| {
            assert_ne!(stored.read(), value, "the hasher ran on the value being inserted");
            honest(stored)
        };
        match self.table.checked_insert_unique(hash, Tracked::new(value), hasher) {
            Ok(entry) => learn(&mut self.model, entry.get().read()),
            Err(refusal) => {
                expect_ceiling(self.has_ceiling, refusal.error());
                assert_eq!(refusal.into_inner().0.read(), value);
            }
        }
    }

    fn entry(&mut self, key: u64, then: Then, makes_room: bool) {
        let (value, hash, hasher) = (self.fresh(key), self.hashing.hash_one(key), self.hasher());
        let is_known = self.model.find(mix(key), |&value| key_of(value) == key).is_some();
        let (honest, has_ceiling, model) = (self.is_honest(), self.has_ceiling, &mut self.model);
        let entry = match makes_room {
            true => Some(self.table.entry(hash, has_key(key), hasher)),
            false => self.table.find_entry(hash, has_key(key)).ok().map(Entry::Occupied),
        };
        assert!(!honest || matches!(entry, Some(Entry::Occupied(_))) == is_known);
        let fill = |place: VacantEntry<'_, Tracked>, model: &mut _, may_refuse| match place
            .checked_insert(Tracked::new(value))
        {
            Ok(entry) => learn(model, entry.get().read()),
            Err(refusal) => expect_ceiling(may_refuse, refusal.error()),
        };
        match (entry, then) {
            (Some(Entry::Vacant(place)), Then::Keep | Then::Refill | Then::Replace) => {
                fill(place, model, has_ceiling);
            }
            (Some(Entry::Occupied(entry)), Then::Remove) => forget(model, entry.remove().0.read()),
            (Some(Entry::Occupied(entry)), Then::Refill) => {
                let (old, place) = entry.remove();
                forget(model, old.read());
                fill(place, model, false);
            }
            (Some(Entry::Occupied(entry)), Then::Replace) => {
                let replaced = entry.replace_entry_with(|old| {
                    forget(model, old.read());
                    (old.id % 2 == 0).then(|| Tracked::new(value))
                });
                replaced.and_modify(|new| learn(model, new.read()));
            }
            _ => {}
        }
    }

    fn swap_serials(&mut self, keys: [u64; 2]) {
        if keys[0] == keys[1] {
            return;
        }
        let hashes = keys.map(|key| self.hashing.hash_one(key));
        let found = self.table.get_disjoint_mut(hashes, |i, value| has_key(keys[i])(value));
        if let [Some(a), Some(b)] = found {
            let difference = (a.read() ^ b.read()) & 0xffff_ffff;
            for value in [a, b] {
                forget(&mut self.model, value.id);
                value.id ^= difference;
                learn(&mut self.model, value.id);
            }
        }
    }

    fn audit(&self) {
        let all = sorted(self.model.iter().copied());
        assert_eq!(sorted(self.table.iter().map(Tracked::read)), all, "a value was lost");
        assert!(self.table.capacity() >= all.len());
        for same in all.chunk_by(|a, b| key_of(*a) == key_of(*b)).filter(|_| self.is_honest()) {
            let (key, hash) = (key_of(same[0]), self.hashing.hash_one(key_of(same[0])));
            let sharing = self.table.iter_hash(hash).map(Tracked::read);
            assert_eq!(sorted(sharing.filter(|&value| key_of(value) == key)), same);
            assert!(same.contains(&self.table.find(hash, has_key(key)).unwrap().read()));
        }
    }
}

fn learn(model: &mut hashbrown::HashTable<u64>, value: u64) {
    model.insert_unique(mix(key_of(value)), value, |&value| mix(key_of(value)));
}

fn forget(model: &mut hashbrown::HashTable<u64>, value: u64) {
    let entry = model.find_entry(mix(key_of(value)), |&other| other == value);
    entry.expect("the table gave a value that it should not have").remove();
}

#[track_caller]
fn expect_ceiling(has_ceiling: bool, error: &Error) {
    assert!(has_ceiling && error.kind() == ErrorKind::Ceiling, "{error}");
}
