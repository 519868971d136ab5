//! What the index holds for an entry beside its fingerprint.
//!
//! | Bits | Contents |
//! |---|---|
//! | 12 | Its usage |
//! | 9 | Its grade, which is the size class of its key and value |
//! | 27 | The position of its record |
//!
//! So an eviction weighs an entry without reading its record. The grades of extents come after
//! those of the classes, and their records lie in `EXTENT_CLASS`.

use std::cell::Cell;

use crate::byte_map::records::{
    CHUNK, CLASSES, Draft, EXTENT_CLASS, Handle, class_for, size_of_class,
};
use crate::byte_map::u48::U48;
use crate::policy::{Scale, Usage, Worth};

/// An extent has the grade of a size within these bounds.
const EXTENT_SIZES: [usize; 2] = [CHUNK, 1 << 30];
const GRADES: usize = 512;

/// What the grade of an extent has beyond the class of its size.
const EXTENT_OFFSET: usize = CLASSES - class_for(EXTENT_SIZES[0]);

#[inline]
const fn size_of_grade(grade: usize) -> usize {
    size_of_class(if grade < CLASSES { grade } else { grade - EXTENT_OFFSET })
}

/// What a slot takes in the index, with its fingerprint and its share of the free slots.
const SLOT_BYTES: usize = 11;

/// What an entry of each grade loses for its size.
static BURDENS: [u16; GRADES] = {
    let (mut burdens, mut grade) = ([0; GRADES], 0);
    while grade <= class_for(EXTENT_SIZES[1]) + EXTENT_OFFSET {
        burdens[grade] = Scale::burden(size_of_grade(grade)) as u16;
        grade += 1;
    }
    burdens
};

/// The cell spares a hit the writes that a `&mut` to the table would take.
pub struct Slot(Cell<U48>);

impl Slot {
    /// The slot of a draft whose record will lie at `handle`, with no usage yet.
    #[inline]
    pub fn new(handle: Handle, draft: &Draft<'_>) -> Self {
        let grade = match draft.has_extent() {
            true => {
                class_for(draft.payload.clamp(EXTENT_SIZES[0], EXTENT_SIZES[1])) + EXTENT_OFFSET
            }
            false => handle.class(),
        };
        Self(Cell::new(U48::new(Handle::new(grade, handle.position()).0)))
    }

    /// The grade and the position, in the form of a handle.
    #[inline]
    fn graded(&self) -> Handle {
        Handle(self.0.get().get() & ((1 << Handle::BITS) - 1))
    }

    #[inline]
    pub fn handle(&self) -> Handle {
        match self.graded() {
            handle if handle.class() < CLASSES => handle,
            extent => Handle::new(EXTENT_CLASS, extent.position()),
        }
    }

    #[inline]
    pub fn has_extent(&self) -> bool {
        self.graded().class() >= CLASSES
    }

    /// About the bytes that the entry takes.
    #[inline]
    pub fn size(&self) -> usize {
        size_of_grade(self.graded().class()) + SLOT_BYTES
    }

    /// The last four bytes, which have the usage and the grade.
    #[inline]
    fn high(&self) -> u32 {
        let [_, _, high @ ..] = self.0.get().0;
        u32::from_le_bytes(high)
    }

    #[inline]
    pub fn usage(&self) -> Usage {
        Usage((self.high() >> (Handle::BITS - 16)) as u16)
    }

    #[inline]
    pub fn worth(&self, scale: Scale<'_>) -> Worth {
        let grade = Handle(u64::from(self.high()) << 16).class() % GRADES;
        scale.worth(self.usage(), BURDENS[grade].into())
    }

    #[inline]
    pub fn set_usage(&self, usage: Usage) {
        self.set(self.graded(), usage);
    }

    /// Follows a record that has moved within its class.
    #[inline]
    pub fn move_to(&self, handle: Handle) {
        self.set(Handle::new(self.graded().class(), handle.position()), self.usage());
    }

    /// Leads to the record of `new`, and keeps its usage.
    #[inline]
    pub fn replace(&self, new: &Self) {
        self.set(new.graded(), self.usage());
    }

    #[inline]
    fn set(&self, graded: Handle, usage: Usage) {
        self.0.set(U48::new(u64::from(usage.0) << Handle::BITS | graded.0));
    }
}
