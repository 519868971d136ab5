//! Runs a script on a `ByteMap` and on a std map with deadlines, and holds ours to std's answers.
//!
//! A cache may lack an entry, but no more of them than it says that it has evicted. The
//! hash key is fixed, so a script that fails does so again.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use arbitrary::{Arbitrary, Unstructured};
use dysect::{Budget, ByteMap, Change, Charge, Error, ErrorKind, Value};

use crate::common::bytes::{Time, bytes};
use crate::common::watch::mix;

type Id = u16;

/// A length, of which small ones are likelier.
#[derive(Arbitrary, Clone, Copy, Debug)]
struct Len(u16, u8);

impl Len {
    fn get(self) -> usize {
        (usize::from(self.0) << 3) >> (self.1 % 20)
    }
}

/// In milliseconds.
type Ttl = Option<u8>;

#[derive(Arbitrary, Debug)]
pub struct Setup {
    limit: Option<u8>,
    shards: u8,
    evicts: bool,
    spread: u8,
}

#[derive(Arbitrary, Debug)]
enum Op {
    Insert(Id, Len, Ttl),
    InsertIfAbsent(Id, Len, Ttl),
    /// Lengths run from `Len` to twice that.
    InsertMany(Id, Id, Len, Ttl),
    Set(Id, Len),
    SetWithTtl(Id, Len, u8),
    Keep(Id),
    RemoveByUpdate(Id),
    Remove(Id),
    RemoveMany(Id, Id),
    SetTtl(Id, Id, Ttl),
    Wait(u8),
    RemoveExpired,
    SetLimit(u8),
    /// Another user of the budget takes all but some bytes of it, or lets go.
    Crowd(Option<Len>),
    Clear(u8),
    /// A scan, which after so many entries runs the next steps of the script.
    Scan(u8),
    /// Keeps the value, in one of a few places.
    Hold(Id, u8),
    LetGo,
    Upsert(Id, Len),
    /// Drops about one key in so many.
    Retain(u8),
    ReadBatch(Id, Id),
}

#[derive(Clone, Copy, PartialEq)]
struct Entry {
    serial: u64,
    len: usize,
    deadline: Option<u64>,
}

struct Run<'a> {
    map: &'a ByteMap,
    model: HashMap<u64, Entry>,
    time: Time,
    budget: Budget,
    crowd: Option<Charge>,
    held: [Option<(Value, Entry)>; 4],
    limit: usize,
    evicts: bool,
    ids: u64,
    serial: u64,
    lost: u64,
    retries: u64,
    history: Option<History>,
}

/// During a scan: the keys that have left, and the values that each key has had.
type History = (HashSet<u64>, HashMap<u64, Vec<Entry>>);

const BUDGET: usize = 32 << 20;

/// Of one write: at first, after expiry, with room, and a last one without.
const MOST_ATTEMPTS: u64 = 4;

fn limit_of(number: u8) -> usize {
    dysect::vmem::page_size() * (48 + 3 * usize::from(number))
}

/// Id 0 has the empty key, and a few have long ones.
fn key(id: u64) -> Vec<u8> {
    let len = match mix(id) % 128 {
        _ if id == 0 => 0,
        0 => 2 + mix(!id) % 9000,
        1..8 => 120 + mix(!id) % 200,
        other => 2 + other % 40,
    };
    bytes(id, len as usize)
}

fn id_of(key: &[u8]) -> u64 {
    key.first_chunk().map_or(0, |&first| u16::from_le_bytes(first).into())
}

impl Entry {
    fn value(self) -> Vec<u8> {
        bytes(mix(self.serial), self.len)
    }
}

/// Runs the script, and returns how many writes were refused and how many entries were evicted.
pub fn run_bytes(setup: &Setup, mut script: Unstructured<'_>) -> [u64; 2] {
    let (time, budget) = (Time::default(), Budget::new(BUDGET));
    let limit = setup.limit.map_or(BUDGET, limit_of);
    let builder =
        time.builder().fixed_hash_key().budget(budget.clone()).limit(limit).evict(setup.evicts);
    let map = match builder.shards(1 + usize::from(setup.shards % 4)).build() {
        Ok(map) => map,
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::InvalidSetting);
            return [0; 2];
        }
    };
    let mut run = Run {
        map: &map,
        model: HashMap::new(),
        time,
        budget: budget.clone(),
        crowd: None,
        held: Default::default(),
        limit,
        evicts: setup.evicts,
        ids: 2 << (setup.spread % 13),
        serial: 0,
        lost: 0,
        retries: 0,
        history: None,
    };
    while !script.is_empty() {
        run.step(&mut script);
    }
    run.scan(0, &mut script);
    let stats = map.stats();
    let held = std::mem::take(&mut run.held);
    drop(run);
    drop(map);
    held.into_iter().flatten().for_each(|(value, entry)| assert!(*value == entry.value()));
    assert_eq!(budget.used(), 0);
    [stats.refused, stats.evicted]
}

