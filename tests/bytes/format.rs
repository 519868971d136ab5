//! The snapshot format as `docs/snapshots.md` states it, with none of the library's code.

use std::collections::BTreeMap;

use dysect::{ByteMap, SnapshotErrorKind};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

pub const HEADER: usize = 20;
pub const LARGEST_BLOCK: usize = 32_768;

pub type Contents = BTreeMap<Vec<u8>, Vec<u8>>;

pub fn contents(map: &ByteMap) -> Contents {
    let mut contents = Contents::new();
    map.for_each(|key, value| assert!(contents.insert(key.into(), value.into()).is_none()));
    contents
}

pub fn head(key_len: usize, value_len: u64, date: Option<u64>) -> Vec<u8> {
    let word = key_len as u64 + (value_len << 16) + (u64::from(date.is_some()) << 63);
    [word].into_iter().chain(date).flat_map(u64::to_le_bytes).collect()
}

pub fn entry(key: &[u8], value: &[u8], date: Option<u64>) -> Vec<u8> {
    [&head(key.len(), value.len() as u64, date), key, value].concat()
}

/// A file with these blocks, and right checksums.
pub fn frame<'a>(version: u32, blocks: impl IntoIterator<Item = &'a [u8]>, count: u64) -> Vec<u8> {
    let mut file = [&b"\x89DYSECT\n"[..], &version.to_le_bytes()].concat();
    let mut checksum = xxh3_64(&file);
    file.extend(checksum.to_le_bytes());
    let mut append = |len: u32, contents: &[u8]| {
        checksum = xxh3_64_with_seed(contents, checksum ^ u64::from(len));
        file.extend([&len.to_le_bytes()[..], &checksum.to_le_bytes(), contents].concat());
    };
    blocks.into_iter().for_each(|block| append(block.len() as u32, block));
    append(0, &count.to_le_bytes());
    file
}

/// The blocks of a file and then its trailer, each with its length and checksum.
pub fn parts(file: &[u8]) -> Vec<&[u8]> {
    let (mut left, mut parts) = (&file[HEADER..], Vec::new());
    while let Some(len) = left.first_chunk().map(|len| u32::from_le_bytes(*len) as usize) {
        parts.push(left.split_off(..12 + if len == 0 { 8 } else { len }).unwrap());
    }
    parts
}

/// A key, its value and its date.
pub type Entry<'a> = (&'a [u8], &'a [u8], Option<u64>);

/// The whole entries that the contents of some blocks start with, and the rest.
pub fn entries(mut stream: &[u8]) -> (Vec<Entry<'_>>, &[u8]) {
    fn word(bytes: &mut &[u8]) -> Option<u64> {
        Some(u64::from_le_bytes(bytes.split_off(..8)?.try_into().unwrap()))
    }
    let mut next = || {
        let mut left = stream;
        let first = word(&mut left)?;
        let date = if first >> 63 == 1 { Some(word(&mut left)?) } else { None };
        let key = left.split_off(..(first % 65_536) as usize)?;
        let value = left.split_off(..usize::try_from(first << 1 >> 17).ok()?)?;
        stream = left;
        Some((key, value, date))
    };
    (std::iter::from_fn(&mut next).collect(), stream)
}

/// Loads any bytes as the contents of blocks with right checksums, and holds the map to this
/// reader.
pub fn check_load(stream: &[u8], block_len: usize, miscount: u64, limit: Option<usize>) {
    /// Dates in between depend on when this runs.
    const PAST: u64 = 1 << 40;
    const FUTURE: u64 = 1 << 43;
    let (entries, rest) = entries(stream);
    let count = (entries.len() as u64).wrapping_add(miscount);
    let file = frame(1, stream.chunks(block_len.clamp(1, LARGEST_BLOCK)), count);
    let map =
        ByteMap::builder().limit(limit.unwrap_or(usize::MAX)).fixed_hash_key().build().unwrap();
    let (loaded, kind) = match map.read_from(file.as_slice()) {
        Ok(loaded) => (loaded, None),
        Err(error) => (error.loaded(), Some(error.kind())),
    };
    map.validate();
    let stats = map.stats();
    assert_eq!(loaded, stats.entries as u64);
    // Each of up to 16 shards has a few pages.
    let fixed = (4 << 20) + 16 * 4 * (dysect::vmem::page_size() - 4096);
    assert!(stats.peak_bytes < fixed + 3 * file.len() + 70_000 * entries.len(), "{stats:?}");

    let (found, mut expected) = (contents(&map), Contents::new());
    for &(key, value, date) in &entries {
        match date {
            Some(..PAST) => {}
            Some(PAST..FUTURE) => return,
            _ => _ = expected.entry(key.into()).or_insert(value.into()),
        }
    }
    if limit.is_some() && kind == Some(SnapshotErrorKind::Ceiling) {
        assert!(found.iter().all(|(key, value)| expected.get(key) == Some(value)));
    } else {
        assert!(found == expected);
        assert_eq!(kind, (miscount != 0 || !rest.is_empty()).then_some(SnapshotErrorKind::Corrupt));
    }
}
