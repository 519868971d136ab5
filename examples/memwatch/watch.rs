//! Collects samples, from our own child processes or from any process, and shows how far it is.

use std::io::{self, BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use console::Term;
use dysect::vmem::Usage;

use crate::chart::{self, Canvas};
use crate::cli::{self, bytes};
use crate::contender::Contender;
use crate::options::Options;
use crate::run::{Recording, Run, Sample};

/// The least time between two frames of the live chart.
const FRAME: Duration = Duration::from_millis(250);

/// Grows the tables one after another, so that they do not compete for processors or memory.
pub fn tables(options: &Options) -> Result<Recording> {
    let tables = options.tables();
    let total = options.entries.saturating_mul(tables.len() as u64);
    let template = "{prefix:22} [{wide_bar:.cyan}] {percent:>3}% {msg:>17}";
    let progress = cli::progress(Some(total), template);
    let mut runs = Vec::new();
    for (done, &table) in tables.iter().enumerate() {
        progress.set_prefix(format!("{}/{} {}", done + 1, tables.len(), table.label()));
        let samples = grow_in_child(table, |sample| {
            progress.set_position(done as u64 * options.entries + sample.inserts);
            progress.set_message(format!("{} resident", bytes(sample.resident)));
        })
        .context(table.label())?;
        let ceiling = options.ceiling(table).map(|bytes| bytes as u64);
        runs.push(Run { label: table.label().into(), ceiling, samples });
    }
    Ok(Recording { runs, inserts: Some(options.entries) })
}

fn grow_in_child(table: Contender, show: impl Fn(&Sample)) -> Result<Vec<Sample>> {
    let name = table.to_possible_value().expect("every table has a name");
    let mut child = Command::new(env::current_exe().context("cannot find this program's file")?)
        .args(["--child", name.get_name()])
        .args(env::args_os().skip(1))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .context("cannot start a child process")?;
    let samples: Result<Vec<Sample>> = BufReader::new(child.stdout.take().expect("it is piped"))
        .lines()
        .map(|line| line?.parse().inspect(&show))
        .collect();

    let ending = child.wait_with_output()?;
    if !ending.status.success() {
        let complaint = String::from_utf8_lossy(&ending.stderr);
        let complaint = complaint.trim().lines().next();
        if let Some(own) = complaint.and_then(|line| line.strip_prefix("memwatch: ")) {
            bail!("{own}");
        }
        let cause = complaint.map_or_else(|| ending.status.to_string(), String::from);
        bail!("its process died ({cause}); if memory ran out, ask for fewer --entries");
    }
    samples
}

/// Samples a process until it ends, the duration is over, or the user interrupts.
pub fn process(pid: u32, options: &Options) -> Result<Recording> {
    let Options { interval, duration, limit, .. } = *options;
    let mut usage = match Usage::of(pid) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            bail!("no running process has the id {pid}; find one with ps or pgrep")
        }
        other => other?,
    };
    let (interrupt, interrupted) = mpsc::channel();
    ctrlc::set_handler(move || _ = interrupt.send(())).context("cannot catch Ctrl-C")?;

    let ceiling = limit.map(|bytes| bytes as u64);
    let run = Run { label: process_label(pid), ceiling, samples: Vec::new() };
    let mut recording = Recording { runs: vec![run], inserts: None };
    let mut live = LiveChart { term: Term::buffered_stderr(), lines: 0 };
    let start = Instant::now();
    let mut next_frame = Duration::ZERO;
    loop {
        let (time, Usage { resident, peak, .. }) = (start.elapsed(), usage);
        recording.runs[0].samples.push(Sample { time, resident, peak, ..Sample::default() });
        if time >= next_frame {
            live.show(&recording)?;
            next_frame = time + FRAME;
        }

        let left = duration.map_or(Duration::MAX, |duration| duration.saturating_sub(time));
        if left.is_zero() || interrupted.recv_timeout(interval.min(left)).is_ok() {
            return Ok(recording);
        }
        match Usage::of(pid) {
            Ok(next) => usage = next,
            Err(error) => {
                drop(live);
                cli::note(&match error.kind() {
                    io::ErrorKind::NotFound => format!("memwatch: process {pid} has ended"),
                    _ => format!("memwatch: {error}"),
                });
                return Ok(recording);
            }
        }
    }
}

/// The chart so far, drawn over and over in the same place, and erased when dropped.
struct LiveChart {
    term: Term,
    lines: usize,
}

impl LiveChart {
    fn show(&mut self, recording: &Recording) -> io::Result<()> {
        if !self.term.is_term() || console::is_dumb() {
            return Ok(());
        }
        let chart = chart::draw(recording, Canvas::fitting(&self.term, 1));
        let now = bytes(recording.runs[0].last().resident);
        let frame = format!("{chart}\n{now} now; Ctrl-C stops");
        self.erase()?;
        self.lines = frame.lines().count();
        self.term.write_line(&frame)?;
        self.term.flush()
    }

    fn erase(&self) -> io::Result<()> {
        if self.lines == 0 {
            return Ok(());
        }
        // The terminal echoes `^C` on the line below the frame.
        self.term.clear_line()?;
        self.term.clear_last_lines(self.lines)
    }
}

impl Drop for LiveChart {
    fn drop(&mut self) {
        let _ = self.erase().and_then(|()| self.term.flush());
    }
}

fn process_label(pid: u32) -> String {
    let Ok(name) = fs::read(format!("/proc/{pid}/comm")) else { return format!("process {pid}") };
    // A process chooses its own name, which must not break a terminal or a CSV file.
    let name = String::from_utf8_lossy(&name);
    format!("{} ({pid})", name.trim().replace(|c: char| c.is_control() || ",\"".contains(c), "_"))
}
