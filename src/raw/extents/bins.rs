//! Lists of free runs by their length, for an approximate best fit in constant time.

use crate::vmem;

/// The number of a run, which is its place in the table of runs.
pub type Number = u32;

/// The bins in each doubling of the length. The last bin takes every longer run too.
const STEPS: usize = 8;
const BINS: usize = 128;

/// The runs that a search compares.
const MOST_COMPARED: usize = 8;

/// A run's neighbours in a ring.
#[derive(Clone, Copy, Default)]
pub struct Links {
    previous: Number,
    next: Number,
}

/// What the lists need of a run.
pub trait Listed {
    fn size(&self) -> usize;
    fn links(&self) -> Links;
    fn links_mut(&mut self) -> &mut Links;
}

/// A circular list, linked through its runs.
#[derive(Clone, Copy, Default)]
pub struct Ring {
    pub first: Option<Number>,
}

impl Ring {
    pub fn push_back(&mut self, runs: &mut [impl Listed], number: Number) {
        let next = *self.first.get_or_insert(number);
        let previous = if next == number { number } else { runs[next as usize].links().previous };
        *runs[number as usize].links_mut() = Links { previous, next };
        runs[previous as usize].links_mut().next = number;
        runs[next as usize].links_mut().previous = number;
    }

    pub fn push_front(&mut self, runs: &mut [impl Listed], number: Number) {
        self.push_back(runs, number);
        self.first = Some(number);
    }

    pub fn remove(&mut self, runs: &mut [impl Listed], number: Number) {
        let Links { previous, next } = runs[number as usize].links();
        runs[previous as usize].links_mut().next = next;
        runs[next as usize].links_mut().previous = previous;
        if self.first == Some(number) {
            self.first = (next != number).then_some(next);
        }
    }

    fn iter(self, runs: &[impl Listed]) -> impl Iterator<Item = Number> {
        let next = move |&number: &Number| Some(runs[number as usize].links().next);
        std::iter::successors(self.first, move |number| {
            next(number).filter(|&next| Some(next) != self.first)
        })
    }
}

pub struct Bins {
    rings: [Ring; BINS],
    /// The length of all its runs.
    pub bytes: usize,
}

fn bin_for(bytes: usize) -> usize {
    let pages = bytes / vmem::page_size();
    let shift = ((pages | STEPS).ilog2() - STEPS.ilog2()) as usize;
    (STEPS * shift + (pages >> shift)).min(BINS - 1)
}

impl Bins {
    pub const EMPTY: Self = Self { rings: [Ring { first: None }; BINS], bytes: 0 };

    pub fn insert(&mut self, runs: &mut [impl Listed], number: Number) {
        let size = runs[number as usize].size();
        self.rings[bin_for(size)].push_front(runs, number);
        self.bytes += size;
    }

    pub fn remove(&mut self, runs: &mut [impl Listed], number: Number) {
        let size = runs[number as usize].size();
        self.rings[bin_for(size)].remove(runs, number);
        self.bytes -= size;
    }

    /// A few of the longest runs that have less than `bytes`.
    pub fn below(&self, runs: &[impl Listed], bytes: usize) -> impl Iterator<Item = Number> {
        let near = self.rings[..=bin_for(bytes)].iter().rev().flat_map(|ring| ring.iter(runs));
        near.take(MOST_COMPARED).filter(move |&run| runs[run as usize].size() < bytes)
    }

    /// About the shortest run that has at least `bytes`.
    pub fn fit(&self, runs: &[impl Listed], bytes: usize) -> Option<Number> {
        let size = |number: &Number| runs[*number as usize].size();
        self.rings[bin_for(bytes)..].iter().find_map(|ring| {
            ring.iter(runs).take(MOST_COMPARED).filter(|run| size(run) >= bytes).min_by_key(size)
        })
    }
}
