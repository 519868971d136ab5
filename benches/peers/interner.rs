//! An interner of 16-byte words: the words lie in a vector, and a table holds their u32 ids.

use std::hash::BuildHasher;

use crate::common::keys::sequence;
use crate::common::timed;
use crate::job::{Metric, Reading};

type Word = [u8; 16];

/// A crate's `HashTable<u32>`.
pub trait Ids: Default {
    /// The id that `is` accepts, or else `new`, which it then stores.
    fn id(
        &mut self,
        hash: u64,
        new: u32,
        is: impl Fn(&u32) -> bool,
        rehash: impl Fn(&u32) -> u64,
    ) -> u32;
    fn bytes(&self) -> usize;
}

macro_rules! ids_in {
    ($table:ty) => {
        impl Ids for $table {
            #[inline(always)]
            fn id(
                &mut self,
                hash: u64,
                new: u32,
                is: impl Fn(&u32) -> bool,
                rehash: impl Fn(&u32) -> u64,
            ) -> u32 {
                *self.entry(hash, is, rehash).or_insert(new).get()
            }

            fn bytes(&self) -> usize {
                self.allocation_size()
            }
        }
    };
}

ids_in!(dysect::HashTable<u32>);
ids_in!(hashbrown::HashTable<u32>);

#[derive(Default)]
struct Interner<T> {
    words: Vec<Word>,
    ids: T,
    /// Both tables get hashbrown's hasher.
    hasher: hashbrown::DefaultHashBuilder,
}

impl<T: Ids> Interner<T> {
    /// Interns each word, and checks that it gets its own index as its id.
    #[inline(never)]
    fn intern_all(&mut self, input: &[Word]) {
        let Self { words, ids, hasher } = self;
        for (index, word) in input.iter().enumerate() {
            let (new, word_of) = (words.len() as u32, |&id: &u32| &words[id as usize]);
            let rehash = |id: &u32| hasher.hash_one(word_of(id));
            let id = ids.id(hasher.hash_one(word), new, |id| word_of(id) == word, rehash);
            if id == new {
                words.push(*word);
            }
            assert_eq!(id as usize, index, "a word got a wrong id");
        }
    }
}

pub fn run<T: Ids>(entries: usize) -> Vec<Reading> {
    let input = sequence::<Word>(0..entries);
    let mut interner = Interner::<T>::default();
    let ((), new) = timed(entries, || interner.intern_all(&input));
    let ((), known) = timed(entries, || interner.intern_all(&input));
    let bytes = interner.ids.bytes() as f64 / entries as f64;
    vec![(Metric::Insert, new), (Metric::Hit, known), (Metric::Bytes, bytes)]
}
