//! Times inside values, which only a `Cache` has. Like deadlines, they are on the map's clock in
//! memory, and dates in a snapshot.

use crate::byte_map::clock::{Calendar, Now, TIMED_BYTES, TimedValues};
use crate::byte_map::core::Core;
use crate::byte_map::encoding::Entry;

#[derive(Clone, Copy)]
pub struct Redating<'a> {
    values: &'a dyn TimedValues,
    millis: i64,
}

impl<'a> Redating<'a> {
    /// Rounds up, as the calendar does for a deadline.
    pub fn for_save(map: &'a Core) -> Option<Self> {
        Self::for_load(map).map(|Self { values, millis }| Self { values, millis: 1 - millis })
    }

    pub fn for_load(map: &'a Core) -> Option<Self> {
        let date_of_zero = || Calendar::default().date_of_zero(&mut Now::on(&map.clock));
        map.timed_values.as_deref().map(|values| Self { values, millis: -date_of_zero() as i64 })
    }

    pub fn apply_to_value(self, value: &mut [u8]) {
        let start = value.len().saturating_sub(TIMED_BYTES);
        self.values.shift(&mut value[start..], self.millis);
    }

    /// Changes the whole entries at the start of `bytes`.
    pub fn apply_to_entries(self, mut bytes: &mut [u8]) {
        while let Some((entry, rest)) = Entry::split(bytes) {
            let (value_len, end) = (entry.value.len(), bytes.len() - rest.len());
            let (entry, rest) = bytes.split_at_mut(end);
            self.apply_to_value(&mut entry[end - value_len..]);
            bytes = rest;
        }
    }
}
