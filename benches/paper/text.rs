//! The input of the word count: a text in which each word has become a 64-bit key.

#[path = "../../examples/wordcount/decode.rs"]
mod decode;
#[allow(dead_code, reason = "the example uses the rest")]
#[path = "../../examples/wordcount/words.rs"]
mod words;

use std::fs::File;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use crate::common::Result;
use crate::common::keys::scramble;

/// A generated text has this many words for each word of its vocabulary. Since not all of the rare
/// ones are drawn, a word then occurs about 12 times on average, as in the paper's text.
const WORDS_FOR_EACH_KNOWN: f64 = 8.0;

pub struct Text {
    /// Where the text came from, for the figure's caption.
    pub name: String,
    pub words: Vec<u64>,
    pub distinct: usize,
}

impl Text {
    fn new(name: String, words: Vec<u64>) -> Self {
        let distinct = words.iter().collect::<hashbrown::HashSet<_>>().len();
        Self { name, words, distinct }
    }

    /// Reads the words as the `wordcount` example does.
    pub fn read(path: &Path) -> Result<Self> {
        let words = hash_words(path)
            .map_err(|error| format!("cannot count the words of {}: {error}", path.display()))?;
        Ok(Self::new(path.file_name().unwrap_or_default().display().to_string(), words))
    }

    /// Draws words by Zipf's law: the word of rank r is 1/r as frequent as the first.
    pub fn generate(length: usize) -> Self {
        let log_vocabulary = (length as f64 / WORDS_FOR_EACH_KNOWN).ln();
        let word = |position: usize| {
            let uniform = scramble(!(position as u64)) as f64 / u64::MAX as f64;
            scramble((uniform * log_vocabulary).exp() as u64)
        };
        Self::new("A generated text (Zipf's law)".to_owned(), (0..length).map(word).collect())
    }
}

fn hash_words(path: &Path) -> Result<Vec<u64>> {
    let mut text = decode::Text::new(File::open(path)?, encoding_rs::UTF_8);
    let mut splitter = words::Splitter::default();
    let mut keys = Vec::new();
    while let Some(piece) = text.next_piece()? {
        splitter.split(piece.text, piece.is_last, |word| keys.push(xxh3_64(word.as_bytes())));
    }
    if keys.is_empty() { Err("it has none".into()) } else { Ok(keys) }
}
