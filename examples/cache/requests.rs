//! The requests, generated or from a trace, and the backend that stands behind the cache.

use std::fmt::Write;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;

use crate::cli::bytes;
use crate::options::{Options, REQUESTS};
use crate::trace;

enum Source {
    Generated(Zipf<f64>),
    Trace(Vec<u64>),
}

/// All the requests of a run.
pub struct Requests {
    pub count: u64,
    source: Source,
    /// The mean size of a value in each half of the run.
    sizes: [usize; 2],
    /// Whether the cache may have values from a run with other sizes.
    has_past: bool,
}

impl Requests {
    pub fn new(options: &Options) -> Result<Self> {
        let (count, source) = match &options.trace {
            Some(path) => {
                let ids = trace::read(path, options.trace_format)?;
                (options.requests.unwrap_or(u64::MAX).min(ids.len() as u64), Source::Trace(ids))
            }
            None => {
                let popularity = Zipf::new(options.keys as f64, options.skew)?;
                (options.requests.unwrap_or(REQUESTS), Source::Generated(popularity))
            }
        };
        let sizes = [options.value_size, options.shift_to.unwrap_or(options.value_size)];
        Ok(Self { count, source, sizes, has_past: options.snapshot.is_some() })
    }

    /// One client for each thread.
    pub fn clients(&self, threads: u64, seed: u64) -> Vec<Client<'_>> {
        let client = |number: u64| Client {
            requests: self,
            turn: (number, threads),
            random: SmallRng::seed_from_u64(seed ^ number << 48),
            key: String::new(),
        };
        (0..threads).map(client).collect()
    }
}

/// What one thread asks for.
pub struct Client<'a> {
    requests: &'a Requests,
    /// Its number, and that of all clients, which take the requests in turn.
    turn: (u64, u64),
    random: SmallRng,
    key: String,
}

impl Client<'_> {
    /// Has `serve` answer its share of the requests with these numbers.
    pub fn ask(
        &mut self,
        numbers: Range<u64>,
        mut serve: impl FnMut(&Request<'_>) -> Result<()>,
    ) -> Result<()> {
        let (Requests { count, source, sizes, has_past }, (turn, clients)) =
            (self.requests, self.turn);
        for number in (numbers.start + turn..numbers.end).step_by(clients as usize) {
            let id = match source {
                Source::Generated(popularity) => self.random.sample(popularity) as u64,
                Source::Trace(ids) => ids[number as usize],
            };
            self.key.clear();
            write!(self.key, "/items/{id}")?;
            // The value follows from the key, as a backend's would, so that a hit can be checked.
            let scattered = id.wrapping_mul(0x9e37_79b9_7f4a_7c15) as usize >> 1;
            let lengths = sizes.map(|mean| (mean / 2).saturating_add(scattered % mean.max(1)));
            let length = lengths[usize::from(number >= count / 2)];
            let lengths = (!has_past).then_some(lengths);
            serve(&Request { key: &self.key, length, lengths, filling: id as u8 | 1 })?;
        }
        Ok(())
    }
}

pub struct Request<'a> {
    pub key: &'a str,
    /// The length of the value that the backend has now.
    pub length: usize,
    /// The lengths that it may ever have had, if they are known.
    lengths: Option<[usize; 2]>,
    filling: u8,
}

impl Request<'_> {
    /// Stands for a call to the backend.
    pub fn fetch(&self) -> Result<Box<[u8]>> {
        let mut value = Vec::new();
        (value.try_reserve_exact(self.length))
            .with_context(|| format!("cannot allocate a value of {}", bytes(self.length as u64)))?;
        value.resize(self.length, self.filling);
        Ok(value.into())
    }

    /// Stands for sending the response.
    pub fn respond(&self, value: &[u8]) -> Result<()> {
        ensure!(
            self.lengths.is_none_or(|lengths| lengths.contains(&value.len()))
                && value.first().is_none_or(|&byte| byte == self.filling),
            "the cache returned another key's value for {}",
            self.key
        );
        Ok(())
    }
}
