//! A save and a load of a full `ByteMap` beside the plain work that they stand for, as a Markdown
//! table. Each figure is the median of the rounds.

mod common;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::thread;
use std::time::{Duration, Instant};

use clap::Parser;
use common::entries::{USUAL, value, with_key};
use common::keys::scramble;
use common::{Result, markdown, median, parse_count, parse_size, processor, spell_runs};
use dysect::ByteMap;
use dysect::vmem::ByteSize;

/// Measures ByteMap::save and ByteMap::load.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench snapshots --")]
struct Flags {
    /// The limit of the map
    #[arg(long, default_value = "1GiB", value_parser = parse_size)]
    limit: usize,
    /// Rounds to take the median of
    #[arg(long, default_value = "5", value_parser = parse_count)]
    runs: usize,
    /// A folder on the disk to measure. Give the whole path
    #[arg(long, default_value = env!("CARGO_TARGET_TMPDIR"))]
    folder: PathBuf,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

const ROWS: [&str; 7] = [
    "A save, and writing and syncing as many bytes, s",
    "A load, and inserting the entries one by one, s",
    "The longest call of another thread, with a save and with none, ms",
    "The same, with a save and with a save of another map, ms",
    "Its slowest call in 10,000, with a save and with none, µs",
    "The most of the file in the page cache in a save, MiB",
    "The same in a load, MiB",
];

fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = Instant::now();
    work().map(|_| start.elapsed().as_secs_f64())
}

/// Runs `work` on another thread, and `watch` again and again on this one until that is done.
fn beside(work: impl FnOnce() -> Result<()> + Send, mut watch: impl FnMut()) -> Result<()> {
    thread::scope(|scope| {
        let worker = scope.spawn(|| work().map_err(|error| error.to_string()));
        while !worker.is_finished() {
            watch();
        }
        Ok(worker.join().expect("the work does not panic")?)
    })
}

fn insert(map: &ByteMap, id: u64) -> std::result::Result<(), dysect::Error> {
    with_key(id, |key| map.insert(key, value(id, &USUAL)))
}

fn write_plainly(path: &Path, bytes: u64) -> Result<()> {
    let (mut file, block) = (File::create(path)?, vec![7; 1 << 20]);
    for start in (0..bytes).step_by(block.len()) {
        file.write_all(&block[..(bytes - start).min(block.len() as u64) as usize])?;
    }
    Ok(file.sync_all()?)
}

/// The longest call, and the slowest in 10,000, of a thread that reads and overwrites during
/// `work`.
fn waits(
    map: &ByteMap,
    entries: u64,
    work: impl FnOnce() -> Result<()> + Send,
) -> Result<[f64; 2]> {
    // Written to first, so that its page faults are no part of a call.
    let (mut times, mut found) = (vec![Duration::MAX; 1 << 24], Vec::new());
    times.clear();
    beside(work, || {
        let (id, start) = (scramble(times.len() as u64) % entries, Instant::now());
        match times.len() % 10 {
            0 => insert(map, id).expect("a value of the same size is taken"),
            _ => assert!(with_key(id, |key| map.get_into(key, &mut found))),
        }
        times.push(start.elapsed());
    })?;
    times.sort_unstable();
    let slow = |rank: usize| times.iter().rev().nth(rank).map_or(0.0, Duration::as_secs_f64);
    Ok([slow(0) * 1e3, slow(times.len() / 10_000) * 1e6])
}

fn most_cached(folder: &Path, work: impl FnOnce() -> Result<()> + Send) -> Result<f64> {
    let mut most = 0;
    beside(work, || most = most.max(dysect_testkit::cached_bytes(folder)))?;
    Ok(most as f64 / f64::from(1 << 20))
}

/// One figure for each row, and what it is set against.
fn round(limit: usize, folder: &Path) -> Result<[[f64; 2]; ROWS.len()]> {
    let (path, plain) = (folder.join("snapshot"), folder.join("plain"));
    let (map, mut entries) = (ByteMap::with_limit(limit)?, 0);
    let inserts = seconds(|| {
        entries = (0..).take_while(|&id| insert(&map, id).is_ok()).count() as u64;
        Ok(())
    })?;
    let save = || Ok(map.save(&path).map(drop)?);
    let saving = seconds(save)?;
    let bytes = path.metadata()?.len();
    let writing = seconds(|| write_plainly(&plain, bytes))?;
    [&path, &plain].into_iter().try_for_each(fs::remove_file)?;

    let start = Instant::now();
    let with_save = waits(&map, entries, save)?;
    let as_long = start.elapsed();
    let with_none = waits(&map, entries, || Ok(()).map(|()| thread::sleep(as_long)))?;
    // What the disk's work costs a thread that shares no lock with the save.
    let other = ByteMap::with_limit(limit)?;
    other.load(&path)?;
    let with_other = waits(&map, entries, || Ok(other.save(&plain).map(drop)?))?;
    drop(other);
    [&path, &plain].into_iter().try_for_each(fs::remove_file)?;
    let cached_in_save = most_cached(folder, save)?;
    drop(map);

    let load = |map: &ByteMap| match map.load(&path)? == entries {
        true => Ok(()),
        false => Err("the load is not whole".into()),
    };
    let loading = ByteMap::with_limit(limit).map(|map| seconds(|| load(&map)))??;
    let cached_in_load = most_cached(folder, || load(&ByteMap::with_limit(limit)?))?;
    fs::remove_file(&path)?;
    Ok([
        [saving, writing],
        [loading, inserts],
        [with_save[0], with_none[0]],
        [with_save[0], with_other[0]],
        [with_save[1], with_none[1]],
        [cached_in_save, f64::NAN],
        [cached_in_load, f64::NAN],
    ])
}

fn run(flags: &Flags) -> Result<()> {
    let folder = tempfile::tempdir_in(&flags.folder)?;
    let rounds: Vec<_> =
        (0..flags.runs).map(|_| round(flags.limit, folder.path())).collect::<Result<_>>()?;
    let row = |(index, title): (usize, &str)| {
        let figure = |column: usize| median(rounds.iter().map(|round| round[index][column]));
        let [ours, other] = [0, 1].map(|column| figure(column).unwrap_or(f64::NAN));
        let cell =
            |figure: f64| if figure.is_finite() { format!("{figure:.2}") } else { String::new() };
        vec![title.to_owned(), cell(ours), cell(other), cell(ours / other)]
    };
    let (limit, runs) = (ByteSize(flags.limit as u64), spell_runs(flags.runs));
    println!("A full store of {limit}, values of 20 to 500 bytes; {runs} on {}.\n", processor());
    let rows = Vec::from_iter(ROWS.into_iter().enumerate().map(row));
    print!("{}", markdown::table(&["Work", "Snapshot", "Other", "Ratio"], &rows));
    Ok(())
}

fn main() -> ExitCode {
    common::launch("snapshots", run)
}
