//! From what the watched keys did to what an entry is worth.

use super::usage::{BINS, BURST, HISTORIES, Tick, Usage, first_age};

/// A figure for each history, side by side so that they are worked out at once.
type Row = [f32; HISTORIES];
pub type Table = [Row; BINS];

/// What is left of the counts after a tick, so they cover about two turnovers. Less would follow a
/// change sooner, and be noisier.
const DECAY: f32 = 0.97;

/// The hits in a tick that a young entry with each history is expected to get, until there is
/// evidence. So at first worth rises with use, and falls with age.
const GUESS: Row = [0.02, 0.1, 0.2, 0.2, 0.2, 0.3, 0.4, 0.5];

/// A guess counts as so many hits, and an observed rate is doubted by so many ticks of waiting.
/// Less would trust a few chance hits too much.
const GUESS_HITS: f32 = 2.0;
const DOUBT: f32 = 3.0;

/// Smaller counts are dropped, since arithmetic on subnormal numbers is slow.
const LEAST_COUNT: f32 = 1e-4;

/// Recent counts, by the age and the history that keys had.
pub struct Rates {
    /// The keys that were asked for.
    hits: Table,
    /// The ticks that keys waited.
    waits: Table,
}

fn each(figure: impl FnMut(usize) -> f32) -> Row {
    std::array::from_fn(figure)
}

fn width(bin: usize) -> f32 {
    (first_age(bin + 1) - first_age(bin)) as f32
}

impl Rates {
    pub const EMPTY: Self =
        Self { hits: [[0.0; HISTORIES]; BINS], waits: [[0.0; HISTORIES]; BINS] };

    pub fn count_hit(&mut self, usage: Usage, now: Tick) {
        self.hits[usage.bin(now)][usage.history()] += 1.0;
    }

    #[inline]
    pub fn count_wait(&mut self, usage: Usage, now: Tick) {
        self.waits[usage.bin(now)][usage.history()] += 1.0;
    }

    pub fn decay(&mut self) {
        for counts in [&mut self.hits, &mut self.waits] {
            let decay = |count: &mut f32| *count *= if *count > LEAST_COUNT { DECAY } else { 0.0 };
            counts.as_flattened_mut().iter_mut().for_each(decay);
        }
    }

    /// The hits in a tick that a key gets, if it has waited that long. None is 0.
    ///
    /// Each bin's guess is the rate of the bin before it, falling with the inverse of the age. So
    /// an age that no key has reached yet never looks better than the ages before it.
    fn rates(&self) -> Table {
        let mut guess = GUESS;
        let mut rates: Table = std::array::from_fn(|bin| {
            let (hits, waits) = (&self.hits[bin], &self.waits[bin]);
            let rates = each(|history| {
                // On average, a key has waited for half of the tick in which it is asked for.
                let time = waits[history] + hits[history] / 2.0;
                hits[history] / (time + DOUBT) + 1.0 / (time / GUESS_HITS + 1.0 / guess[history])
            });
            let fall = (first_age(bin) + 1) as f32 / (first_age(bin + 1) + 1) as f32;
            guess = rates.map(|rate| rate * fall);
            rates
        });
        // A key's later uses in a tick are not counted. They are at least as likely as its second.
        let (first_uses, later_uses) = rates[0].split_at_mut(BURST.into());
        let again = first_uses[1].max(first_uses[2]);
        later_uses.iter_mut().for_each(|rate| *rate += again);
        rates
    }

    /// The most hits for each tick that keeping an entry gives, whenever it is then given up. That
    /// is how an entry is kept through a quiet time, if keys like it come back afterwards.
    ///
    /// The last bin is worth nothing, so an entry goes before the clock comes round for it.
    pub fn worths(&self) -> Table {
        let rates = self.rates();
        // For a key that enters a bin: the ticks that it spends there, and its chance of a hit.
        let stays: Table = std::array::from_fn(|bin| {
            each(|history| {
                // This is (1 - e^-x) / rate, with e^x cut off after its cubic term.
                let x = rates[bin][history] * width(bin);
                let series = 1.0 + x * (1.0 / 2.0 + x * (1.0 / 6.0));
                width(bin) * series / (1.0 + x * series)
            })
        });
        std::array::from_fn(|first| {
            let [mut hits, mut time, mut best]: [Row; 3] = Default::default();
            for bin in first..BINS - 1 {
                for history in 0..HISTORIES {
                    let stay = (1.0 - hits[history]) * stays[bin][history];
                    hits[history] += stay * rates[bin][history];
                    time[history] += stay;
                    let rate = hits[history] / time[history];
                    best[history] = if rate > best[history] { rate } else { best[history] };
                }
            }
            best
        })
    }
}
