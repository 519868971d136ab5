//! Decides what a cache's entries are worth. It knows no map, so it can be simulated without one.
//!
//! Each entry remembers a *history*, which sums up how it has been used, and the *tick* of its last
//! use. A few keys are watched whether they are in the cache or not, and show how often keys with
//! each history are asked for again at each age. An entry is worth the best rate of hits that
//! keeping it any longer would give, less a burden for its size. Ranking by expected hits
//! over time is the idea of Beckmann, Chen and Cidon's LHD (NSDI 2018).
//!
//! | File | Job |
//! |---|---|
//! | `learner` | What all shards share: the clock, and the table of worths that each tick renews |
//! | `pace` | How fast the clock runs |
//! | `watched` | The watched keys |
//! | `rates` | From counts of hits to worths |
//! | `usage` | The 12 bits of an entry, and the bins of ages |

mod learner;
mod pace;
mod rates;
#[cfg(test)]
mod simulation;
mod usage;
mod watched;

pub use self::learner::{Policy, Scale, Worth};
#[cfg(feature = "cache")]
pub use self::pace::Fill;
pub use self::usage::{Tick, Usage};
pub use self::watched::{Fingerprint, Identity};
