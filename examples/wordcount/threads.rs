//! Counts one text on several threads. They take turns at reading a stretch of it, and each splits
//! and counts its own.

use std::io::Read;
use std::mem;
use std::sync::{Mutex, mpsc};
use std::thread::{self, Scope, ScopedJoinHandle};

use anyhow::{Context, Result};
use dysect::vmem::Buffer;

use crate::Job;
use crate::OUT_OF_MEMORY;
use crate::counter::Counter;
use crate::decode::Text;
use crate::words::{Ngrams, Splitter, is_break};

/// The stack of a thread, which counts towards a limit on data. Counting does not recurse.
const STACK_BYTES: usize = 512 << 10;

/// More than a new thread takes beside its stack: a stack for signals, and the start of its heap.
const START_BYTES: usize = 256 << 10;

/// Cuts a text into stretches of whole words.
struct Stretches<'a, R> {
    text: &'a mut Text<R>,
    /// What has been read past the last break.
    ahead: String,
    /// The words that come before the next stretch.
    before: Ngrams,
    splitter: Splitter,
    has_failed: bool,
}

impl<R: Read> Stretches<'_, R> {
    /// The next stretch, and a window that holds the words before it.
    fn next(&mut self) -> Result<Option<(String, Ngrams)>> {
        let mut stretch = mem::take(&mut self.ahead);
        while !self.has_failed
            && let Some(piece) = self.text.next_piece().inspect_err(|_| self.has_failed = true)?
        {
            let cut = piece.text.rfind(is_break);
            let (whole, rest) = piece.text.split_at(cut.unwrap_or(piece.text.len()));
            stretch.push_str(whole);
            if cut.is_some() {
                self.ahead.push_str(rest);
                break;
            }
        }
        if stretch.is_empty() && self.ahead.is_empty() {
            return Ok(None);
        }
        let window = self.before.clone();
        let mut end = last_words(&stretch, window.n() - 1).to_owned();
        self.splitter.split(&mut end, true, |word| _ = self.before.push(word));
        Ok(Some((stretch, window)))
    }
}

/// An end of `text` that has at least `count` whole words, or else all of it.
fn last_words(text: &str, count: usize) -> &str {
    let starts_a_word =
        |(at, gap): &(usize, &str)| text[at + gap.len()..].starts_with(char::is_alphabetic);
    let starts = text.rmatch_indices(is_break).filter(starts_a_word).map(|(at, _)| at);
    &text[std::iter::once(text.len()).chain(starts).nth(count).unwrap_or(0)..]
}

/// Adds one text to `counter`, and returns how many words it has.
pub fn count<C: Counter + Clone + Send>(job: Job<'_>, counter: &mut C) -> Result<u64> {
    let Job { options, text, progress, cannot_read } = job;
    let stretches = Mutex::new(Stretches {
        text,
        ahead: String::new(),
        before: Ngrams::new(options.ngram),
        splitter: Splitter::default(),
        has_failed: false,
    });
    let work = |mut counter: C| -> Result<u64> {
        let mut splitter = Splitter::default();
        let mut words = 0;
        let next = || stretches.lock().expect("no thread panics").next();
        while let Some((mut stretch, mut ngrams)) = next().with_context(|| cannot_read.clone())? {
            words += crate::add_words(
                &mut counter,
                &mut ngrams,
                &mut splitter,
                &mut stretch,
                true,
                progress,
            )?;
        }
        Ok(words)
    };
    thread::scope(|scope| {
        // The threads wait for this lock, so that none takes the memory that another starts in.
        let mut unread = stretches.lock().expect("no thread panics");
        let mut threads = Vec::new();
        for _ in 0..options.threads {
            let counter = counter.clone();
            let thread = start(scope, move || work(counter))
                .inspect_err(|_| unread.has_failed = true)
                .context("cannot start a thread; lower --threads")?;
            threads.push(thread);
        }
        drop(unread);

        let mut words = 0;
        for thread in threads {
            words += thread.join().expect("no thread panics")?;
        }
        Ok(words)
    })
}

/// Starts a thread, and waits until it runs. Rust aborts if a new thread is refused its stack for
/// signals, so this first checks that there is room.
fn start<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> Result<u64> + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, Result<u64>>> {
    Buffer::new().resize(STACK_BYTES + START_BYTES).context(OUT_OF_MEMORY)?;
    let (running, wait_until_running) = mpsc::sync_channel(1);
    let thread = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || {
        running.send(())?;
        work()
    })?;
    wait_until_running.recv()?;
    Ok(thread)
}
