//! The map that a script runs on.

use arbitrary::Arbitrary;
use dysect::{Budget, Displacement, Error, Map};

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

pub fn build<K, Kind: Table>(
    setup: &Setup,
    ceiling: Option<usize>,
    budget: &Budget,
) -> Result<Map<K, Tracked, Hashing, Kind>, Error> {
    let mut builder = Map::<K, Tracked, dysect::DefaultHashBuilder, Kind>::builder()
        .hasher(setup.hashing)
        .seed(setup.seed.into())
        .auto_shrink(setup.auto_shrink)
        .capacity(setup.capacity.map_or(0, usize::from));
    if let Some(tuning) = &setup.tuning {
        let fullest = if Kind::SCHEME == Scheme::Probing { 0.97 } else { 1.0 };
        let walks = [
            Displacement::BreadthFirst,
            Displacement::OptimisticWalk,
            Displacement::PessimisticWalk,
        ];
        let subtables = pick([1, 2, 8, 64], tuning.subtables);
        builder = builder
            .min_load(pick([0.5, 0.85, 0.95, 0.98, fullest], tuning.min_load))
            .subtables(subtables)
            .displacement(pick(walks, tuning.displacement))
            .probe_limit(pick([1, 3, 20, 200], tuning.probe_limit));
        if Kind::IN_PLACE && subtables > 1 {
            builder = builder.reserve(128 << 20);
        }
    }
    match (setup.ceiling, ceiling) {
        (Some((Ceiling::Budget, _)), _) => builder.budget(budget.clone()),
        (Some((Ceiling::Reservation, _)), Some(bytes)) if Kind::IN_PLACE => builder.reserve(bytes),
        (_, Some(bytes)) => builder.limit(bytes),
        (_, None) => builder,
    }
    .build()
}

fn pick<T: Copy, const N: usize>(choices: [T; N], choice: u8) -> T {
    choices[usize::from(choice) % N]
}
