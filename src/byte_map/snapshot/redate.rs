//! Times inside values, which only a `Cache` has. Like deadlines, they are on the map's clock in
//! memory, and dates in a snapshot.

use crate::byte_map::clock::{Calendar, Now, Shift, TIMED_BYTES};
use crate::byte_map::core::Core;
use crate::byte_map::encoding::Entry;

#[derive(Clone, Copy)]
pub struct Redating {
    shift: Shift,
    millis: i64,
}

impl Redating {
    /// Rounds up, as the calendar does for a deadline.
    pub fn for_save(map: &Core) -> Option<Self> {
        Self::for_load(map).map(|Self { shift, millis }| Self { shift, millis: 1 - millis })
    }

    pub fn for_load(map: &Core) -> Option<Self> {
        let date_of_zero = || Calendar::default().date_of_zero(&mut Now::on(&map.clock));
        map.shift.map(|shift| Self { shift, millis: -date_of_zero() as i64 })
    }

    pub fn apply_to_value(self, value: &mut [u8]) {
        let start = value.len().saturating_sub(TIMED_BYTES);
        (self.shift)(&mut value[start..], self.millis);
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
