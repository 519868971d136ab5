//! Which positions of each size class are in use.

use std::ops::{Index, IndexMut, Range};

use super::class::{CLASSES, Handle, class_for, size_of_class};
use super::pieces::CHUNK;

/// A few holes wait for the next records of their size, which spares most moves.
const MOST_HOLES: usize = 7;
const MOST_HOLE_BYTES: usize = CHUNK / 2;

/// The classes from this one on are too large for a hole, so they share one empty list.
const FIRST_WITHOUT_HOLES: usize = class_for(MOST_HOLE_BYTES + 1);

#[derive(Clone, Copy)]
pub struct Class {
    /// The positions in use, with the holes and the tombstones. The last is never a hole.
    pub len: u32,
    pub tombstones: u32,
    /// No tombstone lies before this.
    pub first_tombstone: u32,
}

impl Class {
    /// The positions that start in the chunk at this place of the list.
    pub fn positions_in(&self, place: usize, size: usize) -> Range<u32> {
        let first_in = |place: usize| ((place * CHUNK).div_ceil(size) as u32).min(self.len);
        first_in(place)..first_in(place + 1)
    }

    /// The chunks that its positions take.
    #[inline]
    pub fn chunks(&self, size: usize) -> usize {
        (self.len as usize * size).div_ceil(CHUNK)
    }
}

#[derive(Clone, Copy)]
struct Holes {
    count: u32,
    positions: [u32; MOST_HOLES],
}

/// The classes of one shard, by their numbers.
pub struct Classes {
    classes: [Class; CLASSES],
    holes: [Holes; FIRST_WITHOUT_HOLES + 1],
}

impl Classes {
    pub const EMPTY: Self = Self {
        classes: [Class { len: 0, tombstones: 0, first_tombstone: 0 }; CLASSES],
        holes: [Holes { count: 0, positions: [0; MOST_HOLES] }; FIRST_WITHOUT_HOLES + 1],
    };

    #[inline]
    fn holes(&self, class: usize) -> &[u32] {
        let Holes { count, positions } = &self.holes[class.min(FIRST_WITHOUT_HOLES)];
        &positions[..*count as usize]
    }

    pub fn records(&self, class: usize) -> u32 {
        self[class].len - self.holes(class).len() as u32 - self[class].tombstones
    }

    /// Whether a record or a tombstone lies there.
    pub fn is_in_use(&self, handle: Handle) -> bool {
        let (class, position) = (handle.class(), handle.position());
        position < self[class].len && !self.holes(class).contains(&position)
    }

    /// The hole that the next record will fill.
    #[inline]
    pub fn hole(&self, class: usize) -> Option<u32> {
        self.holes(class).last().copied()
    }

    /// Where the next record will go.
    #[inline]
    pub fn vacancy(&self, class: usize) -> u32 {
        self.hole(class).unwrap_or(self[class].len)
    }

    #[inline]
    pub fn occupy_vacancy(&mut self, class: usize) {
        match self.hole(class) {
            None => self[class].len += 1,
            Some(_) => self.holes[class].count -= 1,
        }
    }

    /// Whether another hole may wait.
    #[inline]
    pub fn takes_hole(&self, class: usize) -> bool {
        let holes = self.holes(class).len() + 1;
        holes <= MOST_HOLES && holes * size_of_class(class) <= MOST_HOLE_BYTES
    }

    /// Frees a position. If that makes too many holes, it returns the last record of the class,
    /// which must move there.
    #[inline]
    pub fn vacate(&mut self, handle: Handle) -> Option<Handle> {
        let (class, position) = (handle.class(), handle.position());
        let last = self[class].len - 1;
        if position != last && self.takes_hole(class) {
            let Holes { count, positions } = &mut self.holes[class];
            positions[*count as usize] = position;
            *count += 1;
            return None;
        }
        self.pop(class);
        (position != last).then(|| Handle::new(class, last))
    }

    /// Gives up the last position of a class, and the holes before it.
    #[inline]
    pub fn pop(&mut self, class: usize) {
        self[class].len -= 1;
        while let Some(hole) = self.holes(class).iter().position(|hole| hole + 1 == self[class].len)
        {
            let Holes { count, positions } = &mut self.holes[class];
            *count -= 1;
            positions[hole] = positions[*count as usize];
            self[class].len -= 1;
        }
    }
}

impl Index<usize> for Classes {
    type Output = Class;

    #[inline]
    fn index(&self, class: usize) -> &Class {
        &self.classes[class]
    }
}

impl IndexMut<usize> for Classes {
    #[inline]
    fn index_mut(&mut self, class: usize) -> &mut Class {
        &mut self.classes[class]
    }
}
