//! Generated requests that defeat one fixed eviction rule or another. The tests use them too.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    /// Popularity follows Zipf's law with this exponent, over 40 times the keys that fit.
    Zipf(f64),
    /// Each key is asked for three times, with a sixth of the cache in new keys between two.
    Thrice,
    /// A set that fills 80% of the cache is read 20 times, and then another set.
    NewSet,
    /// A loop over 1.5 times what fits.
    Loop,
    /// A fifth of the cache is read ten times, and then come 1.6 times its size in new keys.
    Scans,
}

impl Pattern {
    /// The ids of the requests for a cache that holds `room` entries.
    pub fn requests(self, room: u64) -> Vec<u64> {
        let cycle = |set: u64, keys: u64, rounds: u64| {
            (0..keys * rounds).map(move |turn| (set << 32) | (turn % keys))
        };
        match self {
            Self::Zipf(exponent) => {
                let ranks = Zipf::new(40.0 * room as f64, exponent).expect("it has some keys");
                let ranks = SmallRng::seed_from_u64(1).sample_iter(ranks);
                ranks.take(60 * room as usize).map(|rank| rank as u64).collect()
            }
            Self::Thrice => {
                (0..12 * room).flat_map(|id| [id + room / 6 * 2, id + room / 6, id]).collect()
            }
            Self::NewSet => (0..5).flat_map(|set| cycle(set, room * 4 / 5, 20)).collect(),
            Self::Loop => cycle(0, room * 3 / 2, 20).collect(),
            Self::Scans => (1..=12)
                .flat_map(|scan| cycle(0, room / 5, 10).chain(cycle(scan, room * 8 / 5, 1)))
                .collect(),
        }
    }
}
