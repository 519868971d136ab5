//! The tables that an example can be told to use: our eight, and the two that people have today.

use std::sync::LazyLock;

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::tables::Table;

/// A table, by the name that `--table` takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contender {
    Ours(Table),
    Std,
    Hashbrown,
}

impl Contender {
    /// The name for legends and reports.
    pub fn label(self) -> &'static str {
        match self {
            Self::Ours(table) => table.label(),
            Self::Std => "std HashMap",
            Self::Hashbrown => "hashbrown",
        }
    }
}

impl ValueEnum for Contender {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Contender>> = LazyLock::new(|| {
            let ours = Table::ALL.into_iter().map(Contender::Ours);
            ours.chain([Contender::Std, Contender::Hashbrown]).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            // The docs call a table by its type's name, so people type that too.
            Self::Ours(table) => Some(table.to_possible_value()?.alias(table.label())),
            Self::Std => Some("std".into()),
            Self::Hashbrown => Some("hashbrown".into()),
        }
    }
}
