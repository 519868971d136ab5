//! Runs a script of operations on a table and on std's map, and holds the table to std's answers.
//!
//! Scripts are decoded from bytes, which come from a seeded generator in the tests and from the
//! fuzzer in `fuzz/`.

mod neighbour;
mod script;
mod setup;
mod values;

use std::collections::HashMap as StdMap;
use std::fmt::Debug;
use std::ops::Range;

use arbitrary::{Arbitrary, Unstructured};
use dysect::hash_map::Entry;
use dysect::{Budget, Cursor, Error, ErrorKind, Map};

use self::neighbour::Neighbour;
use self::script::{Emptying, Id, Op, Step};
pub use self::setup::Setup;
use self::setup::{Bound, Ceiling, build};
pub use self::values::run_values;
use crate::common::table::Table;
use crate::common::watch::{Call, Hashing, Key, Tracked, panics_at};

struct Run<K, Kind: Table> {
    map: Map<K, Tracked, Hashing, Kind>,
    model: StdMap<K, u64>,
    /// Whether the answers can be held to the model's.
    honest: bool,
    ids: u64,
    ceiling: Option<usize>,
    neighbour: Neighbour,
    bound: Bound,
    cursor: Cursor,
    next_value: u64,
    /// The keys being changed. After a panic, these alone may have either their old or their new
    /// state.
    in_flight: Range<u64>,
}

/// Runs the script, and returns the most bytes that the table held.
pub fn run<K: Key, Kind: Table>(setup: &Setup, mut script: Unstructured<'_>) -> usize {
    Tracked::reset();
    let ceiling = setup.ceiling_bytes();
    let budget = Budget::new(ceiling.unwrap_or(0));
    let map = match build::<K, Kind>(setup, &budget) {
        Ok(map) => map,
        Err(error) => {
            assert!(ceiling.is_some() && error.kind() == ErrorKind::Ceiling, "{setup:?}: {error}");
            return 0;
        }
    };
    let mut run = Run {
        map,
        model: StdMap::new(),
        honest: setup.hashing != Hashing::Erratic,
        ids: setup.ids(),
        ceiling,
        neighbour: Neighbour::new(&budget),
        bound: setup.bound::<Kind>(),
        cursor: Cursor::new(),
        next_value: 0,
        in_flight: 0..0,
    };
    let mut most_bytes = 0;
    while !script.is_empty() {
        let Ok(step) = Step::arbitrary(&mut script) else { break };
        run.step(&step);
        let bytes = run.map.allocation_size();
        assert!(
            bytes <= ceiling.unwrap_or(usize::MAX),
            "{bytes} bytes after {step:?} in {setup:?}"
        );
        if let Some((Ceiling::Budget, _)) = setup.ceiling {
            let used = bytes + run.neighbour.bytes();
            assert_eq!(budget.used(), used, "the budget after {step:?} in {setup:?}");
        }
        assert_eq!(Tracked::alive(), run.map.len(), "values alive after {step:?} in {setup:?}");
        run.agree(run.map.len(), run.model.len());
        most_bytes = most_bytes.max(bytes);
    }
    run.relent();
    run.audit();
    drop(run);
    assert_eq!((Tracked::alive(), budget.used()), (0, 0));
    most_bytes
}

/// Selects one value in every few.
fn selects(every: u8, value: u64) -> bool {
    value.is_multiple_of(u64::from(every % 8) + 1)
}

impl<K: Key, Kind: Table> Run<K, Kind> {
    fn step(&mut self, step: &Step) {
        self.in_flight = 0..0;
        let panicked = match step {
            Step::Plain(op) => return self.apply(op),
            // The shift makes early calls as likely as late ones.
            Step::HashPanics(nth, op) => {
                panics_at(Call::Hash, 1 + usize::from(nth >> (nth % 16)), || self.apply(op))
            }
            Step::ClonePanics(nth, op) => {
                panics_at(Call::Clone, 1 + usize::from(*nth), || self.apply(op))
            }
        };
        if panicked {
            for key in self.in_flight.clone().map(K::from_id) {
                match self.map.get(&key) {
                    Some(value) => self.model.insert(key, value.read()),
                    None => self.model.remove(&key),
                };
            }
        }
    }

