//! The map that a script runs on.

use arbitrary::Arbitrary;
use dysect::kind::DefaultKind;
use dysect::{Budget, Displacement, Error, HashTable, Map, Stats};

use crate::common::table::{Scheme, Table};
use crate::common::watch::{Hashing, Tracked};

/// The settings of a map. Every value stands for a valid setting.
#[derive(Arbitrary, Debug)]
pub struct Setup {
    pub hashing: Hashing,
    /// Keys come from a range of `16 << spread % 12` numbers.
    pub spread: u8,
    pub ceiling: Option<(Ceiling, u16)>,
    pub tuning: Option<Tuning>,
    auto_shrink: bool,
    capacity: Option<u8>,
    seed: u8,
    /// Gives DySECT a waiting list at any size, and picks a back end.
    pub trial: Option<u8>,
}

#[derive(Arbitrary, Clone, Copy, Debug)]
pub enum Ceiling {
    Limit,
    Budget,
    Reservation,
}

#[derive(Arbitrary, Debug)]
pub struct Tuning {
    min_load: u8,
    subtables: u8,
    displacement: u8,
    probe_limit: u8,
}

impl Tuning {
    fn min_load<Kind: Table>(&self) -> f64 {
        let fullest = if Kind::SCHEME == Scheme::Probing { 0.97 } else { 1.0 };
        pick([0.5, 0.85, 0.95, 0.98, fullest], self.min_load)
    }

    fn subtables(&self) -> usize {
        pick([1, 2, 8, 64], self.subtables)
    }
}

/// What a table may hold after `shrink_to_fit`. Scripts are small, so the constant of the manual's
/// bound would hide everything, and this has its parts instead.
pub struct Bound {
    min_load: f64,
    subtables: usize,
    is_trial: bool,
}

impl Setup {
    pub fn ceiling_bytes(&self) -> Option<usize> {
        self.ceiling.map(|(_, size)| usize::from(size) * 9)
    }

    /// How many keys there are to choose from.
    pub fn ids(&self) -> u64 {
        // Colliding keys take quadratic time in any table.
        let most = match self.hashing {
            Hashing::Constant => 256,
            Hashing::Outputs256 | Hashing::Erratic => 8192,
            _ => u64::MAX,
        };
        most.min(16 << (self.spread % 12))
    }

    pub fn bound<Kind: Table>(&self) -> Bound {
        let (min_load, subtables) = match (&self.tuning, Kind::IN_PLACE, Kind::IS_DYSECT) {
            (Some(tuning), ..) => (tuning.min_load::<Kind>(), tuning.subtables()),
            (None, true, _) => (0.95, 1),
            (None, false, is_dysect) => (0.95, if is_dysect { 256 } else { 16 }),
        };
        Bound { min_load, subtables, is_trial: self.trial.is_some() }
    }
}

impl Bound {
    pub fn bytes<Kind: Table>(&self, stats: &Stats, slot: usize) -> usize {
        let slots = (stats.entries as f64 / self.min_load) as usize + 48;
        let subtables = if slots * slot < 8_000 { 1 } else { self.subtables };
        let margin = match (Kind::IS_DYSECT, Kind::IN_PLACE) {
            (true, true) => 0,
            (true, false) => slots / subtables + 4 * subtables,
            (false, true) => slots / 16 + 256,
            (false, false) => slots / 16 + 256 + 48 * subtables + 8 * (slots * subtables).isqrt(),
        };
        let overflow = 2 * stats.overflowed.max(16) * (slot + 12) + 128;
        let pages = if stats.reserved_bytes > 0 { 3 * self.subtables } else { 0 };
        let list = if self.is_trial && Kind::IS_DYSECT { 2_000 + 16 * (slot + 8) } else { 0 };
        (slots + margin) * slot + overflow + list + pages * dysect::vmem::page_size()
    }
}

/// Builds with the settings of `$setup`. The two builders spell them alike, but share no trait.
macro_rules! build_with {
    ($builder:expr, $setup:ident, $budget:ident, $kind:ty) => {{
        let mut builder = $builder
            .seed($setup.seed.into())
            .auto_shrink($setup.auto_shrink)
            .capacity($setup.capacity.map_or(0, usize::from));
        if let Some(back_ends) = $setup.trial {
            builder = builder.trial(1 + back_ends % 3);
        }
        if let Some(tuning) = &$setup.tuning {
            builder = builder
                .min_load(tuning.min_load::<$kind>())
                .subtables(tuning.subtables())
                .displacement(pick(DISPLACEMENTS, tuning.displacement))
                .probe_limit(pick([1, 3, 20, 200], tuning.probe_limit));
            if <$kind>::IN_PLACE && tuning.subtables() > 1 {
                builder = builder.reservation(128 << 20);
            }
        }
        match ($setup.ceiling, $setup.ceiling_bytes()) {
            (Some((Ceiling::Budget, _)), _) => builder.budget($budget.clone()),
            (Some((Ceiling::Reservation, _)), Some(bytes)) if <$kind>::IN_PLACE => {
                builder.reservation(bytes)
            }
            (_, Some(bytes)) => builder.limit(bytes),
            (_, None) => builder,
        }
        .build()
    }};
}

const DISPLACEMENTS: [Displacement; 3] =
    [Displacement::BreadthFirst, Displacement::OptimisticWalk, Displacement::PessimisticWalk];

pub fn build<K, Kind: Table>(
    setup: &Setup,
    budget: &Budget,
) -> Result<Map<K, Tracked, Hashing, Kind>, Error> {
    let builder = Map::<K, Tracked, dysect::DefaultHashBuilder, Kind>::builder();
    build_with!(builder.hasher(setup.hashing), setup, budget, Kind)
}

pub fn build_table(setup: &Setup, budget: &Budget) -> Result<HashTable<Tracked>, Error> {
    build_with!(HashTable::builder(), setup, budget, DefaultKind)
}

fn pick<T: Copy, const N: usize>(choices: [T; N], choice: u8) -> T {
    choices[usize::from(choice) % N]
}
