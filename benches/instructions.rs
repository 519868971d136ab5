//! Counts the instructions of an insert, a hit and a miss with callgrind, beside hashbrown's.
//! Unlike a time, the count is the same on a busy machine.

mod common;

use std::process::{Command, ExitCode};

use clap::{Parser, ValueEnum};
use common::keys::{Key, Lookups, sequence};
use common::subject::Subject;
use common::{Result, markdown, parse_count, spell_count, spelling};

/// Counts instructions with callgrind, which must be installed.
#[derive(Parser)]
struct Flags {
    /// The entries that each map grows to, and the lookups of each kind
    #[arg(long, default_value = "1M", value_parser = parse_count)]
    entries: usize,
    /// The maps to count
    #[arg(long, value_delimiter = ',', default_value = "dysect,hashbrown")]
    maps: Vec<Contender>,
    /// The key types to count
    #[arg(long, value_delimiter = ',', default_value = "u64,string")]
    keys: Vec<KeyType>,
    /// Do the work of the first map and key type, as the process that callgrind watches
    #[arg(long, hide = true)]
    watched: bool,
    /// Passed by cargo
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Contender {
    Dysect,
    Hashbrown,
}

#[derive(Clone, Copy, ValueEnum)]
enum KeyType {
    U64,
    String,
}

const OPERATIONS: [&str; 3] = ["Insert", "Hit", "Miss"];

/// Callgrind counts only inside this function, and writes a file each time that it returns.
#[inline(never)]
fn counted(work: &mut dyn FnMut()) {
    std::hint::black_box(work)();
    // Keeps the call above from becoming a jump, which would never return here.
    std::hint::black_box(());
}

/// Does each of [`OPERATIONS`] in turn.
fn work<K: Key, M: Subject<K>>(mut map: M, entries: usize) {
    let mut keys = sequence::<K>(0..entries);
    counted(&mut || map.put_each(std::mem::take(&mut keys).into_iter()));
    for lookups in [Lookups::hits(entries, 0..entries), Lookups::misses(entries, 0..entries)] {
        counted(&mut || assert_eq!(map.find_each(&lookups.keys), lookups.expected));
    }
}

fn watched<K: Key>(contender: Contender, entries: usize) -> Result<()> {
    match contender {
        Contender::Dysect => work::<K, _>(dysect::HashMap::builder().seed(1).build()?, entries),
        Contender::Hashbrown => work::<K, _>(hashbrown::HashMap::new(), entries),
    }
    Ok(())
}

/// The instructions for each of [`OPERATIONS`].
fn count(contender: Contender, key: KeyType, entries: usize) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir()?;
    let output = Command::new("valgrind")
        .current_dir(&folder)
        .args(["--tool=callgrind", "--callgrind-out-file=counts"])
        .args(["--toggle-collect=instructions::counted", "--dump-after=instructions::counted"])
        .arg(std::env::current_exe()?)
        .args(["--bench", "--watched", "--entries", &entries.to_string()])
        .args(["--maps", &spelling(&contender), "--keys", &spelling(&key)])
        .output()
        .map_err(|error| format!("cannot run valgrind: {error}; install it"))?;
    if !output.status.success() {
        return Err(format!("valgrind failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    let each = |dump: usize| -> Result<f64> {
        let report = std::fs::read_to_string(folder.path().join(format!("counts.{dump}")))?;
        let total = report.lines().find_map(|line| line.strip_prefix("totals: "));
        Ok(total.ok_or("callgrind wrote no total")?.parse::<f64>()? / entries as f64)
    };
    (1..=OPERATIONS.len()).map(each).collect()
}

fn run(flags: &Flags) -> Result<()> {
    if flags.watched {
        return match flags.keys[0] {
            KeyType::U64 => watched::<u64>(flags.maps[0], flags.entries),
            KeyType::String => watched::<String>(flags.maps[0], flags.entries),
        };
    }
    let mut rows = Vec::new();
    for &key in &flags.keys {
        for &contender in &flags.maps {
            let counts = count(contender, key, flags.entries)?;
            let cells = counts.iter().map(|count| format!("{count:.1}"));
            rows.push([spelling(&key), spelling(&contender)].into_iter().chain(cells).collect());
        }
    }
    println!("Instructions for each operation, with {} entries\n", spell_count(flags.entries));
    print!("{}", markdown::table(&[&["Key", "Map"][..], &OPERATIONS].concat(), &rows));
    Ok(())
}

fn main() -> ExitCode {
    common::launch("instructions", run)
}
