//! Counts the words of a text, or its runs of several words, in little more memory than they take.
//!
//! ```text
//! cargo run --release --example wordcount -- --top 10 README.md
//! ```

#[path = "../common/cli.rs"]
mod cli;
#[path = "../common/contender.rs"]
mod contender;
mod counter;
mod decode;
#[path = "../common/tables.rs"]
mod tables;
mod threads;
mod words;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use dysect::kind::TableKind;
use dysect::vmem::Usage;
use encoding_rs::Encoding;
use indicatif::{HumanCount, ProgressBar};

use contender::Contender;
use counter::{Batched, Counter, Shared, Word};
use decode::Text;
use dysect::vmem::ExitOnRefusal;
use tables::{Table, Visitor};
use words::{Ngrams, Splitter};

/// How the error starts if the table's own pages run out.
const OUT_OF_MEMORY: &str = "out of memory; allow it more, or count less text at once";

#[global_allocator]
static HEAP: ExitOnRefusal =
    ExitOnRefusal("wordcount: out of memory; allow it more, or count less text at once");

/// The list of rows grows by this many at a time. More saves calls to the allocator, and less
/// lowers the peak.
const ROWS_AT_ONCE: usize = 1 << 16;

/// Counts words, and prints `count<TAB>word` with the most frequent first.
///
/// A word is a run of letters with their combining marks, lower-cased and composed (NFC). Memory
/// figures go to standard error.
#[derive(Parser)]
#[command(name = "wordcount", version)]
struct Options {
    /// The texts to read; `-` is standard input
    #[arg(value_name = "FILE", default_value = "-")]
    files: Vec<PathBuf>,

    /// Print only the N most frequent
    #[arg(long, value_name = "N")]
    top: Option<usize>,

    /// Count runs of N consecutive words
    #[arg(long, value_name = "N", default_value = "1")]
    ngram: NonZeroUsize,

    /// The table to count in
    #[arg(long, value_name = "NAME", default_value = "vm-dysect", ignore_case = true)]
    table: Contender,

    /// How many threads count, in one ConcurrentMap
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,

    /// The encoding of texts that have no byte-order mark, such as latin1 or shift_jis
    #[arg(long, value_name = "NAME", default_value = "utf-8", value_parser = parse_encoding)]
    encoding: &'static Encoding,
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("not a known encoding; try utf-8, utf-16le, utf-16be, latin1 or shift_jis")
}

fn main() -> ExitCode {
    cli::run("wordcount", |options: &Options| match options.table {
        table if options.threads > 1 => {
            let is_default = matches!(table, Contender::Ours(Table::VmDysect));
            cli::require(is_default, "--threads does not go with another --table")?;
            run(options, Shared::default(), threads::count)
        }
        Contender::Ours(table) => table.visit(options),
        Contender::Std => run(options, std::collections::HashMap::new(), count),
        Contender::Hashbrown => run(options, hashbrown::HashMap::new(), count),
    })
}

impl Visitor for &Options {
    type Output = Result<()>;

    fn visit<Kind: TableKind>(self) -> Result<()> {
        run(self, Batched::<Kind>::default(), count)
    }
}

/// One text that is to be counted.
struct Job<'a> {
    options: &'a Options,
    text: &'a mut Text<Box<dyn Read + Send>>,
    progress: &'a ProgressBar,
    /// How the message of a failed read starts.
    cannot_read: String,
}

fn run<C: Counter>(
    options: &Options,
    mut counter: C,
    count: fn(Job<'_>, &mut C) -> Result<u64>,
) -> Result<()> {
    let progress = start_progress(&options.files)?;
    let mut words = 0;
    for path in &options.files {
        let input: Box<dyn Read + Send> = if is_standard_input(path) {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).with_context(|| cannot_read(path))?)
        };
        let mut text = Text::new(Box::new(progress.wrap_read(input)) as _, options.encoding);
        let job =
            Job { options, text: &mut text, progress: &progress, cannot_read: cannot_read(path) };
        words += count(job, &mut counter)?;
    }
    progress.finish_and_clear();

    // Read before sorting, whose memory is not the table's.
    let figures = figures(options, words, &counter);
    let mut output = BufWriter::new(io::stdout().lock());
    most_frequent(counter.into_counts(), options.top)
        .iter()
        .try_for_each(|(Reverse(count), word)| writeln!(output, "{count}\t{word}"))
        .and_then(|()| output.flush())
        .context("cannot write the counts")?;
    cli::note(&figures);
    Ok(())
}

