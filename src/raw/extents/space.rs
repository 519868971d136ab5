//! Cuts a few large reservations, the *segments*, into runs of pages. It knows no lock and no
//! budget, and makes no system call for a run.
//!
//! ```text
//! a segment:  | taken | spare | taken | hole | taken | taken | hole, never touched ... |
//! ```
//!
//! A *spare* run is free and still resident, so reusing it costs no page fault. A *hole* is free
//! and not resident. Free neighbours of one kind are always merged.

use std::ops::{Index, IndexMut};

use super::bins::{Bins, Links, Listed, Number, Ring};
use crate::error::Error;
use crate::raw::memory::{PageVec, Pages, end_page_tables, page_tables};
use crate::vmem::{self, Tract};

/// A new segment is as large as all others together, within these bytes. Larger ones take fewer
/// mappings, and leave more address space unused.
const SEGMENT_BYTES: [usize; 2] = [16 << 20, 64 << 20];

/// An allocation may add a segment and cut it in two. One more number stays free, so that a value
/// which has shrunk can give up its last pages in a full map.
const NUMBERS_AHEAD: usize = 3;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    /// The number stands for no run.
    #[default]
    Unused,
    Hole,
    Spare,
    Taken,
}

#[derive(Default)]
pub struct Run {
    /// Whoever commits, fills or releases the pages takes this out meanwhile.
    pub tract: Option<Tract>,
    size: usize,
    /// The bytes at its end that have never been committed, and so have no page tables. After a
    /// load has failed they may lie further in, which miscounts a few page tables.
    untouched: usize,
    state: State,
    /// Its neighbours in its segment.
    before: Option<Number>,
    after: Option<Number>,
    links: Links,
}

impl Listed for Run {
    fn size(&self) -> usize {
        self.size
    }

    fn links(&self) -> Links {
        self.links
    }

    fn links_mut(&mut self) -> &mut Links {
        &mut self.links
    }
}

pub struct Space {
    runs: PageVec<Run>,
    unused: Ring,
    run_count: usize,
    holes: Bins,
    spares: Bins,
    /// The sum of `segment_cost` over the segments.
    end_tables: usize,
    reserved: usize,
    /// The bytes that have page tables.
    touched: usize,
}

/// The last page table of a segment may be nearly empty.
fn segment_cost(size: usize) -> usize {
    end_page_tables(size.min(SEGMENT_BYTES[1]))
}

impl Space {
    pub const EMPTY: Self = Self {
        runs: PageVec::EMPTY,
        unused: Ring { first: None },
        run_count: 0,
        holes: Bins::EMPTY,
        spares: Bins::EMPTY,
        end_tables: 0,
        reserved: 0,
        touched: 0,
    };

    /// What it costs beside the resident pages of its runs.
    pub fn overhead(&self) -> usize {
        self.runs.footprint() + self.end_tables + page_tables(self.touched)
    }

    /// The bytes that have ever been committed, in the segments that it has now.
    pub fn touched(&self) -> usize {
        self.touched
    }

    pub fn spare(&self) -> usize {
        self.spares.bytes
    }

    /// The resident bytes of a free run.
    fn resident(&self, run: Number) -> usize {
        if self[run].state == State::Spare { self[run].size } else { 0 }
    }

    /// The most that taking `run`, or else a new segment, and committing `bytes` of it can cost.
    pub fn cost(&self, run: Option<Number>, bytes: usize) -> usize {
        let fresh = bytes.saturating_sub(run.map_or(0, |run| self.resident(run)));
        let pages = fresh.saturating_add(page_tables(fresh));
        let segment = if run.is_none() { segment_cost(usize::MAX) } else { 0 };
        pages.saturating_add(segment + self.runs.growth(self.run_count + NUMBERS_AHEAD))
    }

    /// What [`cost`](Self::cost) gives in an empty space.
    pub fn first_cost(bytes: usize) -> usize {
        let table = Pages::cost(NUMBERS_AHEAD * size_of::<Run>());
        bytes.saturating_add(page_tables(bytes) + segment_cost(usize::MAX) + table)
    }

    /// No run has this number or a higher one.
    pub fn numbers(&self) -> usize {
        self.runs.len()
    }

