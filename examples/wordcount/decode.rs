//! Turns a stream of bytes into UTF-8 a piece at a time, whatever its encoding and its line length.

use std::io::Read;

use anyhow::{Result, bail};
use encoding_rs::{Decoder, DecoderResult, Encoding};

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
    /// It carries a character over from one piece to the next.
    decoder: Decoder,
    bytes: Vec<u8>,
    decoded: String,
    /// The bytes that the decoder has taken.
    offset: u64,
    ended: bool,
}

impl<R: Read> Text<R> {
    /// A byte-order mark overrides `encoding`.
    pub fn new(input: R, encoding: &'static Encoding) -> Self {
        Self {
            input,
            decoder: encoding.new_decoder(),
            bytes: Vec::with_capacity(PIECE),
            decoded: String::new(),
            offset: 0,
            ended: false,
        }
    }

    /// Reads on, and fails at anything that is not text in the encoding.
    pub fn next_piece(&mut self) -> Result<Option<Piece<'_>>> {
        if self.ended {
            return Ok(None);
        }
        self.bytes.clear();
        self.ended = self.input.by_ref().take(PIECE as u64).read_to_end(&mut self.bytes)? < PIECE;

        // With this much room, the decoder stops early only at an invalid sequence.
        let room = self.decoder.max_utf8_buffer_length_without_replacement(self.bytes.len());
        self.decoded.clear();
        self.decoded.reserve(room.expect("a piece is far too short to overflow"));
        let (result, read) = self.decoder.decode_to_string_without_replacement(
            &self.bytes,
            &mut self.decoded,
            self.ended,
        );
        self.offset += read as u64;

        refuse_controls(&self.decoded)?;
        if let DecoderResult::Malformed(invalid, after) = result {
            bail!(
                "it is not valid {} at offset {}; set --encoding if it has another, such as latin1 \
                 or utf-16le; unpack it if it is compressed, or drop damaged bytes with iconv -c",
                self.decoder.encoding().name(),
                self.offset - u64::from(invalid + after),
            );
        }
        Ok(Some(Piece { text: &mut self.decoded, is_last: self.ended }))
    }
}

/// Fails at the control characters that show that `text` would be counted wrongly.
fn refuse_controls(text: &str) -> Result<()> {
    for byte in text.bytes() {
        match byte {
            // UTF-16 with no mark can be valid UTF-8, in which each letter would be a word. From
            // Latin to Arabic, these are its high bytes.
            0..=6 => bail!(
                "it has a NUL or another control character ({byte:#04x}); remove it, set \
                 --encoding to utf-16le or utf-16be for UTF-16 with no byte-order mark, or convert \
                 UTF-32 with iconv"
            ),
            // A colour code ends in a letter, and bold type repeats each letter after a backspace.
            b'\x08' | b'\x1b' => bail!(
                "it has a terminal's colour codes or backspaces; write it without them, or strip \
                 them with ansifilter or col -b"
            ),
            _ => {}
        }
    }
    Ok(())
}
