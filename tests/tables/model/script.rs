//! The steps of a script.

use arbitrary::Arbitrary;

/// A key, or the size of a bulk operation, before it is cut to the range of keys.
pub type Id = u16;

#[derive(Arbitrary, Debug)]
pub enum Op {
    Insert(Id),
    Remove(Id),
    Get(Id),
    GetTwo(Id, Id),
    Entry {
        id: Id,
        change: bool,
    },
    InsertMany(Id, Id),
    RemoveMany(Id, Id),
    RemoveManyByEntry(Id, Id),
    Extend(Id, Id),
    GetBatch(Id, Id),
    Retain {
        every: u8,
    },
    RetainStep {
        every: u8,
        slots: u16,
    },
    Extract {
        every: u8,
        count: Id,
    },
    Evict {
        seed: u8,
        count: u8,
    },
    EvictMany(Id),
    /// Another user of the budget takes all but some bytes of it.
    Crowd {
        leave: u8,
    },
    /// The budget's limit falls to nothing, so that it also refuses what the map gives back.
    Starve,
    /// The other users go, the limit comes back, and the map must then shrink to the bound.
    Relent,
    Reserve(Id),
    Shrink(Option<Id>),
    Clone {
        keep_copy: bool,
    },
    Empty(Emptying),
    Audit,
}

#[derive(Arbitrary, Debug)]
pub enum Emptying {
    Clear,
    Drain(Id),
    /// Takes a copy apart, so that not every script loses its entries.
    IntoIter(Id),
}

#[derive(Arbitrary, Debug)]
pub enum Step {
    Plain(Op),
    HashPanics(u16, Op),
    ClonePanics(u8, Op),
}
