//! The readings as Markdown tables, with a column for each cache.

use dysect::vmem::ByteSize;

use crate::common::{markdown, processor, spell_runs};
use crate::contender::Contender;
use crate::work::{BATCH, LARGE, PHASES, STEPS};
use crate::{Flags, Group, Job, Readings, shed};

pub const MIB: f64 = (1 << 20) as f64;

/// The cell is empty if there is no figure, as for the hits of a cache that stored nothing.
fn cell(figure: f64, decimals: usize) -> String {
    if figure.is_finite() { format!("{figure:.decimals$}") } else { String::new() }
}

struct Table<'a> {
    flags: &'a Flags,
    caches: Vec<Contender>,
    rows: Vec<Vec<String>>,
}

impl Table<'_> {
    fn row(&mut self, title: &str, decimals: usize, figure: impl Fn(Contender) -> f64) {
        let cells = self.caches.iter().map(|&cache| cell(figure(cache), decimals));
        let ratio = cell(figure(Contender::Dysect) / figure(Contender::QuickCache), 2);
        self.rows.push([title.to_owned()].into_iter().chain(cells).chain([ratio]).collect());
    }

    /// Adds the rows of the resident size and of the payload.
    fn shares(&mut self, readings: &Readings, job: Job) {
        let limit = self.flags.limit as f64;
        for (name, title) in [("resident", "Resident size"), ("payload", "Keys and values")] {
            let share = |cache: Contender| 100.0 * readings.median(job, cache, name) / limit;
            self.row(&format!("{title}, % of the limit"), 1, share);
        }
    }

    /// Lays out the rows so far, if there are any.
    fn finish(&mut self, heading: &str) -> String {
        let caches = self.caches.iter().map(|cache| cache.label());
        let header = [heading].into_iter().chain(caches).chain(["ByteMap / quick_cache"]);
        match std::mem::take(&mut self.rows) {
            rows if rows.is_empty() => String::new(),
            rows => format!("\n{}", markdown::table(&Vec::from_iter(header), &rows)),
        }
    }
}

/// The table of the group `shed`, with a row for each size of value.
fn shedding(readings: &Readings) -> String {
    let header = [
        "ByteMap, down to a quarter of its limit",
        "Freed, MiB/s",
        "Hot set kept, %",
        "Longest read meanwhile, µs",
    ];
    let row = |sizes: usize| {
        let figure = |has_reader: bool, name: &str| {
            readings.median(Job::Shed { sizes, has_reader }, Contender::Dysect, name)
        };
        vec![
            format!("Values of {}", shed::SIZES[sizes].1),
            cell(figure(false, "freed") / MIB, 0),
            cell(figure(false, "survived"), 1),
            cell(figure(true, "longest") / 1e3, 0),
        ]
    };
    markdown::table(&header, &Vec::from_iter((0..shed::SIZES.len()).map(row)))
}

pub fn render(flags: &Flags, readings: &Readings) -> String {
    let is_timed = flags.groups.iter().any(|group| ![Group::Shift, Group::Misses].contains(group));
    let (limit, runs) =
        (ByteSize(flags.limit as u64), spell_runs(if is_timed { flags.runs } else { 1 }));
    let mut text =
        format!("A limit of {limit}, keys of 10 to 60 bytes; {runs} on {}.\n", processor());
    let mut table = Table { flags, caches: flags.caches.clone(), rows: Vec::new() };

    for job in flags.jobs(Group::Shift) {
        let after = |cache: Contender, name: &str, phase: usize| {
            readings.median(job, cache, &format!("{name}{}", (phase + 1) * STEPS - 1)) / MIB
        };
        table.row("Peak resident size", 1, |cache| after(cache, "peak", PHASES.len() - 1));
        for (name, title) in [("resident", "Resident size"), ("payload", "Keys and values")] {
            for (phase, (_, sizes)) in PHASES.iter().enumerate() {
                let title = format!("{title} after values of {sizes}");
                table.row(&title, 1, |cache| after(cache, name, phase));
            }
        }
    }
    text += &table.finish("MiB, as sizes shift");

    if let [one, two] = flags.jobs(Group::Speed)[..] {
        for (name, title) in [("hit", "Hit"), ("insert", "Evicting insert")] {
            let time = |job: Job, cache: Contender| readings.median(job, cache, name);
            table.row(&format!("{title}, ns"), 0, |cache| time(one, cache));
            let title = format!("{title}s of two threads, over one's");
            table.row(&title, 2, |cache| time(one, cache) / time(two, cache));
        }
        let figure = |cache: Contender, name: &str| readings.median(one, cache, name);
        let title = format!("Hit in a batch of {BATCH} (peers: a loop), ns");
        table.row(&title, 0, |cache| figure(cache, "batched-hit"));
        table.row("The slowest insert in 10,000, µs", 1, |cache| {
            figure(cache, "slow-insert") / 1e3
        });
        table.shares(readings, one);
    }
    text += &table.finish("Values of 20 to 500 B");

    if let [wide, narrow, mixed] = flags.jobs(Group::Large)[..] {
        let time = |job: Job, name| move |cache| readings.median(job, cache, name) / 1e3;
        table.row("Hit, µs", 1, time(wide, "hit"));
        table.row("Evicting insert, µs", 1, time(wide, "insert"));
        table.shares(readings, wide);
        table.row(&format!("Evicting insert of {}, µs", LARGE[1].1), 1, time(narrow, "insert"));
        let title = "Hit on 200 B beside 2 MB values, 99th percentile, µs";
        table.row(title, 2, time(mixed, "slow-hit"));
    }
    text += &table.finish(&format!("Values of {}", LARGE[0].1));

    if flags.groups.contains(&Group::Shed) {
        text += &format!("\n{}", shedding(readings));
    }

    if flags.groups.contains(&Group::Misses) {
        text += &misses(flags, readings);
    }
    text
}

/// The tables of the group `misses`.
fn misses(flags: &Flags, readings: &Readings) -> String {
    let mut table = Table { flags, caches: flags.caches_with_lru(), rows: Vec::new() };
    let (workloads, mut text) = (flags.workloads(), String::new());
    let figure = |workload: usize, by_entries: bool, name: &'static str| {
        let job = Job::Misses { workload, quarters: 4, by_entries };
        move |cache: Contender| readings.median(job, cache, name)
    };
    let with_sizes = |are_wide: bool| {
        workloads.iter().enumerate().filter(move |(_, each)| each.has_wide_sizes == are_wide)
    };
    let resident = |index: usize, cache: Contender| {
        100.0 * figure(index, false, "resident")(cache) / workloads[index].limit as f64
    };

    with_sizes(false)
        .for_each(|(index, each)| table.row(&each.title(), 2, figure(index, false, "misses")));
    table.row("The largest resident size, % of the limit", 0, |cache| {
        with_sizes(false).map(|(index, _)| resident(index, cache)).fold(0.0, f64::max)
    });
    text += &table.finish("Misses in the same memory, %");

    with_sizes(false)
        .for_each(|(index, each)| table.row(&each.title(), 2, figure(index, true, "misses")));
    text += &table.finish("Misses with room for as many entries, %");

    for (index, each) in with_sizes(true) {
        for (name, what) in [("misses", "requests"), ("missed-bytes", "bytes")] {
            table.row(
                &format!("{}: missed {what}, %", each.title()),
                2,
                figure(index, false, name),
            );
        }
        table.row("Resident size, % of the limit", 0, |cache| resident(index, cache));
    }
    text + &table.finish("Values of 100 B to 1 MB")
}
