//! The readings as Markdown tables, with a column for each cache.

use dysect::vmem::ByteSize;

use crate::common::{markdown, processor, spell_runs};
use crate::contender::Contender;
use crate::work::{PHASES, STEPS};
use crate::{Flags, Group, Job, Readings, SKEWS};

pub const MIB: f64 = (1 << 20) as f64;

struct Table<'a> {
    flags: &'a Flags,
    rows: Vec<Vec<String>>,
}

impl Table<'_> {
    fn row(&mut self, title: &str, decimals: usize, figure: impl Fn(Contender) -> f64) {
        let cells = self.flags.caches.iter().map(|&cache| format!("{:.decimals$}", figure(cache)));
        let ratio = figure(Contender::Dysect) / figure(Contender::QuickCache);
        let ratio = if ratio.is_finite() { format!("{ratio:.2}") } else { String::new() };
        self.rows.push([title.to_owned()].into_iter().chain(cells).chain([ratio]).collect());
    }

    /// Lays out the rows so far, if there are any.
    fn finish(&mut self, heading: &str) -> String {
        let caches = self.flags.caches.iter().map(|cache| cache.label());
        let header = [heading].into_iter().chain(caches).chain(["ByteMap / quick_cache"]);
        match std::mem::take(&mut self.rows) {
            rows if rows.is_empty() => String::new(),
            rows => format!("\n{}", markdown::table(&Vec::from_iter(header), &rows)),
        }
    }
}

pub fn render(flags: &Flags, readings: &Readings) -> String {
    let (limit, runs) = (ByteSize(flags.limit as u64), spell_runs(flags.runs));
    let mut text =
        format!("A limit of {limit}, keys of 10 to 60 bytes; {runs} on {}.\n", processor());
    let mut table = Table { flags, rows: Vec::new() };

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
        table.row("The slowest insert in 10,000, µs", 1, |cache| {
            figure(cache, "slow-insert") / 1e3
        });
        for (name, title) in [("resident", "Resident size"), ("payload", "Keys and values")] {
            let share = |cache: Contender| 100.0 * figure(cache, name) / flags.limit as f64;
            table.row(&format!("{title}, % of the limit"), 1, share);
        }
    }
    text += &table.finish("Values of 20 to 500 B");

    for job in flags.jobs(Group::Misses) {
        let requests = match job {
            Job::Trace { index } => {
                flags.trace[index].0.file_stem().unwrap_or_default().display().to_string()
            }
            Job::Zipf { skew } => format!("Zipf {:.1}", SKEWS[skew]),
            _ => continue,
        };
        let title = format!("{requests} in {}", ByteSize(flags.limit_for(job) as u64));
        table.row(&format!("{title}: misses, %"), 2, |cache| readings.median(job, cache, "misses"));
        let resident = |cache: Contender| readings.median(job, cache, "resident") / MIB;
        table.row(&format!("{title}: resident MiB"), 1, resident);
    }
    text + &table.finish("Requests")
}
