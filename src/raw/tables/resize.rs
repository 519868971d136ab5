//! How a table is told to grow and shrink.
//!
//! None of this is compiled for a key type, but for the one loop in [`Migrate`], which moves the
//! entries and is reached through a pointer.

use std::ops::Range;

use super::{Claim, Overflow, Search, Table};
use crate::ceiling::Ledger;
use crate::error::Error;
use crate::raw::bucket::{Dynamic, Format, Hashing, Shape, Vectors};
use crate::raw::memory::Supply;
use crate::raw::settings::Settings;

/// The bytes that a consuming iterator releases at a time. Tables below it keep their order.
pub const TAIL_BYTES: usize = 256 << 10;

/// Why a table is to grow.
#[derive(Clone, Copy)]
pub enum Need {
    /// It is at its capacity, and takes its usual step.
    Step,
    /// `claim` has failed for this hash. It grows only if its load was the cause.
    Slot { hash: u64 },
    /// It is to have a capacity of at least this.
    Entries(usize),
}

/// How much of a shrink one call does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    AtOnce,
    /// One bounded step, where the table can take one. It may go through this many buckets, if that
    /// is more than usual.
    Stepwise {
        buckets: usize,
    },
}

pub trait Resize: Sized {
    /// What migrates as one: the table, or each of its subtables.
    type Migrant: Migrate;

    /// No buckets, and no allocation.
    const EMPTY: Self;

    /// Whether the table must not call the global allocator once it is configured. The slot of the
    /// key 0 and the overflow area's standing room are then allocated at the start, and kept.
    const PAGES_ONLY: bool = false;

    /// Checks the settings that concern this table, and makes its reservation. It is called before
    /// the first buckets are added, perhaps more than once.
    fn open(&mut self, cx: &mut Context<'_, Self::Migrant>) -> Result<(), Error>;

    /// How many entries it takes before it wants to grow.
    fn capacity(&self, shape: &Shape, settings: &Settings) -> usize;

    /// How far below its capacity it must be before shrinking cannot thrash.
    fn shrink_margin(&self, shape: &Shape, settings: &Settings) -> usize;

    fn reserved_bytes(&self) -> usize;

    /// Returns whether the table saw the need.
    fn grow(&mut self, need: Need, cx: &mut Context<'_, Self::Migrant>) -> Result<bool, Error>;

    /// Shrinks towards a capacity of `entries`, which is at least the number it holds.
    ///
    /// A refusal or a panic leaves the table sound but too large. A later call makes up for that,
    /// at the latest one that has no bucket left to remove.
    fn shrink(
        &mut self,
        entries: usize,
        pace: Pace,
        cx: &mut Context<'_, Self::Migrant>,
    ) -> Result<(), Error>;

    /// Lets the memory do a step of its upkeep.
    fn tend(&mut self, _cx: &mut Context<'_, Self::Migrant>) {}

    /// Turns this table, which has no buckets, into one of the same size and state as `original`,
    /// with every slot free. The caller then copies the slots and the marks.
    fn imitate(
        &mut self,
        original: &Self,
        cx: &mut Context<'_, Self::Migrant>,
    ) -> Result<(), Error>;

    /// Frees every slot, without dropping what it holds, and keeps the buckets.
    fn clear(&mut self, shape: &'static Shape);

    /// The subtable and the buckets that `cut_tail` would release, unless the table is too small to
    /// bother.
    fn tail(&self, shape: &Shape) -> Option<(usize, Range<usize>)>;

    /// Releases the emptied `tail`. From then on the table can be toured, but not searched.
    fn cut_tail(&mut self, cx: &mut Context<'_, Self::Migrant>);

    /// Gives back all buckets, without dropping what they hold.
    fn release(&mut self, cx: &mut Context<'_, Self::Migrant>);
}

/// The loop that hashes and moves entries when a table changes its size.
pub trait Migrate: Sized {
    /// Moves the entries to their places in a table of `size`, for which there is memory.
    fn migrate(
        &mut self,
        format: impl Hashing,
        size: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error>;
}

/// [`Migrate::migrate`], compiled for one format.
trait Migrator<M> {
    fn migrate(&self, table: &mut M, size: usize, cx: &mut Context<'_, M>) -> Result<(), Error>;
}

impl<F: Hashing, M: Migrate> Migrator<M> for F {
    fn migrate(&self, table: &mut M, size: usize, cx: &mut Context<'_, M>) -> Result<(), Error> {
        table.migrate(*self, size, cx)
    }
}

/// All that a resize needs of the types: their dynamic format, and the migration compiled for them.
pub struct Tools<'a, M> {
    pub format: Dynamic<'a>,
    migrator: &'a dyn Migrator<M>,
}

impl<M> Clone for Tools<'_, M> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<M> Copy for Tools<'_, M> {}

impl<'a, M: Migrate> Tools<'a, M> {
    #[inline]
    pub fn of(format: &'a impl Hashing) -> Self {
        Self { format: Dynamic::of(format), migrator: format }
    }

    /// For work on a table with no entries, or that moves none.
    pub fn without_hasher(shape: &'static Shape) -> Self {
        Self { format: Dynamic::without_hasher(shape), migrator: &Untyped }
    }
}

/// Migrates through the dynamic format.
struct Untyped;

impl<M: Migrate> Migrator<M> for Untyped {
    fn migrate(&self, table: &mut M, size: usize, cx: &mut Context<'_, M>) -> Result<(), Error> {
        table.migrate(cx.format(), size, cx)
    }
}

/// What a table needs from its map in order to resize.
pub struct Context<'a, M> {
    pub tools: Tools<'a, M>,
    pub settings: &'a Settings,
    pub ledger: &'a mut Ledger,
    pub overflow: &'a mut Overflow,
    /// The entries in the table's slots when the call began.
    pub resident: usize,
    pub vectors: Vectors,
}

impl<'a, M> Context<'a, M> {
    pub fn format(&self) -> Dynamic<'a> {
        self.tools.format
    }

    pub fn shape(&self) -> &'static Shape {
        self.format().shape()
    }

    pub fn supply(&mut self) -> Supply<'_> {
        // SAFETY: the size comes from a format, which goes only to the table that it describes.
        unsafe { Supply::new(self.shape().bucket, self.settings, self.ledger) }
    }

    /// Makes room for `additional` more entries in the overflow area.
    pub fn reserve_overflow(&mut self, additional: usize) -> Result<(), Error> {
        self.overflow.reserve(self.shape(), additional, self.ledger)
    }

    /// [`Table::claim`] through the dynamic format, of which one copy is enough.
    #[inline(never)]
    pub fn claim(&mut self, table: &mut impl Table, hash: u64, search: Search) -> Option<Claim> {
        if table.widest() == 0 {
            return None;
        }
        // SAFETY: the table has buckets.
        unsafe { table.claim(self.format(), hash, search, self.settings, self.ledger) }
    }

    /// Runs the table's migration at full speed.
    pub fn migrate(&mut self, table: &mut M, size: usize) -> Result<(), Error> {
        self.tools.migrator.migrate(table, size, self)
    }
}
