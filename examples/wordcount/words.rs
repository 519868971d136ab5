//! Cuts text into composed, lower-case words, and joins those into n-grams, in reused buffers.

use std::collections::VecDeque;
use std::mem;
use std::num::NonZeroUsize;

use unicode_normalization::char::is_combining_mark;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// Characters that stand inside a word and only say how to print it: the soft hyphen, the
/// zero-width non-joiner and joiner of Persian and Indic scripts, and the word joiner.
const INVISIBLE: [char; 4] = ['\u{ad}', '\u{200c}', '\u{200d}', '\u{2060}'];

/// Whether this character ends a word.
pub fn is_break(character: char) -> bool {
    !(character.is_alphabetic() || is_combining_mark(character) || INVISIBLE.contains(&character))
}

/// Finds the words of one text, which arrives in pieces.
#[derive(Default)]
pub struct Splitter {
    /// The start of a word that ran up to the end of the last piece.
    unfinished: String,
    lowered: String,
    composed: String,
}

impl Splitter {
    /// Calls `found` with each word that ends in this piece.
    pub fn split(&mut self, piece: &mut str, is_last: bool, mut found: impl FnMut(&str)) {
        // One vectorised pass, after which a word in ASCII needs no more work.
        piece.make_ascii_lowercase();
        let mut rest = &*piece;

        if !self.unfinished.is_empty() {
            let (end, after) = rest.split_at(word_length(rest).0);
            self.unfinished.push_str(end);
            if after.is_empty() && !is_last {
                return;
            }
            let mut word = mem::take(&mut self.unfinished);
            found(self.normalize(&word));
            word.clear();
            (self.unfinished, rest) = (word, after);
        }

        while let Some(start) = rest.find(char::is_alphabetic) {
            let (length, is_ascii) = word_length(&rest[start..]);
            let (word, after) = rest[start..].split_at(length);
            if after.is_empty() && !is_last {
                self.unfinished.push_str(word);
            } else {
                found(if is_ascii { word } else { self.normalize(word) });
            }
            rest = after;
        }
    }

    /// The one form under which all ways to write `word` are counted.
    fn normalize(&mut self, word: &str) -> &str {
        self.lowered.clear();
        if word.contains('Σ') {
            // The one letter whose lower case depends on its neighbours. Only `str` knows the rule.
            self.lowered = word.to_lowercase();
        } else {
            self.lowered.extend(word.chars().flat_map(char::to_lowercase));
        }
        if self.lowered.contains(INVISIBLE) {
            self.lowered.retain(|character| !INVISIBLE.contains(&character));
        }
        if is_nfc(&self.lowered) {
            return &self.lowered;
        }
        self.composed.clear();
        self.composed.extend(self.lowered.nfc());
        &self.composed
    }
}

/// How many bytes at the start of `text` continue a word, and whether they are all ASCII.
#[inline]
fn word_length(text: &str) -> (usize, bool) {
    let ascii = text.bytes().take_while(u8::is_ascii_lowercase).count();
    if text.as_bytes().get(ascii).is_none_or(u8::is_ascii) {
        return (ascii, true);
    }
    let rest = &text[ascii..];
    let length = ascii + rest.find(is_break).unwrap_or(rest.len());
    (length, length == ascii)
}

/// A window over the last `n` words of one text.
#[derive(Clone)]
pub struct Ngrams {
    n: usize,
    /// The words, with a space between each two.
    window: String,
    lengths: VecDeque<usize>,
}

impl Ngrams {
    pub fn new(n: NonZeroUsize) -> Self {
        Self { n: n.get(), window: String::new(), lengths: VecDeque::new() }
    }

    pub fn n(&self) -> usize {
        self.n
    }

    /// Moves on by one word, and returns the n-gram that ends with it once there are `n`.
    #[inline]
    pub fn push<'a>(&'a mut self, word: &'a str) -> Option<&'a str> {
        if self.n == 1 {
            return Some(word);
        }
        if self.lengths.len() == self.n
            && let Some(oldest) = self.lengths.pop_front()
        {
            self.window.drain(..=oldest);
        }
        if !self.window.is_empty() {
            self.window.push(' ');
        }
        self.window.push_str(word);
        self.lengths.push_back(word.len());
        (self.lengths.len() == self.n).then_some(&self.window)
    }
}