impl Run<'_> {
    fn step(&mut self, script: &mut Unstructured<'_>) {
        let op = script.arbitrary().unwrap_or(Op::RemoveExpired);
        self.apply(&op, script);
        self.map.validate();
        let (held, others) = (self.map.allocation_size(), self.crowd.as_ref().map(Charge::bytes));
        assert!(held <= self.limit, "after {op:?}");
        assert_eq!(self.budget.used(), held + others.unwrap_or(0), "after {op:?}");
    }

    fn apply(&mut self, op: &Op, script: &mut Unstructured<'_>) {
        match *op {
            Op::Insert(id, len, ttl) => self.insert(self.id(id), len.get(), ttl),
            Op::InsertIfAbsent(id, len, ttl) => {
                let (id, new) = (self.id(id), self.fresh(len.get(), ttl));
                let is_absent = self.check(id).is_none();
                let stored = self.map.insert_if_absent(key(id), new.value(), ttl.map(millis));
                assert_eq!(stored.clone().unwrap_or(true), is_absent);
                if is_absent {
                    self.settle(id, new, stored.map(drop));
                }
            }
            Op::InsertMany(from, count, len, ttl) => {
                let len = len.get() / 16;
                for id in self.span(from, count).take((1 << 20) / (len + 100)) {
                    let ttl = ttl.map(|ttl| ttl.saturating_add(id as u8 % 16));
                    self.insert(id, len + mix(id + self.serial) as usize % (len + 1), ttl);
                }
            }
            Op::Set(id, len) => self.update(self.id(id), len.get(), None),
            Op::SetWithTtl(id, len, ttl) => self.update(self.id(id), len.get(), Some(ttl)),
            Op::Keep(id) => {
                self.map.update(key(self.id(id)), |_| Change::Keep).unwrap();
                self.check(self.id(id));
            }
            Op::RemoveByUpdate(id) => {
                self.map.update(key(self.id(id)), |_| Change::Remove).unwrap();
                self.forget(self.id(id));
                self.check(self.id(id));
            }
            Op::Remove(id) => self.remove(self.id(id)),
            Op::RemoveMany(from, count) => self.span(from, count).for_each(|id| self.remove(id)),
            Op::SetTtl(from, count, ttl) => {
                self.span(from, count).take(64).for_each(|id| self.set_ttl(id, ttl));
            }
            Op::Wait(time) => {
                self.time.pass(u64::from(time) / 4);
                self.expire();
            }
            Op::RemoveExpired => {
                let before = self.map.len();
                assert_eq!(self.map.remove_expired(), before - self.map.len());
                assert!(self.map.len() <= self.model.len());
            }
            Op::SetLimit(number) => match self.map.set_limit(limit_of(number)) {
                Ok(()) => self.limit = limit_of(number),
                Err(error) if error.kind() == ErrorKind::InvalidSetting => {}
                Err(error) => self.expect_ceiling(&error),
            },
            Op::Crowd(leave) => {
                self.crowd = None;
                let wanted =
                    leave.map(|len| (BUDGET - self.budget.used()).saturating_sub(len.get()));
                self.crowd = wanted.map(|bytes| self.budget.try_charge(bytes).unwrap());
            }
            Op::Clear(0..32) => {
                self.map.clear();
                (0..self.ids).for_each(|id| self.forget(id));
                assert!(self.map.is_empty() && self.map.stats().payload_bytes == 0);
            }
            Op::Scan(every) if self.history.is_none() => self.scan(every.into(), script),
            Op::Clear(_) | Op::Scan(_) => {}
            Op::Hold(id, place) => self.hold(self.id(id), usize::from(place) % self.held.len()),
            Op::LetGo => (0..self.held.len()).for_each(|place| self.let_go(place)),
            Op::Upsert(id, len) => self.upsert(self.id(id), len.get()),
            Op::Retain(one_in) => self.retain(u64::from(one_in) + 1),
            Op::ReadBatch(from, count) => {
                let ids = Vec::from_iter(self.span(from, count).take(50));
                let entries = Vec::from_iter(ids.iter().map(|&id| self.check(id)));
                let mut expected = entries.iter().map(|entry| entry.map(Entry::value)).enumerate();
                self.map.read_batch(ids.into_iter().map(key), |index, value| {
                    assert!(expected.next() == Some((index, value.map(<[u8]>::to_vec))));
                });
                assert_eq!(expected.len(), 0);
            }
        }
    }

    fn id(&self, id: Id) -> u64 {
        u64::from(id) % self.ids
    }

    fn span(&self, from: Id, count: Id) -> impl Iterator<Item = u64> + use<> {
        let (from, ids) = (self.id(from), self.ids);
        (from..from + self.id(count) / 2).map(move |id| id % ids)
    }

    fn fresh(&mut self, len: usize, ttl: Ttl) -> Entry {
        self.serial += 1;
        Entry {
            serial: self.serial,
            len,
            deadline: ttl.map(|ttl| self.time.now() + u64::from(ttl)),
        }
    }

    fn forget(&mut self, id: u64) {
        if let (Some(_), Some((gone, _))) = (self.model.remove(&id), &mut self.history) {
            gone.insert(id);
        }
    }

    fn has_expired(&self, entry: &Entry) -> bool {
        entry.deadline.is_some_and(|deadline| deadline <= self.time.now())
    }

    fn expire(&mut self) {
        let due = self.model.iter().filter(|(_, entry)| self.has_expired(entry));
        Vec::from_iter(due.map(|(&id, _)| id)).into_iter().for_each(|id| self.forget(id));
    }

    /// Holds each way of reading one key to the model, and gives its entry.
    fn check(&mut self, id: u64) -> Option<Entry> {
        let key = key(id);
        if self.model.contains_key(&id) && !self.map.contains_key(&key) {
            self.lost += 1;
            assert!(self.lost <= self.map.stats().evicted, "entry {id} is lost");
            self.forget(id);
        }
        let entry = self.model.get(&id).copied();
        let found = match self.serial % 2 {
            0 => self.map.get(&key),
            _ => self.map.read(&key, <[u8]>::to_vec),
        };
        assert!(found == entry.map(Entry::value), "entry {id} is wrong");
        let left = entry.and_then(|entry| entry.deadline).map(|end| end - self.time.now());
        assert_eq!(self.map.ttl(&key), left.map(Duration::from_millis));
        entry
    }

    /// Notes the outcome of a write. After a refusal the key must be as it was.
    fn settle(&mut self, id: u64, new: Entry, outcome: Result<(), Error>) {
        let before = std::mem::replace(&mut self.retries, self.map.retries());
        assert!(self.retries - before < MOST_ATTEMPTS, "{} retries", self.retries - before);
        match outcome {
            Ok(()) if self.has_expired(&new) => self.forget(id),
            Ok(()) => {
                assert!(new.len <= self.limit / 2 || self.model[&id].len == new.len);
                assert!(self.map.contains_key(key(id)), "entry {id} was evicted at once");
                self.model.insert(id, new);
                self.history.iter_mut().for_each(|(_, had)| had.entry(id).or_default().push(new));
            }
            Err(error) if error.kind() == ErrorKind::TooLarge => assert!(new.len > self.limit / 2),
            Err(error) => self.expect_ceiling(&error),
        }
        self.check(id);
    }

    fn expect_ceiling(&self, error: &Error) {
        assert_eq!(error.kind(), ErrorKind::Ceiling, "{error}");
        assert!(!self.evicts || self.crowd.is_some() || self.may_be_held(), "{error}");
    }

    fn may_be_held(&self) -> bool {
        self.history.is_some() || self.held.iter().any(Option::is_some)
    }

    fn let_go(&mut self, place: usize) {
        assert!(self.held[place].take().is_none_or(|(value, entry)| *value == entry.value()));
    }

    fn hold(&mut self, id: u64, place: usize) {
        self.let_go(place);
        let entry = self.check(id);
        match self.map.get_shared(key(id)) {
            Ok(Some(value)) => self.held[place] = Some((value, entry.unwrap())),
            Ok(None) => assert!(entry.is_none()),
            Err(error) => self.expect_ceiling(&error),
        }
    }

    fn upsert(&mut self, id: u64, len: usize) {
        let (old, mut new) = (self.check(id), self.fresh(len, None));
        let changed = old.map(|old| Entry { serial: new.serial, ..old });
        let outcome = self.map.upsert(key(id), new.value(), |value| {
            assert!(*value == old.unwrap().value());
            value.copy_from_slice(&changed.unwrap().value());
        });
        match outcome {
            Ok(Some(())) => new = changed.unwrap(),
            // A cache may have evicted the old value for the room to copy it.
            Ok(None) => assert!(old.is_none() || self.evicts && self.may_be_held()),
            Err(_) => assert!(old.is_none() || self.may_be_held()),
        }
        if old.is_some() && outcome == Ok(None) {
            self.forget(id);
            self.retries = self.map.retries();
        }
        self.settle(id, new, outcome.map(drop));
    }

    fn retain(&mut self, one_in: u64) {
        let (serial, mut seen) = (self.fresh(0, None).serial, HashSet::new());
        let is_kept = |id: u64| !mix(id ^ serial).is_multiple_of(one_in);
        self.map.retain(|shown, value| {
            let id = id_of(shown);
            assert!(shown == key(id) && seen.insert(id) && value == self.model[&id].value());
            is_kept(id)
        });
        for id in Vec::from_iter(self.model.keys().copied()) {
            if !seen.contains(&id) {
                assert!(self.check(id).is_none(), "`retain` missed entry {id}");
            } else if !is_kept(id) {
                self.forget(id);
            }
        }
    }

    fn insert(&mut self, id: u64, len: usize, ttl: Ttl) {
        let (old, new) = (self.model.get(&id).copied(), self.fresh(len, ttl));
        let outcome = match ttl {
            Some(ttl) => self.map.insert_with_ttl(key(id), new.value(), millis(ttl)),
            None => self.map.insert(key(id), new.value()),
        };
        let is_no_larger = |old: Entry| len <= old.len && (ttl.is_none() || old.deadline.is_some());
        if !self.evicts && !self.may_be_held() && len <= self.limit / 2 {
            assert!(outcome.is_ok() || !old.is_some_and(is_no_larger), "{outcome:?}");
        }
        self.settle(id, new, outcome);
    }

    fn update(&mut self, id: u64, len: usize, ttl: Ttl) {
        let (mut old, mut new) = (self.check(id), self.fresh(len, ttl));
        let mut runs = 0;
        let outcome = self.map.update(key(id), |seen| {
            runs += 1;
            assert!(runs <= 2, "the closure runs again only if its entry has been evicted");
            // A cache may have evicted it for room before the second run.
            old = old.filter(|_| seen.is_some() || !self.evicts);
            assert!(seen == old.map(Entry::value).as_deref());
            match ttl {
                Some(ttl) => Change::SetWithTtl(new.value(), millis(ttl)),
                None => Change::Set(new.value()),
            }
        });
        if old.is_none() {
            self.forget(id);
        }
        new.deadline = new.deadline.or(old.and_then(|old| old.deadline));
        self.settle(id, new, outcome);
    }

    fn remove(&mut self, id: u64) {
        assert_eq!(self.check(id).is_some(), self.map.remove(key(id)));
        self.forget(id);
    }

    fn set_ttl(&mut self, id: u64, ttl: Ttl) {
        let (old, deadline) = (self.check(id), self.fresh(0, ttl).deadline);
        match (old, self.map.set_ttl(key(id), ttl.map(millis))) {
            (Some(_), Ok(false)) => {
                assert!(self.check(id).is_none());
                self.retries = self.map.retries();
            }
            (Some(old), outcome) => self.settle(id, Entry { deadline, ..old }, outcome.map(drop)),
            (None, outcome) => assert_eq!(outcome, Ok(false)),
        }
    }

    fn scan(&mut self, every: usize, script: &mut Unstructured<'_>) {
        let (map, mut seen, start) = (self.map, HashSet::new(), self.model.clone());
        let (had, evicted) = (start.iter().map(|(&id, &old)| (id, vec![old])), map.stats().evicted);
        self.history = Some((HashSet::new(), had.collect()));
        let mut steps = 0..12;
        map.for_each(|shown, value| {
            let (id, (_, had)) = (id_of(shown), self.history.as_ref().unwrap());
            assert!(shown == key(id) && seen.insert(id), "entry {id} came twice");
            assert!(
                had[&id].iter().any(|entry| entry.len == value.len() && entry.value() == value)
            );
            if every > 0 && seen.len() % every == 0 && steps.next().is_some() {
                self.step(script);
            }
        });
        let mut missed = Vec::from_iter(start.into_keys().filter(|id| !seen.contains(id)));
        missed.retain(|&id| self.check(id).is_some());
        let (gone, had) = self.history.take().unwrap();
        // One that was evicted and then written again has not stayed either.
        let may_have_left = |id| gone.contains(id) || self.evicts && had[id].len() > 1;
        assert!(missed.iter().all(may_have_left), "the scan missed one of {missed:?}");

        (0..self.ids).for_each(|id| _ = self.check(id));
        let payload = self.model.iter().map(|(&id, entry)| key(id).len() + entry.len).sum();
        let stats = map.stats();
        assert_eq!((stats.entries, stats.payload_bytes), (self.model.len(), payload));
        assert!(self.evicts || (evicted, stats.evicted) == (0, 0));
    }
}

fn millis(ttl: u8) -> Duration {
    Duration::from_millis(ttl.into())
}
