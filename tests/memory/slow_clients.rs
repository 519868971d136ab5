//! 300 clients each hold a value of 2 MB, from a cache of 154 MiB.

use dysect::{ByteMap, Error, ErrorKind, Value};

use crate::common::MIB;
use crate::common::bytes::USUAL;
use crate::footprint::Footprint;
use crate::process::isolated;
use crate::workload::{FILLING, Key, write};

const LIMIT: usize = 154 * MIB;

fn serve(cache: &ByteMap, id: u64) -> Result<Value, Error> {
    cache.insert_if_absent(Key::of(id), &FILLING[..2_000_000], None)?;
    Ok(cache.get_shared(Key::of(id))?.unwrap())
}

/// Returns how many clients were served.
fn serve_300(different: u64) -> usize {
    let mut answers = Vec::with_capacity(300);
    answers.spare_capacity_mut().fill_with(std::mem::MaybeUninit::zeroed);
    let (footprint, cache) = (Footprint::after_warm_up(), ByteMap::cache(LIMIT).unwrap());
    write(&cache, 1, LIMIT, &USUAL);
    answers.extend((0..300).map(|client| serve(&cache, client % different)));
    footprint.assert_at_most(LIMIT);
    footprint.assert_peak_at_most(LIMIT);
    let is_served = |answer: &Result<Value, Error>| match answer {
        Ok(value) => (assert!(**value == FILLING[..2_000_000]), true).1,
        Err(refusal) => (assert_eq!(refusal.kind(), ErrorKind::Ceiling), false).1,
    };
    let served = answers.drain(..).filter(is_served).count();
    assert!((0..300).all(|id| serve(&cache, id).is_ok()));
    served
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn clients_that_hold_ten_values_are_all_served_within_the_limit() {
    isolated(|| assert_eq!(serve_300(10), 300));
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn clients_that_hold_different_values_are_served_until_those_fill_the_limit() {
    isolated(|| assert!((78..=80).contains(&serve_300(300))));
}
