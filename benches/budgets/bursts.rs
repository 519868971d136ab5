//! A heap that grows at once beside full caches. Each run has a process of its own.

use std::hint::black_box;
use std::time::Duration;
use std::{fs, thread};

use dysect::vmem::{ByteSize, Usage};
use dysect::{Budget, ByteMap};

use crate::common::race::row;
use crate::common::threads::beside;
use crate::common::{Result, median, readings_of_child, timed};
use crate::{Flags, insert};

struct Burst {
    name: &'static str,
    /// The limit of the process and the size of the heap, over the limit in the flags.
    limit: usize,
    heap: f64,
    /// The size of a block, unless the heap is one.
    block: Option<usize>,
    caches: usize,
    has_tiny_entries: bool,
}

const USUAL: Burst = Burst {
    name: "in one block",
    limit: 1,
    heap: 0.625,
    block: None,
    caches: 1,
    has_tiny_entries: false,
};

const BURSTS: [Burst; 4] = [
    USUAL,
    Burst { name: "in blocks of 1,000 B", block: Some(1000), ..USUAL },
    Burst { name: "among 100 caches", limit: 4, heap: 2.0, caches: 100, ..USUAL },
    Burst {
        name: "among entries of 16 B",
        limit: 6,
        heap: 1300.0 / 256.0,
        has_tiny_entries: true,
        ..USUAL
    },
];

const UNTOUCHED_BLOCKS: usize = 1000;
const IDLE: Duration = Duration::from_secs(2);

impl Burst {
    fn bytes(&self, flags: &Flags) -> usize {
        (self.heap * flags.limit as f64) as usize
    }

    fn grow(&self, flags: &Flags) -> Vec<Vec<u8>> {
        let size = self.block.unwrap_or(self.bytes(flags));
        Vec::from_iter((0..self.bytes(flags) / size).map(|_| vec![1; size]))
    }
}

/// The share of a core that the watcher takes while this thread sleeps.
fn idle_watcher() -> Result<f64> {
    let tasks = fs::read_dir("/proc/self/task")?.flatten().map(|task| task.path());
    let is_it = |name: Vec<u8>| name.starts_with(b"dysect-watcher");
    let watcher = { tasks }.find(|task| fs::read(task.join("comm")).is_ok_and(is_it));
    let figures = watcher.ok_or("there is no watcher")?.join("schedstat");
    let nanoseconds = || -> Result<f64> {
        Ok(fs::read_to_string(&figures)?.split(' ').next().unwrap_or_default().parse()?)
    };
    thread::sleep(IDLE / 4);
    let before = nanoseconds()?;
    let ((), idle) = timed(1, || thread::sleep(IDLE));
    Ok((nanoseconds()? - before) / idle)
}

/// Prints the readings of one run. The kind after the last burst is an idle process.
pub fn run_child(flags: &Flags, kind: usize) -> Result<()> {
    let burst = BURSTS.get(kind).unwrap_or(&USUAL);
    if !flags.with_caches {
        println!("time {}", timed(1, || burst.grow(flags)).1);
        return Ok(());
    }
    let budget = Budget::for_process(burst.limit * flags.limit)?;
    let build = |_| Ok(ByteMap::builder().budget(budget.clone()).evict(true).build()?);
    let caches = (0..burst.caches).map(build).collect::<Result<Vec<_>>>()?;
    let write = |id: u64| match &caches[id as usize % caches.len()] {
        cache if burst.has_tiny_entries => _ = cache.insert(id.to_le_bytes(), [7; 8]),
        cache => insert(cache, id),
    };
    let is_filling = |id: &u64| {
        !id.is_multiple_of(10_000) || caches[0].stats().evicted < caches[0].len() as u64 / 16 + 1
    };
    let next = (0..).take_while(is_filling).map(write).count() as u64;
    if kind == BURSTS.len() {
        println!("payload {}", caches[0].stats().payload_bytes as f64 / budget.limit() as f64);
        println!("watcher {}", idle_watcher()?);
        let untouched = |_| Vec::<u8>::with_capacity(128 << 10);
        let _blocks = black_box(Vec::from_iter((0..UNTOUCHED_BLOCKS).map(untouched)));
        println!("beside {}", idle_watcher()?);
        return Ok(());
    }
    let (_heap, time) = beside(|turn| write(next + turn), || timed(1, || burst.grow(flags)));
    println!("time {time}\npeak {}", Usage::current()?.peak as f64 / budget.limit() as f64);
    Ok(())
}

pub fn rows(flags: &Flags) -> Result<Vec<Vec<String>>> {
    let (mut rows, mut readings) = (Vec::new(), Vec::new());
    let mut run = |kind: usize, with_caches: bool| -> Result<f64> {
        let own = ["--burst".into(), kind.to_string().into()];
        let flags = std::env::args_os().skip(1).chain(own);
        readings
            .extend(readings_of_child(flags.chain(with_caches.then(|| "--with-caches".into())))?);
        Ok(readings
            .iter()
            .rfind(|(name, _)| name == "time")
            .map_or(f64::NAN, |(_, time)| time / 1e6))
    };
    for (kind, burst) in BURSTS.iter().enumerate() {
        let rounds: Result<Vec<_>> =
            (0..flags.runs).map(|_| Ok([run(kind, true)?, run(kind, false)?])).collect();
        let [heap, limit] =
            [burst.bytes(flags), burst.limit * flags.limit].map(|it| ByteSize(it as u64));
        let title = format!("A sudden {heap} {}, in a full {limit} and alone, ms", burst.name);
        rows.push(row(&title, &rounds?));
    }
    (0..flags.runs).try_for_each(|_| run(BURSTS.len(), true).map(drop))?;
    let all = |wanted: &'static str| {
        readings.iter().filter(move |(name, _)| name == wanted).map(|reading| reading.1)
    };
    let shares = [
        ("The highest peak in those runs, % of the limit", all("peak").reduce(f64::max)),
        ("Keys and values beside a small heap, % of the limit", median(all("payload"))),
        ("The watcher of an idle process, % of a core", median(all("watcher"))),
        ("The same beside 1,000 untouched blocks of 128 KiB", median(all("beside"))),
    ];
    for (title, share) in shares {
        let percent = format!("{:.2}", 100.0 * share.unwrap_or(f64::NAN));
        rows.push(vec![title.into(), percent, String::new(), String::new()]);
    }
    Ok(rows)
}
