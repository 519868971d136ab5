//! Turns a stream of bytes into UTF-8 a piece at a time, whatever its encoding and its line length.

use std::io::Read;

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use indicatif::HumanCount;

/// Bytes read at once. The words of a piece are one batch: more saves system calls, and less keeps
/// the batch in the processor's cache.
const PIECE: usize = 32 << 10;

/// A part of a text. It holds whole characters, but may begin or end in the middle of a word.
pub struct Piece<'a> {
    pub text: &'a mut str,
    pub is_last: bool,
}

/// A text that is being read.
pub struct Text<R> {
    input: R,
    declared: Option<&'static Encoding>,
    /// Chosen once the first bytes are in. It carries a character over from one piece to the next.
    decoder: Option<Decoder>,
    bytes: Vec<u8>,
    decoded: String,
    invalid: u64,
    ended: bool,
}

impl<R: Read> Text<R> {
    /// A byte-order mark overrides the `declared` encoding.
    pub fn new(input: R, declared: Option<&'static Encoding>) -> Self {
        let (bytes, decoded) = (Vec::with_capacity(PIECE), String::new());
        Self { input, declared, decoder: None, bytes, decoded, invalid: 0, ended: false }
    }

    /// Reads on. Each invalid sequence of bytes becomes a space.
    pub fn next_piece(&mut self) -> Result<Option<Piece<'_>>> {
        if self.ended {
            return Ok(None);
        }
        self.bytes.clear();
        self.ended = self.input.by_ref().take(PIECE as u64).read_to_end(&mut self.bytes)? < PIECE;
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            unset => unset.insert(choose_encoding(&self.bytes, self.declared)?.new_decoder()),
        };

        self.decoded.clear();
        let mut rest = self.bytes.as_slice();
        loop {
            let room = decoder.max_utf8_buffer_length_without_replacement(rest.len());
            self.decoded.reserve(room.expect("a piece is far too short to overflow"));
            let (result, read) =
                decoder.decode_to_string_without_replacement(rest, &mut self.decoded, self.ended);
            rest = &rest[read..];
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    self.invalid += 1;
                    self.decoded.push(' ');
                }
            }
        }
        Ok(Some(Piece { text: &mut self.decoded, is_last: self.ended }))
    }

    /// What the user should know if bytes were invalid: the encoding may be the wrong one.
    pub fn warning(&self) -> Option<String> {
        let encoding = self.decoder.as_ref().filter(|_| self.invalid > 0)?.encoding().name();
        let (count, plural) = (HumanCount(self.invalid), if self.invalid == 1 { "" } else { "s" });
        Some(format!(
            "took {count} invalid {encoding} sequence{plural} for a word break; \
             if the encoding is another, set --encoding"
        ))
    }
}

/// Picks the encoding from the first bytes, and refuses what would be counted as nonsense.
fn choose_encoding(start: &[u8], declared: Option<&'static Encoding>) -> Result<&'static Encoding> {
    match start {
        [0x1f, 0x8b, 0x08, ..] => bail!("it is compressed with gzip; pipe it through zcat"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("it is UTF-32; pipe it through `iconv -f UTF-32 -t UTF-8`")
        }
        _ => Ok(declared.or_else(|| unmarked_utf16(start)).unwrap_or(UTF_8)),
    }
}

/// Recognises UTF-16 that has no byte-order mark. From Latin to Arabic, the high byte of a code
/// unit is below the tab, and such bytes hardly occur in UTF-8.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let units = start.len() / 2;
    let low_at = |offset| start.iter().skip(offset).step_by(2).filter(|&&b| b < b'\t').count();
    let (even, odd) = (low_at(0), low_at(1));
    let mostly = |high: usize, low: usize| units >= 2 && high * 4 >= units * 3 && low * 4 <= units;
    if mostly(odd, even) { Some(UTF_16LE) } else { mostly(even, odd).then_some(UTF_16BE) }
}