    /// The free run to take `bytes` from. A spare one saves page faults. But short values that are
    /// cut from long runs can scatter without end, so the tighter fit wins once holes abound.
    pub fn best_fit(&self, bytes: usize) -> Option<Number> {
        let misfit = |&run: &Number| self[run].size.abs_diff(bytes);
        let can_extend = |&run: &Number| {
            self[run].after.is_some_and(|after| {
                self[after].state == State::Hole && self[run].size + self[after].size >= bytes
            })
        };
        let shorter = self.spares.below(&self.runs, bytes).filter(can_extend);
        let spare =
            self.spares.fit(&self.runs, bytes).into_iter().chain(shorter).min_by_key(misfit);
        let hole = self.holes.fit(&self.runs, bytes);
        let is_scattered = self.touched / 2 > self.reserved - self.holes.bytes;
        if is_scattered { spare.into_iter().chain(hole).min_by_key(misfit) } else { spare.or(hole) }
    }

    pub fn shortest_spare(&self) -> Option<Number> {
        self.spares.fit(&self.runs, 0)
    }

    /// Makes room for the numbers that one allocation needs.
    pub fn reserve_numbers(&mut self) -> Result<(), Error> {
        match self.run_count + NUMBERS_AHEAD {
            count if count > self.runs.capacity() => self.runs.set_capacity(count),
            _ => Ok(()),
        }
    }

    /// Adds a segment for at least `bytes`, as one hole. There must be room for its number.
    pub fn add_segment(&mut self, bytes: usize, ceiling: usize) -> Result<Number, Error> {
        let ample = self.reserved.clamp(SEGMENT_BYTES[0], SEGMENT_BYTES[1]).min(ceiling);
        let tract = Tract::reserve(bytes, ample).map_err(Error::kernel)?;
        let size = tract.size();
        self.end_tables += segment_cost(size);
        self.reserved += size;
        let number = self.add(Run { tract: Some(tract), size, untouched: size, ..Run::default() });
        self.list(number, State::Hole);
        Ok(number)
    }

    /// Takes the first `bytes` of a free run, and returns how many of them are resident. A spare
    /// run that is too short is extended into the hole after it.
    pub fn take(&mut self, number: Number, bytes: usize) -> usize {
        let (resident, size) = (self.resident(number).min(bytes), self[number].size);
        let state = self.unlist(number);
        match self[number].after.filter(|_| size < bytes) {
            Some(hole) => {
                self.take(hole, bytes - size);
                self.merge(number, hole);
            }
            None => self.shorten(number, bytes, state),
        }
        assert_eq!(self[number].size, bytes);
        resident
    }

    /// Frees what lies past the first `bytes` of a taken run, if there is room for another number.
    pub fn shorten(&mut self, number: Number, bytes: usize, state: State) {
        if bytes >= self[number].size || self.run_count == self.runs.capacity() {
            return;
        }
        let run = &mut self[number];
        let (size, tract) =
            (run.size - bytes, run.tract.as_mut().map(|tract| tract.split_off(bytes)));
        let (untouched, after) = (run.untouched.min(size), run.after);
        (run.size, run.untouched) = (bytes, run.untouched - untouched);
        let rest = self.add(Run { tract, size, untouched, state: State::Taken, ..Run::default() });
        self.link(Some(number), rest, after);
        self.free(rest, state);
    }

    /// Notes that the first `bytes` of a run are about to be committed.
    pub fn touch(&mut self, number: Number, bytes: usize) {
        let run = &mut self[number];
        let newly = run.untouched.saturating_sub(run.size - bytes);
        run.untouched -= newly;
        self.touched += newly;
    }

    /// Frees a taken run, whose tract is in place. If a whole segment has become a hole, it is
    /// returned, to be unmapped.
    pub fn free(&mut self, mut number: Number, state: State) -> Option<Tract> {
        if let Some(after) = self[number].after.filter(|&after| self[after].state == state) {
            self.unlist(after);
            self.merge(number, after);
        }
        if let Some(before) = self[number].before.filter(|&before| self[before].state == state) {
            self.unlist(before);
            self.merge(before, number);
            number = before;
        }
        if state == State::Spare || self[number].before.or(self[number].after).is_some() {
            self.list(number, state);
            return None;
        }
        let segment = self.remove(number);
        self.end_tables -= segment_cost(segment.size);
        self.reserved -= segment.size;
        self.touched -= segment.size - segment.untouched;
        segment.tract
    }

