//! Size classes. Each is an array of records of one size, laid end to end over a list of chunks.

use super::header::LONGEST;
use super::pieces::CHUNK;

/// The most bytes of key and value that lie in a size class. A larger entry is an extent.
pub const LARGEST_INLINE: usize = 64 << 10;

pub const CLASSES: usize = class_for(LARGEST_INLINE + LONGEST) + 1;

/// The classes in each doubling of the size. More would round less, and leave more chunks half
/// used.
const STEPS: usize = 16;

/// The least class whose records have `bytes`, which is not 0.
#[inline]
pub const fn class_for(bytes: usize) -> usize {
    let shift = ((bytes - 1) | (2 * STEPS)).ilog2() as usize - STEPS.ilog2() as usize;
    STEPS * (shift - 1) + ((bytes - 1) >> shift)
}

/// The bytes of each record in a class.
#[inline]
pub const fn size_of_class(class: usize) -> usize {
    let shift = if class < STEPS { 1 } else { class / STEPS };
    (class + 1 - STEPS * (shift - 1)) << shift
}

/// The class that has a chunk, and the place of the chunk in its list. This name for a chunk lasts
/// while the chunk moves.
#[derive(Clone, Copy)]
pub struct Owner(pub u32);

impl Owner {
    const PLACES: usize = 1 << 23;

    #[inline]
    pub fn new(class: usize, place: usize) -> Self {
        Self((class * Self::PLACES + place) as u32)
    }

    #[inline]
    pub fn class(self) -> usize {
        self.0 as usize / Self::PLACES
    }

    #[inline]
    pub fn place(self) -> usize {
        self.0 as usize % Self::PLACES
    }
}

/// A record's class, and its position there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle(pub u64);

impl Handle {
    pub const BITS: u32 = 36;
    const POSITIONS: u64 = 1 << 27;

    #[inline]
    pub fn new(class: usize, position: u32) -> Self {
        Self(class as u64 * Self::POSITIONS + u64::from(position))
    }

    #[inline]
    pub fn class(self) -> usize {
        (self.0 / Self::POSITIONS) as usize
    }

    #[inline]
    pub fn position(self) -> u32 {
        (self.0 % Self::POSITIONS) as u32
    }

    #[inline]
    pub fn size(self) -> usize {
        size_of_class(self.class())
    }

    /// Where the record starts, counting through the chunks of its class.
    #[inline]
    pub fn offset(self) -> usize {
        self.position() as usize * self.size()
    }

    /// The chunk in which the record starts.
    #[inline]
    pub fn chunk(self) -> Owner {
        Owner::new(self.class(), self.offset() / CHUNK)
    }

    /// Whether a handle can name this position, and an owner the chunks up to its end.
    pub fn can_name(class: usize, position: u32) -> bool {
        let end = (u64::from(position) + 1) * size_of_class(class) as u64;
        u64::from(position) < Self::POSITIONS && end <= Owner::PLACES as u64 * CHUNK as u64
    }
}

/// The records of a class that a running scan has yet to visit.
#[derive(Clone, Copy, Default)]
pub struct Unvisited {
    pub count: u32,
    /// Where the scan is. It walks down from here.
    pub cursor: u32,
    /// Where it goes back to, for records that have come from another class behind its back.
    pub strays: u32,
}

impl Unvisited {
    pub fn add(&mut self, position: u32) {
        self.count += 1;
        if position >= self.cursor {
            self.strays = self.strays.max(position + 1);
        }
    }

    pub fn subtract(&mut self) {
        self.count -= 1;
        if self.count == 0 {
            *self = Self::default();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_size_gets_the_least_class_that_holds_it() {
        for bytes in (1..70_000).chain([1 << 26]) {
            let class = class_for(bytes);
            assert!((bytes..=bytes + bytes / STEPS + 1).contains(&size_of_class(class)));
            assert!(class == 0 || size_of_class(class - 1) < bytes);
            assert_eq!(Handle::new(class, 5).0 >> Handle::BITS, 0);
        }
    }
}
