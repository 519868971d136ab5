//! The child process: grows one table, while a second thread prints samples for the parent.
//!
//! The resident size belongs to a whole process, so each table needs a fresh one. The second thread
//! is what sees the inside of a resize, when the first is stuck in one insert.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};
use std::{process, thread};

use anyhow::{Context, Result};
use dysect::kind::TableKind;
use dysect::vmem::{self, Usage};
use dysect::{DefaultHashBuilder, ErrorKind, Map};

use crate::contender::Contender;
use crate::options::Options;
use crate::run::Sample;
use crate::tables::{Table, Visitor};

/// Inserts between two readings of the clock. More keeps the clock's own cost out of the run time,
/// and overstates the longest pause by that many ordinary inserts.
const STRIDE: u64 = 32;

/// Grows `table` and prints its samples.
pub fn grow(table: Contender, options: &Options) -> Result<()> {
    match table {
        Contender::Ours(table) => table.visit(Ours { table, options, only_check: false }),
        Contender::Std => measure(options, std::collections::HashMap::new(), |map, number| {
            map.insert(key(number), number);
            Ok(map.len())
        }),
        Contender::Hashbrown => measure(options, hashbrown::HashMap::new(), |map, number| {
            map.insert(key(number), number);
            Ok(map.len())
        }),
    }
}

/// Fails if `table` rejects the settings.
pub fn check_settings(table: Table, options: &Options) -> Result<()> {
    table.visit(Ours { table, options, only_check: true })
}

struct Ours<'a> {
    table: Table,
    options: &'a Options,
    only_check: bool,
}

impl Visitor for Ours<'_> {
    type Output = Result<()>;

    fn visit<Kind: TableKind>(self) -> Result<()> {
        let mut builder = Map::<u64, u64, DefaultHashBuilder, Kind>::builder();
        if let Some(load) = self.options.min_load {
            builder = builder.min_load(load);
        }
        if let Some(bytes) = self.options.reserve.filter(|_| self.table.is_in_place()) {
            builder = builder.reservation(bytes);
        }
        if let Some(bytes) = self.options.limit {
            builder = builder.limit(bytes);
        }
        let map = builder.build()?;
        if self.only_check {
            return Ok(());
        }

        let mut oldest = 0;
        measure(self.options, map, |map, number| {
            // At its ceiling the map carries on as a service would, at the cost of old entries.
            while let Err(refused) = map.checked_insert(key(number), number) {
                if refused.error().kind() != ErrorKind::Ceiling || map.is_empty() {
                    return Err(refused.into());
                }
                map.remove(&key(oldest));
                oldest += 1;
            }
            Ok(map.len())
        })
    }
}

/// Scatters the numbers over all 64 bits. The factor is odd, so no two give the same key.
fn key(number: u64) -> u64 {
    number.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(32)
}

/// Calls `insert`, which returns the length of the map, with each number in turn.
fn measure<M>(
    options: &Options,
    mut map: M,
    mut insert: impl FnMut(&mut M, u64) -> Result<usize>,
) -> Result<()> {
    let counts = &Mutex::new(Sample::default());
    thread::scope(|scope| {
        let (ready, wait_until_ready) = mpsc::sync_channel(1);
        let (running, finished) = mpsc::channel();
        let sampler = scope.spawn(move || sample(counts, options.interval, &ready, &finished));
        let _ = wait_until_ready.recv();

        let mut now = Sample::default();
        let mut clock = Instant::now();
        // The sampler stops early if the parent has gone, and then nobody wants the rest.
        while now.inserts < options.entries && !sampler.is_finished() {
            let end = options.entries.min(now.inserts + STRIDE);
            for number in now.inserts..end {
                now.entries = insert(&mut map, number)? as u64;
            }
            let before = std::mem::replace(&mut clock, Instant::now());
            now.longest_pause = now.longest_pause.max(clock - before);
            now.inserts = end;
            // Waiting for the sampler would count as the map's pause.
            if let Ok(mut shared) = counts.try_lock() {
                *shared = now;
            }
        }
        *lock(counts) = now;
        drop(running);
        sampler.join().expect("the sampler does not panic")
    })
}

/// Prints a sample now, one every `interval`, and a last one when `finished` is hung up.
/// Sizes are given as the rise since the start.
fn sample(
    counts: &Mutex<Sample>,
    interval: Duration,
    ready: &SyncSender<()>,
    finished: &Receiver<()>,
) -> Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{}", Sample::default())?;
    // Where the kernel refuses, the peak includes the start of the program, which is small.
    let _ = vmem::reset_peak();
    // The exact reading walks the page tables and holds up the map, so it is for the two ends only.
    let usage = |exact| {
        let usage = if exact { Usage::current() } else { Usage::of(process::id()) };
        usage.context("cannot read the resident size")
    };
    let baseline = usage(true)?.resident;
    let start = Instant::now();
    ready.send(())?;
    loop {
        let is_last = finished.recv_timeout(interval) != Err(RecvTimeoutError::Timeout);
        let counts = *lock(counts);
        let (time, usage) = (start.elapsed(), usage(is_last)?);
        let [resident, peak] = [usage.resident, usage.peak].map(|b| b.saturating_sub(baseline));
        writeln!(out, "{}", Sample { time, resident, peak, ..counts })?;
        if is_last {
            return Ok(());
        }
    }
}

fn lock(counts: &Mutex<Sample>) -> MutexGuard<'_, Sample> {
    counts.lock().expect("the lock is held only to copy")
}
