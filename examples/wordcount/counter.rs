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

/// Collects words and hands them over together, so that the map can overlap their cache misses.
pub struct Batched<Kind: TableKind> {
    counts: Map<Word, u64, DefaultHashBuilder, Kind>,
    batch: Vec<Word>,
}

impl<Kind: TableKind> Default for Batched<Kind> {
    fn default() -> Self {
        Self { counts: Map::default(), batch: Vec::new() }
    }
}

impl<Kind: TableKind> Counter for Batched<Kind> {
    #[inline]
    fn add(&mut self, word: &str) {
        // A batch takes owned keys. Those are free while they are inline; for a longer one, a
        // lookup by reference comes first and saves the allocation if the word is known.
        if word.len() > size_of::<Word>()
            && let Some(count) = self.counts.get_mut(word)
        {
            *count += 1;
        } else {
            self.batch.push(Word::new(word));
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        let pairs = self.batch.drain(..).map(|word| (word, 1));
        Ok(self.counts.checked_extend_with(pairs, |count, more| *count += more)?)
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
    batch: Vec<Word>,
}

impl Counter for Shared {
    #[inline]
    fn add(&mut self, word: &str) {
        let is_long = word.len() > size_of::<Word>();
        if !(is_long && self.counts.update(word, |_, count| *count += 1).is_some()) {
            self.batch.push(Word::new(word));
        }
    }

    fn flush(&mut self) -> Result<(), Error> {
        let pairs = self.batch.drain(..).map(|word| (word, 1));
        Ok(self.counts.checked_extend_with(pairs, |count, more| *count += more)?)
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
        // `entry` hashes once but needs an owned key, so the same split applies as in `Batched`.
        if word.len() > size_of::<Word>()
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
