//! Loads damaged snapshots: as they are, and with the checksums repaired, so that they reach the
//! parser of entries.
//!
//! Run it with `TARGETS=snapshot scripts/fuzz SECONDS`.

#![no_main]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/bytes/format.rs"]
mod format;

use arbitrary::Arbitrary;

/// A short input can thus stand for entries of any size.
#[derive(Arbitrary, Debug)]
enum Piece<'a> {
    Raw(&'a [u8]),
    Entry { key: &'a [u8], more_key: Option<u16>, len: u16, scale: u8, date: Option<u64> },
    Head { key_len: u16, value_len: u64, shift: u8, date: Option<u64> },
}

#[derive(Arbitrary, Debug)]
struct Input<'a> {
    block_len: u16,
    miscount: Option<u64>,
    is_limited: bool,
    /// Bytes to put after a right header, with no repair.
    unrepaired: Option<&'a [u8]>,
    pieces: Vec<Piece<'a>>,
}

fn bytes_of(piece: &Piece<'_>) -> Vec<u8> {
    match *piece {
        Piece::Raw(bytes) => bytes.to_vec(),
        Piece::Entry { key, more_key, len, scale, date } => {
            let mut key = key.to_vec();
            key.resize(key.len().max(more_key.unwrap_or(0).into()), scale);
            format::entry(&key, &vec![scale; usize::from(len) << 2 >> (scale % 16)], date)
        }
        Piece::Head { key_len, value_len, shift, date } => {
            format::head(key_len.into(), value_len >> 17 >> (shift % 47), date)
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: Input<'_>| {
    if let Some(bytes) = input.unrepaired {
        let file = [&format::frame(1, [], 0)[..format::HEADER], bytes].concat();
        let map = dysect::ByteMap::cache(1 << 20).unwrap();
        assert!(map.read_from(bytes).is_err() || bytes.starts_with(b"\x89DYSECT\n"));
        let loaded = map.read_from(file.as_slice()).unwrap_or_else(|error| error.loaded());
        assert!(loaded as usize <= bytes.len() / 8);
    }
    let stream = Vec::from_iter(input.pieces.iter().take(16).map(bytes_of)).concat();
    let block_len = usize::from(input.block_len).max(stream.len() / 256);
    let limit = input.is_limited.then_some(96 * dysect::vmem::page_size());
    format::check_load(&stream, block_len, input.miscount.unwrap_or(0), limit);
});
