//! Counts one text on several threads. They take turns at reading a stretch of it, and each splits
//! and counts its own.

use std::io::Read;
use std::mem;
use std::sync::Mutex;
use std::thread;

use anyhow::{Context, Result};

use crate::Job;
use crate::counter::Counter;
use crate::decode::Text;
use crate::words::{Ngrams, Splitter, is_break};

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
        let start = |counter: C| thread::Builder::new().spawn_scoped(scope, move || work(counter));
        let threads: Result<Vec<_>, _> =
            (0..options.threads).map(|_| start(counter.clone())).collect();
        let threads = threads.context("cannot start a thread; lower --threads")?;
        let mut words = 0;
        for thread in threads {
            words += thread.join().expect("no thread panics")?;
        }
        Ok(words)
    })
}