    fn apply(&mut self, op: &Op) {
        match *op {
            Op::Insert(id) => self.insert(self.id(id)),
            Op::Remove(id) => self.remove(self.id(id)),
            Op::Get(id) => self.look_up(&K::from_id(self.id(id))),
            Op::GetTwo(first, second) => self.swap_two(self.id(first), self.id(second)),
            Op::Entry { id, change } => self.entry(self.id(id), change, change),
            Op::InsertMany(from, count) => self.span(from, count).for_each(|id| self.insert(id)),
            Op::RemoveMany(from, count) => self.span(from, count).for_each(|id| self.remove(id)),
            Op::RemoveManyByEntry(from, count) => {
                self.span(from, count).for_each(|id| self.entry(id, true, false))
            }
            Op::Extend(from, count) => self.extend(self.span(from, count)),
            Op::GetBatch(from, count) => {
                let keys: Vec<K> = self.span(from, count).map(K::from_id).collect();
                let found: Vec<_> =
                    self.map.get_batch(&keys).map(|value| value.map(Tracked::read)).collect();
                self.agree(found, keys.iter().map(|key| self.model.get(key).copied()).collect());
            }
            Op::Retain { every } => {
                self.map.retain(|_, value| !selects(every, value.read()));
                self.model.retain(|_, value| !selects(every, *value));
            }
            Op::RetainStep { every, slots } => {
                self.map.retain_step(&mut self.cursor, slots.into(), |key, value| {
                    !selects(every, value.read()) || self.model.remove(key).is_none()
                });
            }
            Op::Extract { every, count } => {
                let taken = self
                    .map
                    .extract_if(|_, value| selects(every, value.read()))
                    .take(count.into())
                    .collect();
                self.forget(taken);
            }
            Op::Evict { seed, count } => {
                let lowest = self.map.lowest_of_sample(
                    seed.into(),
                    1 + usize::from(count % 8),
                    |_, value| value.read(),
                );
                let taken: Vec<_> = lowest.map(|entry| entry.remove_entry()).into_iter().collect();
                self.agree(taken.is_empty(), self.model.is_empty());
                self.forget(taken);
            }
            Op::EvictMany(count) => {
                for seed in self.span(0, count) {
                    let taken = self.map.evict(seed, 2, |_, value| value.read());
                    self.agree(taken.is_none(), self.model.is_empty());
                    self.forget(Vec::from_iter(taken));
                }
            }
            Op::Crowd { leave } => self.neighbour.crowd(usize::from(leave).pow(2) / 16),
            Op::Starve => self.neighbour.starve(),
            Op::Relent => self.relent(),
            Op::Reserve(count) => {
                let additional = self.id(count) as usize;
                match self.map.checked_reserve(additional) {
                    Ok(()) => assert!(self.map.capacity() >= self.map.len() + additional),
                    Err(error) => self.expect_ceiling(&error),
                }
            }
            Op::Shrink(None) => self.map.shrink_to_fit(),
            Op::Shrink(Some(count)) => self.map.shrink_to(self.id(count) as usize),
            Op::Clone { keep_copy } => match self.map.checked_clone() {
                Ok(copy) if keep_copy => self.map = copy,
                Ok(copy) => self.agree_on_entries(copy.iter()),
                Err(error) => self.expect_ceiling(&error),
            },
            Op::Empty(ref how) => self.empty(how),
            Op::Audit => self.audit(),
        }
    }

    fn id(&self, id: Id) -> u64 {
        u64::from(id) % self.ids
    }

    fn span(&self, from: Id, count: Id) -> Range<u64> {
        self.id(from)..self.id(from) + self.id(count) / 2
    }

    /// Marks the key as being changed, and makes a value that no entry has had.
    fn begin(&mut self, id: u64) -> (K, u64) {
        self.in_flight = id..id + 1;
        self.next_value += 1;
        (K::from_id(id), self.next_value)
    }

    fn insert(&mut self, id: u64) {
        let (key, value) = self.begin(id);
        match self.map.checked_insert(key.clone(), Tracked::new(value)) {
            Ok(old) => {
                let expected = self.model.insert(key, value);
                self.agree(old.map(|old| old.read()), expected);
            }
            Err(refusal) => {
                self.expect_ceiling(refusal.error());
                self.agree(None, self.model.get(&key));
                let (returned_key, returned_value) = refusal.into_inner();
                assert_eq!((returned_key, returned_value.read()), (key, value));
            }
        }
    }

    fn remove(&mut self, id: u64) {
        let (key, _) = self.begin(id);
        let removed = self.map.remove(&key).map(|value| value.read());
        let expected = self.model.remove(&key);
        self.agree(removed, expected);
    }

