//! The visitors that add what they read to a collection, as one batch.

use std::{fmt, iter};

use serde::de::{self, Deserialize, MapAccess, SeqAccess, Visitor};

use crate::Error;

/// A map that takes a batch of pairs, of which the last for each key stays.
pub trait Sink {
    type Key;
    type Value;

    fn take(self, pairs: impl Iterator<Item = (Self::Key, Self::Value)>) -> Result<(), Error>;
}

/// Reads a map.
pub struct Pairs<S>(pub S);

impl<'de, S: Sink<Key: Deserialize<'de>, Value: Deserialize<'de>>> Visitor<'de> for Pairs<S> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        fill(self.0, || input.next_entry())
    }
}

/// Reads a sequence into the map of a set.
pub struct Items<S>(pub S);

impl<'de, S: Sink<Key: Deserialize<'de>, Value = ()>> Visitor<'de> for Items<S> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<(), A::Error> {
        fill(self.0, || Ok(input.next_element()?.map(|item| (item, ()))))
    }
}

/// Inserts what `read` returns, until the input ends, is malformed or does not fit.
fn fill<S: Sink, E: de::Error>(
    sink: S,
    mut read: impl FnMut() -> Result<Option<(S::Key, S::Value)>, E>,
) -> Result<(), E> {
    let mut outcome = Ok(());
    let pairs = iter::from_fn(|| read().map_err(|malformed| outcome = Err(malformed)).ok()?);
    sink.take(pairs).map_err(E::custom)?;
    outcome
}
