//! The maps that can be measured, by name.

use std::hash::BuildHasher;

use clap::ValueEnum;
use dysect::DefaultHashBuilder;
use dysect::kind::TableKind;

use crate::common::keys::Key;
use crate::common::tables::{Table, Visitor};
use crate::common::{Result, spelling};
use crate::interner;
use crate::job::{Job, Maps, Reading, Size};

/// A crate's default map.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Peer {
    Dysect,
    Hashbrown,
    Std,
    Griddle,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Contender {
    Peer(Peer),
    Table(Table),
}

impl Contender {
    pub fn parse(name: &str) -> Option<Self> {
        let peer = Peer::from_str(name, true).map(Self::Peer);
        peer.or_else(|_| Table::from_str(name, true).map(Self::Table)).ok()
    }

    /// The name that `parse` reads.
    pub fn name(self) -> String {
        match self {
            Self::Peer(peer) => spelling(&peer),
            Self::Table(table) => spelling(&table),
        }
    }

    /// The name in a report.
    pub fn label(self) -> String {
        match self {
            Self::Peer(_) => self.name(),
            Self::Table(table) => format!("`{}`", table.label()),
        }
    }

    pub fn run(self, job: Job, size: Size) -> Result<Vec<Reading>> {
        match (self, job) {
            (Self::Peer(Peer::Dysect), Job::Interner) => {
                Ok(interner::run::<dysect::HashTable<u32>>(size.entries))
            }
            (Self::Peer(Peer::Hashbrown), Job::Interner) => {
                Ok(interner::run::<hashbrown::HashTable<u32>>(size.entries))
            }
            (Self::Peer(Peer::Dysect), _) => job.run::<Dysect>(size),
            (Self::Peer(Peer::Hashbrown), _) => job.run::<Hashbrown>(size),
            (Self::Peer(Peer::Std), _) => job.run::<Std>(size),
            (Self::Peer(Peer::Griddle), _) => job.run::<Griddle>(size),
            (Self::Table(table), _) => table.visit(OnTable(job, size)),
        }
    }
}

macro_rules! maps {
    ($name:ident: $($module:ident)::+, $hasher:ty) => {
        struct $name;

        impl Maps for $name {
            type Hasher = $hasher;
            type Map<K: Key, S: BuildHasher + Default> = $($module)::+::HashMap<K, u64, S>;
        }
    };
}

maps!(Dysect: dysect, DefaultHashBuilder);
maps!(Hashbrown: hashbrown, hashbrown::DefaultHashBuilder);
maps!(Std: std::collections, std::hash::RandomState);
maps!(Griddle: griddle, griddle::hash_map::DefaultHashBuilder);

struct OnTable(Job, Size);

impl Visitor for OnTable {
    type Output = Result<Vec<Reading>>;

    fn visit<Kind: TableKind>(self) -> Self::Output {
        // Only integer keys, which spares compiling every table twice.
        self.0.run_on_integers::<dysect::Map<u64, u64, DefaultHashBuilder, Kind>>(self.1)
    }
}
