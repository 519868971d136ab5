//! Snapshots that are cut short, changed or made up.

use std::io::{self, Read};

use dysect::{ByteMap, SnapshotError, SnapshotErrorKind};

use crate::common::bytes::{USUAL, bytes, insert_all, key, seed_of, value};
use crate::common::table::is_emulated;
use crate::format::{self, HEADER, check_load, entry, frame, head, parts};
use crate::roomy;
use crate::snapshots::saved;

/// Some blocks of a few entries each. The first entry is empty, and has a block to itself.
fn small_file() -> Vec<u8> {
    let stream =
        Vec::from_iter((0..6).map(|id| entry(&key(id), &value(id, &USUAL), None))).concat();
    frame(1, [&[0; 8][..]].into_iter().chain(stream.chunks(700)), 7)
}

/// Loads a file that must be refused as corrupt, and must give no wrong entry.
#[track_caller]
fn corrupt(file: &[u8]) -> SnapshotError {
    let map = ByteMap::cache(roomy(1)).unwrap();
    let error = map.read_from(file).unwrap_err();
    assert_eq!((error.kind(), error.loaded()), (SnapshotErrorKind::Corrupt, map.len() as u64));
    assert!(error.to_string().contains(&format!("offset {}", error.offset().unwrap())), "{error}");
    map.for_each(|key, found| assert!(key.is_empty() || found == value(seed_of(key), &USUAL)));
    error
}

/// Where the part starts that has the byte at `offset`.
fn start_of_part(file: &[u8], offset: usize) -> Option<u64> {
    let ends = parts(file)
        .into_iter()
        .scan(HEADER, |end, part| Some(*end).inspect(|_| *end += part.len()));
    Some(ends.filter(|&start| start <= offset).last().unwrap_or(0) as u64)
}

#[test]
fn a_cut_at_any_byte_is_found() {
    let file = small_file();
    assert_eq!(ByteMap::cache(roomy(1)).unwrap().read_from(file.as_slice()).unwrap(), 7);
    for len in 0..file.len() {
        assert_eq!(corrupt(&file[..len]).offset(), start_of_part(&file, len));
    }
    assert_eq!(corrupt(&file[..file.len() - 1]).loaded(), 7);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn any_flipped_bit_is_found() {
    let file = small_file();
    for bit in (0..8 * file.len()).step_by(if is_emulated() { 11 } else { 1 }) {
        let mut flipped = file.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(corrupt(&flipped).offset(), start_of_part(&file, bit / 8));
    }
}

#[test]
fn blocks_that_are_swapped_doubled_dropped_or_from_another_file_are_found() {
    let [file, other] = [0, 1_000].map(|first| {
        let map = ByteMap::builder().shards(4).build().unwrap();
        insert_all(&map, first..first + 300, &USUAL);
        saved(&map)
    });
    let (blocks, others) = (parts(&file), parts(&other));
    for at in 0..4 {
        let changes: [&dyn Fn(usize) -> Vec<usize>; 3] = [
            &|index| {
                vec![if index == at {
                    at + 1
                } else if index == at + 1 {
                    at
                } else {
                    index
                }]
            },
            &|index| vec![index; if index == at { 2 } else { 1 }],
            &|index| vec![index; usize::from(index != at)],
        ];
        for change in changes {
            let changed =
                Vec::from_iter((0..blocks.len()).flat_map(change).map(|index| blocks[index]));
            corrupt(&[&file[..HEADER], &changed.concat()].concat());
        }
        corrupt(&[&file[..HEADER], &blocks[..=at].concat(), &others[at + 1..].concat()].concat());
    }
}

#[test]
fn another_kind_of_file_is_named_as_that() {
    for file in [&b"{\"key\": \"value\"}"[..], b"\x1f\x8b\x08\0\0\0\0\0\0\x03", &[0; 4096]] {
        assert!(corrupt(file).to_string().contains("does not start as"));
    }
}

#[test]
fn a_length_of_2_to_the_60_is_found_wherever_it_stands() {
    let file = small_file();
    for at in 0..200 {
        let mut changed = file.clone();
        changed[at..at + 8].copy_from_slice(&(1_u64 << 60).to_le_bytes());
        corrupt(&changed);
    }
}

#[test]
fn a_length_with_a_right_checksum_takes_no_memory_on_its_word() {
    for len in [300_000, 1 << 26, 1 << 32, (1 << 47) - 1] {
        let stream = [head(3, len, None), vec![0; 100_000]].concat();
        let file = frame(1, stream.chunks(30_000), 1);
        for (limit, evicts) in [(roomy(256), true), (roomy(256), false), (usize::MAX, false)] {
            let map = ByteMap::builder().limit(limit).evict(evicts).build().unwrap();
            let before = map.allocation_size();
            assert_eq!(
                map.read_from(file.as_slice()).unwrap_err().kind(),
                SnapshotErrorKind::Corrupt
            );
            assert!(map.stats().peak_bytes < before + roomy(1) && map.allocation_size() == before);
        }
    }
    corrupt(&frame(1, [&[0; format::LARGEST_BLOCK + 8][..]], 4097));
}

#[test]
fn a_later_version_is_named_beside_this_one() {
    let error = ByteMap::cache(roomy(1)).unwrap().read_from(&frame(7, [], 0)[..]).unwrap_err();
    assert_eq!(error.kind(), SnapshotErrorKind::UnsupportedVersion);
    assert!(["version 7", "version 1"].iter().all(|part| error.to_string().contains(part)));
}

#[test]
fn a_reader_that_fails_is_no_damage() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::NotFound.into())
        }
    }
    let (file, map) = (small_file(), ByteMap::cache(roomy(1)).unwrap());
    let error = map.read_from(file[..60].chain(Failing)).unwrap_err();
    assert_eq!(
        (error.kind(), error.loaded(), error.offset()),
        (SnapshotErrorKind::Io, 1, Some(40))
    );
}

#[test]
fn made_up_entries_load_as_the_documented_reader_reads_them() {
    for seed in 0..if is_emulated() { 40 } else { 400 } {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut stream = Vec::new();
        for _ in 0..rng.usize(..30) {
            let (date, most) = (rng.bool().then(|| rng.u64(..) >> rng.u8(..64)), 1 << rng.u8(..18));
            let (key, value) =
                (bytes(rng.u64(..20), rng.usize(..3)), bytes(seed, rng.usize(..most)));
            stream.extend(entry(
                &key,
                &value,
                date.filter(|date| !(40..43).contains(&(date | 1).ilog2())),
            ));
        }
        match rng.u8(..4) {
            0 => stream.truncate(rng.usize(..=stream.len())),
            1 => stream.extend(bytes(rng.u64(..), rng.usize(..40))),
            _ => {}
        }
        let (block_len, limit) = (1 << rng.u8(3..16), rng.bool().then(|| roomy(1) / 2));
        check_load(&stream, block_len - rng.usize(..2), u64::from(rng.u8(..8) == 0), limit);
    }
}
