//! The maps that can be measured, by name.

use clap::ValueEnum;
use dysect::DefaultHashBuilder;
use dysect::kind::TableKind;

use crate::common::tables::{Table, Visitor};
use crate::common::{Result, spelling};
use crate::job::{Job, Reading, Size};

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
        use std::collections::HashMap as Std;

        use dysect::HashMap as Dysect;
        use griddle::HashMap as Griddle;
        use hashbrown::HashMap as Hashbrown;
        match self {
            Self::Peer(Peer::Dysect) => job.run::<Dysect<_, _>, Dysect<_, _>>(size),
            Self::Peer(Peer::Hashbrown) => job.run::<Hashbrown<_, _>, Hashbrown<_, _>>(size),
            Self::Peer(Peer::Std) => job.run::<Std<_, _>, Std<_, _>>(size),
            Self::Peer(Peer::Griddle) => job.run::<Griddle<_, _>, Griddle<_, _>>(size),
            Self::Table(table) => table.visit(OnTable(job, size)),
        }
    }
}

struct OnTable(Job, Size);

impl Visitor for OnTable {
    type Output = Result<Vec<Reading>>;

    fn visit<Kind: TableKind>(self) -> Self::Output {
        // Only integer keys, which spares compiling every table twice.
        self.0.run_on_integers::<dysect::Map<u64, u64, DefaultHashBuilder, Kind>>(self.1)
    }
}