    fn merge(&mut self, first: Number, second: Number) {
        let second = self.remove(second);
        let run = &mut self[first];
        run.tract
            .as_mut()
            .zip(second.tract)
            .map(|(tract, next)| tract.append(next))
            .expect("a free run has its tract");
        (run.size, run.untouched) = (run.size + second.size, run.untouched + second.untouched);
        let before = run.before;
        self.link(before, first, second.after);
    }

    fn link(&mut self, before: Option<Number>, number: Number, after: Option<Number>) {
        (self[number].before, self[number].after) = (before, after);
        before.into_iter().for_each(|before| self[before].after = Some(number));
        after.into_iter().for_each(|after| self[after].before = Some(number));
    }

    fn list(&mut self, number: Number, state: State) {
        self[number].state = state;
        let bins = if state == State::Spare { &mut self.spares } else { &mut self.holes };
        bins.insert(&mut self.runs, number);
    }

    fn unlist(&mut self, number: Number) -> State {
        let state = std::mem::replace(&mut self[number].state, State::Taken);
        assert!(matches!(state, State::Spare | State::Hole));
        let bins = if state == State::Spare { &mut self.spares } else { &mut self.holes };
        bins.remove(&mut self.runs, number);
        state
    }

    fn add(&mut self, run: Run) -> Number {
        self.run_count += 1;
        let Some(number) = self.unused.first else {
            self.runs.push(run);
            return Number::try_from(self.runs.len() - 1).expect("no memory has so many runs");
        };
        self.unused.remove(&mut self.runs, number);
        self[number] = run;
        number
    }

    /// Low numbers are used again first, so that the table of runs can shrink from its end.
    fn remove(&mut self, number: Number) -> Run {
        let run = std::mem::take(&mut self[number]);
        self.run_count -= 1;
        match number as usize > self.run_count {
            true => self.unused.push_back(&mut self.runs, number),
            false => self.unused.push_front(&mut self.runs, number),
        }
        while self.runs.last().is_some_and(|last| last.state == State::Unused) {
            let last = self.runs.len() as Number - 1;
            self.unused.remove(&mut self.runs, last);
            self.runs.pop();
        }
        run
    }

    /// Gives back pages of the table of runs, if most of it is unused.
    pub fn trim(&mut self) {
        let wanted = if self.runs.is_empty() { 0 } else { self.runs.len() + NUMBERS_AHEAD };
        let per_page = vmem::page_size() / size_of::<Run>();
        if self.runs.capacity() > 2 * wanted + per_page * wanted.min(2) {
            _ = self.runs.set_capacity(wanted);
        }
    }

    /// Recomputes every counter, and returns the runs that are taken.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) -> impl Iterator<Item = Number> {
        let runs = || self.runs.iter().filter(|run| run.state != State::Unused);
        let bytes =
            |state: State| runs().filter(|run| run.state == state).map(|run| run.size).sum();
        assert_eq!(
            (self.holes.bytes, self.spares.bytes),
            (bytes(State::Hole), bytes(State::Spare))
        );
        assert_eq!(self.run_count, runs().count());
        let segments = runs().filter(|run| run.before.is_none()).map(|first| {
            std::iter::successors(Some(first), |run| Some(&self[run.after?]))
                .map(|run| run.size)
                .sum()
        });
        assert_eq!(self.end_tables, segments.map(segment_cost).sum());
        assert_eq!(self.reserved, runs().map(|run| run.size).sum());
        assert_eq!(self.touched, runs().map(|run| run.size - run.untouched).sum());
        for (run, next) in runs().filter_map(|run| Some((run, &self[run.after?]))) {
            assert!(std::ptr::eq(&self[next.before.expect("links go both ways")], run));
            assert!(run.state != next.state || run.state == State::Taken, "free runs are merged");
        }
        (0..self.numbers() as Number).filter(|&number| self[number].state == State::Taken)
    }
}

impl Index<Number> for Space {
    type Output = Run;

    #[inline]
    fn index(&self, number: Number) -> &Run {
        &self.runs[number as usize]
    }
}

impl IndexMut<Number> for Space {
    #[inline]
    fn index_mut(&mut self, number: Number) -> &mut Run {
        &mut self.runs[number as usize]
    }
}