/// Adds one text to `counter`, on this thread, and returns how many words it has.
fn count(job: Job<'_>, counter: &mut impl Counter) -> Result<u64> {
    let Job { options, text, progress, cannot_read } = job;
    let mut splitter = Splitter::default();
    let mut ngrams = Ngrams::new(options.ngram);
    let mut words = 0;
    while let Some(piece) = text.next_piece().with_context(|| cannot_read.clone())? {
        words +=
            add_words(counter, &mut ngrams, &mut splitter, piece.text, piece.is_last, progress)?;
    }
    Ok(words)
}

/// Counts the n-grams that end in a piece of text, and returns how many words do.
fn add_words(
    counter: &mut impl Counter,
    ngrams: &mut Ngrams,
    splitter: &mut Splitter,
    piece: &mut str,
    is_last: bool,
    progress: &ProgressBar,
) -> Result<u64> {
    let mut words = 0;
    splitter.split(piece, is_last, |word| {
        words += 1;
        if let Some(ngram) = ngrams.push(word) {
            counter.add(ngram);
        }
    });
    counter.flush().context(OUT_OF_MEMORY)?;
    if !progress.is_hidden() {
        progress.set_message(format!("{} distinct", HumanCount(counter.distinct() as u64)));
    }
    Ok(words)
}

/// Sizes up the inputs, so that a mistyped name fails now and not after the texts before it.
fn start_progress(files: &[PathBuf]) -> Result<ProgressBar> {
    let mut total = Some(0);
    for path in files {
        let mut length = None;
        if !is_standard_input(path) {
            let metadata = fs::metadata(path).with_context(|| cannot_read(path))?;
            ensure!(!metadata.is_dir(), "{}: it is a directory; name its files", cannot_read(path));
            length = metadata.is_file().then_some(metadata.len());
        }
        total = total.zip(length).map(|(total, length)| total + length);
    }
    if io::stdin().is_terminal() && files.iter().any(|path| is_standard_input(path)) {
        cli::note("wordcount: reading what you type; end with Ctrl-D");
        return Ok(ProgressBar::hidden());
    }
    let template = match total {
        Some(_) => "[{wide_bar:.cyan}] {bytes} of {total_bytes}, {msg}, {eta} left",
        None => "{bytes} read, {msg}, {elapsed}",
    };
    Ok(cli::progress(total, template))
}

fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn cannot_read(path: &Path) -> String {
    if is_standard_input(path) {
        "cannot read standard input".into()
    } else {
        format!("cannot read {}", path.display())
    }
}

/// Orders by falling count, and equal counts by their word, so that every table prints the same.
fn most_frequent(
    counts: impl Iterator<Item = (Word, u64)>,
    top: Option<usize>,
) -> Vec<(Reverse<u64>, Word)> {
    let top = top.unwrap_or(usize::MAX);
    // The root of the heap is the worst row so far, so only `top` rows are ever held.
    let mut best = BinaryHeap::new();
    for (word, count) in counts {
        let row = (Reverse(count), word);
        if best.len() < top {
            // A table of this crate frees its memory as it is emptied. A list that doubled, or had
            // its whole size from the start, would need room beside it.
            if best.len() == best.capacity() {
                best.reserve_exact(ROWS_AT_ONCE);
            }
            best.push(row);
        } else if let Some(mut worst) = best.peek_mut()
            && row < *worst
        {
            *worst = row;
        }
    }
    let mut rows = best.into_vec();
    rows.sort_unstable();
    rows
}

fn figures(options: &Options, words: u64, counter: &impl Counter) -> String {
    let distinct = counter.distinct() as u64;
    let mut text = format!("{} words, {} distinct", HumanCount(words), HumanCount(distinct));
    if options.ngram.get() > 1 {
        text += &format!(" {}-grams", options.ngram);
    }
    let payload = distinct * size_of::<(Word, u64)>() as u64;
    let label = if options.threads > 1 { "ConcurrentMap" } else { options.table.label() };
    text += &format!("\n{label}: payload {}", cli::bytes(payload));
    if let Some(table) = counter.table_bytes() {
        text += &format!(", table {}", cli::bytes(table as u64));
    }
    if let Ok(usage) = Usage::current() {
        text += &format!(", peak resident size {}", cli::bytes(usage.peak));
    }
    text
}