    fn entry(&mut self, id: u64, remove: bool, insert: bool) {
        let (key, value) = self.begin(id);
        let expected = self.model.get(&key).copied();
        let found = match self.map.entry(key.clone()) {
            Entry::Occupied(entry) if remove => {
                self.model.remove(&key);
                Some(entry.remove().read())
            }
            Entry::Occupied(entry) => Some(entry.get().read()),
            Entry::Vacant(entry) if insert => match entry.checked_insert(Tracked::new(value)) {
                Ok(stored) => self.model.insert(key, stored.read()),
                Err(refusal) => return self.expect_ceiling(refusal.error()),
            },
            Entry::Vacant(_) => None,
        };
        self.agree(found, expected);
    }

    fn swap_two(&mut self, first: u64, second: u64) {
        if first == second {
            return;
        }
        let (first, second) = (K::from_id(first), K::from_id(second));
        if let [Some(a), Some(b)] = self.map.get_disjoint_mut([&first, &second]) {
            std::mem::swap(a, b);
        }
        if let [Some(a), Some(b)] = self.model.get_disjoint_mut([&first, &second]) {
            std::mem::swap(a, b);
        }
        self.look_up(&first);
        self.look_up(&second);
    }

    fn extend(&mut self, ids: Range<u64>) {
        self.in_flight = ids.clone();
        let mut pairs = ids.clone().map(|id| (K::from_id(id), Tracked::new(id)));
        let mut taken = ids.clone().count();
        if let Err(refusal) =
            self.map.checked_extend_with(pairs.by_ref(), |old, new| old.id += new.read())
        {
            self.expect_ceiling(refusal.error());
            taken -= refusal.into_pairs().count() + pairs.count();
        }
        for id in ids.take(taken) {
            *self.model.entry(K::from_id(id)).or_default() += id;
        }
    }

    fn empty(&mut self, how: &Emptying) {
        match *how {
            Emptying::Clear => self.map.clear(),
            Emptying::Drain(count) => {
                let taken = self.map.drain().take(count.into()).collect();
                self.forget(taken);
            }
            Emptying::IntoIter(count) => {
                for (key, value) in
                    self.map.checked_clone().into_iter().flatten().take(count.into())
                {
                    self.agree(Some(&value.read()), self.model.get(&key));
                }
                return;
            }
        }
        self.model.clear();
    }

    /// Once there is room, `shrink_to_fit` reaches the bound, whatever was refused before.
    fn relent(&mut self) {
        self.neighbour.leave();
        self.map.shrink_to_fit();
        let stats = self.map.stats();
        let bound = self.bound.bytes::<Kind>(&stats, size_of::<(K, Tracked)>() + 1);
        // A small table and the overflow area shrink by way of a copy.
        let has_room = self.ceiling.is_none_or(|limit| limit - stats.committed_bytes >= 2 * bound);
        let is_due = has_room && self.honest;
        assert!(stats.committed_bytes <= bound || !is_due, "{stats:?} against {bound}");
    }

    /// Removes from the model what the map gave up.
    fn forget(&mut self, taken: Vec<(K, Tracked)>) {
        for (key, value) in taken {
            let expected = self.model.remove(&key);
            self.agree(Some(value.read()), expected);
        }
    }

    fn look_up(&self, key: &K) {
        self.agree(self.map.get(key).map(Tracked::read), self.model.get(key).copied());
    }

    fn audit(&self) {
        assert_eq!(self.map.iter().count(), self.map.len());
        assert_eq!(self.map.stats().entries, self.map.len());
        assert!(self.map.capacity() >= self.map.len());
        self.agree_on_entries(self.map.iter());
        self.model.keys().for_each(|key| self.look_up(key));
    }

    fn agree_on_entries<'a>(&'a self, entries: impl Iterator<Item = (&'a K, &'a Tracked)>) {
        let seen: StdMap<K, u64> =
            entries.map(|(key, value)| (key.clone(), value.read())).collect();
        assert!(!self.honest || seen == self.model, "iteration does not give the model's entries");
    }

    #[track_caller]
    fn agree<T: PartialEq + Debug>(&self, ours: T, std: T) {
        if self.honest {
            assert_eq!(ours, std);
        }
    }

    #[track_caller]
    fn expect_ceiling(&self, error: &Error) {
        assert!(self.ceiling.is_some() && error.kind() == ErrorKind::Ceiling, "{error}");
    }
}
