//! The set of committed bytes, as sorted runs that neither overlap nor touch.
//!
//! A single run needs no heap. Room for another is made ahead of a change, so that the change
//! itself cannot fail.

use std::collections::TryReserveError;
use std::ops::Range;

#[derive(Debug)]
pub(crate) struct Runs {
    /// The only run, or an empty range, until `spilled` has a capacity.
    inline: Range<usize>,
    spilled: Vec<Range<usize>>,
    bytes: usize,
}

impl Runs {
    pub(crate) const NONE: Self = Self { inline: 0..0, spilled: Vec::new(), bytes: 0 };

    /// The total length of the runs.
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn as_slice(&self) -> &[Range<usize>] {
        if self.spilled.capacity() > 0 || self.inline.is_empty() {
            &self.spilled
        } else {
            std::slice::from_ref(&self.inline)
        }
    }

    /// The runs that share a byte with `range`, which is not empty.
    pub(crate) fn overlapping(&self, range: &Range<usize>) -> &[Range<usize>] {
        &self.as_slice()[self.overlap(range)]
    }

    /// The run that holds all of `range`, which is not empty.
    pub(crate) fn enclosing(&self, range: &Range<usize>) -> Option<Range<usize>> {
        let first = self.overlapping(range).first();
        first.filter(|run| run.start <= range.start && range.end <= run.end).cloned()
    }

    /// The parts of `range` that are in no run.
    pub(crate) fn gaps(&self, range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let runs = self.overlapping(&range);
        let starts = [range.start].into_iter().chain(runs.iter().map(|run| run.end));
        let ends = runs.iter().map(|run| run.start).chain([range.end]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty())
    }

    /// Plans to add `range`, which is not empty.
    pub(crate) fn plan_insert(&mut self, range: &Range<usize>) -> Result<Plan, TryReserveError> {
        let old = self.overlap(&(range.start.saturating_sub(1)..range.end + 1));
        let runs = &self.as_slice()[old.clone()];
        let start = runs.first().map_or(range.start, |run| run.start.min(range.start));
        let end = runs.last().map_or(range.end, |run| run.end.max(range.end));
        self.make_room(Plan { old, new: [start..end, 0..0] })
    }

    /// Plans to take out `range`, which is not empty.
    pub(crate) fn plan_remove(&mut self, range: &Range<usize>) -> Result<Plan, TryReserveError> {
        let old = self.overlap(range);
        let runs = &self.as_slice()[old.clone()];
        let before = runs.first().map_or(0..0, |run| run.start..range.start);
        let after = runs.last().map_or(0..0, |run| range.end..run.end);
        self.make_room(Plan { old, new: [before, after] })
    }

    /// Carries out the latest plan, without allocating.
    pub(crate) fn apply(&mut self, plan: Plan) {
        self.bytes -= self.as_slice()[plan.old.clone()].iter().map(Range::len).sum::<usize>();
        self.bytes += plan.new_runs().map(|run| run.len()).sum::<usize>();
        if self.spilled.capacity() == 0 {
            if let Some(run) = plan.new_runs().next() {
                self.inline = run;
            } else if !plan.old.is_empty() {
                self.inline = 0..0;
            }
            return;
        }
        // Overwriting in place keeps the common change, one run for one, from shifting the rest.
        let mut index = plan.old.start;
        for run in plan.new_runs() {
            if index < plan.old.end {
                self.spilled[index] = run;
            } else {
                self.spilled.insert(index, run);
            }
            index += 1;
        }
        if index < plan.old.end {
            self.spilled.drain(index..plan.old.end);
        }
    }

    #[inline(never)]
    fn overlap(&self, range: &Range<usize>) -> Range<usize> {
        let runs = self.as_slice();
        runs.partition_point(|run| run.end <= range.start)
            ..runs.partition_point(|run| run.start < range.end)
    }

    fn make_room(&mut self, plan: Plan) -> Result<Plan, TryReserveError> {
        let count = self.as_slice().len() - plan.old.len() + plan.new_runs().count();
        if count > self.spilled.capacity().max(1) {
            self.spilled.try_reserve(count - self.spilled.len())?;
            if !self.inline.is_empty() {
                self.spilled.push(std::mem::take(&mut self.inline));
            }
        }
        Ok(plan)
    }
}

/// A change for which there is room: the indices of the runs that go, and what takes their place.
#[must_use]
pub(crate) struct Plan {
    old: Range<usize>,
    new: [Range<usize>; 2],
}

impl Plan {
    fn new_runs(&self) -> impl Iterator<Item = Range<usize>> {
        self.new.iter().filter(|run| !run.is_empty()).cloned()
    }
}
