//! The map from words to counts: ours, fed in batches, and std's and hashbrown's to compare with.

use std::sync::Arc;

use compact_str::CompactString;
use dysect::kind::TableKind;
use dysect::{ConcurrentMap, DefaultHashBuilder, Error, Map};

/// A key. Up to 24 bytes lie in the slot itself, so that nearly every word and most trigrams cost
/// no allocation, and no second cache miss when the table compares or moves them.
pub type Word = CompactString;

/// A table of counts.
pub trait Counter {
    /// Counts one occurrence, at the latest by the next `flush`. A word that was counted before
    /// causes no allocation.
    fn add(&mut self, word: &str);

    /// Counts whatever `add` has put off.
    fn flush(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// The number of different words.
    fn distinct(&self) -> usize;

    /// The size of the table, if it tells.
    fn table_bytes(&self) -> Option<usize>;

    /// Every word with its count, in no particular order.
    fn into_counts(self) -> impl Iterator<Item = (Word, u64)>;
}

/// An owned key is free while it is inline. For a longer word, a lookup by reference comes first,
/// and saves the allocation if the word is known.
fn is_long(word: &str) -> bool {
    word.len() > size_of::<Word>()
}

/// Words that are handed over together, so that the map can overlap their cache misses.
#[derive(Clone, Default)]
struct Batch(Vec<Word>);

impl Batch {
    /// Takes `word`, unless it is long and `count_known` has counted it.
    #[inline]
    fn add(&mut self, word: &str, count_known: impl FnOnce() -> Option<()>) {
        if !is_long(word) || count_known().is_none() {
            self.0.push(Word::new(word));
        }
    }

    fn drain(&mut self) -> impl Iterator<Item = (Word, u64)> {
        self.0.drain(..).map(|word| (word, 1))
    }
}

/// A map of one thread, and its batch.
pub struct Batched<Kind: TableKind> {
    counts: Map<Word, u64, DefaultHashBuilder, Kind>,
    batch: Batch,
}

impl<Kind: TableKind> Default for Batched<Kind> {
    fn default() -> Self {
        Self { counts: Map::default(), batch: Batch::default() }
    }
}

impl<Kind: TableKind> Counter for Batched<Kind> {
    #[inline]
    fn add(&mut self, word: &str) {
        self.batch.add(word, || self.counts.get_mut(word).map(|count| *count += 1));
    }

    fn flush(&mut self) -> Result<(), Error> {
        Ok(self.counts.checked_extend_with(self.batch.drain(), |count, more| *count += more)?)
    }

    fn distinct(&self) -> usize {
        self.counts.len()
    }

    fn table_bytes(&self) -> Option<usize> {
        Some(self.counts.allocation_size())
    }

    fn into_counts(self) -> impl Iterator<Item = (Word, u64)> {
        self.counts.into_iter()
    }
}

/// One thread's batch, and the map that all clones count in.
#[derive(Clone, Default)]
pub struct Shared {
    counts: Arc<ConcurrentMap<Word, u64>>,
    batch: Batch,
}

impl Counter for Shared {
    #[inline]
    fn add(&mut self, word: &str) {
        self.batch.add(word, || self.counts.update(word, |_, count| *count += 1));
    }

    fn flush(&mut self) -> Result<(), Error> {
        Ok(self.counts.checked_extend_with(self.batch.drain(), |count, more| *count += more)?)
    }

    fn distinct(&self) -> usize {
        self.counts.len()
    }

    fn table_bytes(&self) -> Option<usize> {
        Some(self.counts.allocation_size())
    }

    fn into_counts(self) -> impl Iterator<Item = (Word, u64)> {
        Arc::unwrap_or_clone(self.counts).into_iter()
    }
}

impl Counter for std::collections::HashMap<Word, u64> {
    #[inline]
    fn add(&mut self, word: &str) {
        // `entry` hashes once, but needs an owned key.
        if is_long(word)
            && let Some(count) = self.get_mut(word)
        {
            *count += 1;
        } else {
            *self.entry(Word::new(word)).or_default() += 1;
        }
    }

    fn distinct(&self) -> usize {
        self.len()
    }

    fn table_bytes(&self) -> Option<usize> {
        None
    }

    fn into_counts(self) -> impl Iterator<Item = (Word, u64)> {
        self.into_iter()
    }
}

impl Counter for hashbrown::HashMap<Word, u64> {
    #[inline]
    fn add(&mut self, word: &str) {
        let entry = self.raw_entry_mut().from_key(word);
        *entry.or_insert_with(|| (Word::new(word), 0)).1 += 1;
    }

    fn distinct(&self) -> usize {
        self.len()
    }

    fn table_bytes(&self) -> Option<usize> {
        Some(self.allocation_size())
    }

    fn into_counts(self) -> impl Iterator<Item = (Word, u64)> {
        self.into_iter()
    }
}
