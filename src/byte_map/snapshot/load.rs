//! From verified blocks to whole entries, through one buffer that the map's limit counts.

use std::ops::Range;

use super::blocks::{BlockReader, Part};
use super::error::{Fault, SnapshotError};
use super::redate::Redating;
use super::restore::Restorer;
use crate::byte_map::bounds::{load_bytes, load_carry};
use crate::byte_map::core::Core;
use crate::byte_map::encoding::{Entry, Head, LARGEST_BLOCK};
use crate::ceiling::Room;
use crate::error::Error;
use crate::raw::{Extent, Pages};

/// The bytes of a snapshot's blocks, joined.
struct Input<'a, 'r> {
    blocks: &'a mut BlockReader<'r>,
    buffer: Pages,
    unread: Range<usize>,
    /// Once the blocks have ended: the count in the trailer, or why there is none.
    end: Option<Result<u64, SnapshotError>>,
    /// It pays for the buffer, and is dropped after that.
    _paid: Room,
}

impl<'a, 'r> Input<'a, 'r> {
    fn new(
        map: &'a Core,
        bytes: usize,
        blocks: &'a mut BlockReader<'r>,
    ) -> Result<Self, SnapshotError> {
        let mut room = map.room_for(bytes).map_err(|error| blocks.fail(Fault::Refused(error)))?;
        let mut paid = Room::firm(&map.account);
        paid.balance(bytes, &mut room);
        let mut input = Self { blocks, buffer: Pages::EMPTY, unread: 0..0, end: None, _paid: paid };
        input.buffer.resize(bytes).map_err(|error| input.refused(error))?;
        Ok(input)
    }

    fn unread(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    fn keep_last(&mut self, bytes: usize) {
        self.unread.start = self.unread.end - bytes;
    }

    /// Reads as many blocks as fit, which is at least one, and returns whether there were any. A
    /// failure is reported only when all that came before it has been used.
    fn refill(&mut self) -> Result<bool, SnapshotError> {
        let (buffer, before) = (&mut *self.buffer, self.unread.len());
        buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..before;
        while self.end.is_none() && buffer.len() - self.unread.end >= LARGEST_BLOCK {
            match self.blocks.next(&mut buffer[self.unread.end..]) {
                Ok(Part::Block { len }) => self.unread.end += len,
                Ok(Part::Trailer { entries }) => self.end = Some(Ok(entries)),
                Err(error) => self.end = Some(Err(error)),
            }
        }
        let has_more = self.unread.len() > before;
        self.end.take_if(|end| !has_more && end.is_err()).transpose()?;
        Ok(has_more)
    }

    /// Shows `take` the next `len` bytes, a piece at a time.
    fn stream(&mut self, mut len: u64, mut take: impl FnMut(&[u8])) -> Result<(), SnapshotError> {
        while len > 0 {
            if self.unread.is_empty() && !self.refill()? {
                return Err(self.cut_entry());
            }
            let count = len.min(self.unread.len() as u64) as usize;
            take(&self.unread()[..count]);
            (self.unread.start, len) = (self.unread.start + count, len - count as u64);
        }
        Ok(())
    }

    fn cut_entry(&self) -> SnapshotError {
        self.blocks.corrupt("the last entry is longer than what is left")
    }

    fn refused(&self, error: Error) -> SnapshotError {
        self.blocks.fail(Fault::Refused(error))
    }
}

/// Adds the entries of a snapshot to the map of `restorer`.
pub fn load(
    restorer: &mut Restorer<'_>,
    blocks: &mut BlockReader<'_>,
) -> Result<(), SnapshotError> {
    let ceiling = restorer.map.account.ceiling();
    let (mut input, mut seen) = (Input::new(restorer.map, load_bytes(ceiling), blocks)?, 0);
    let redating = Redating::for_load(restorer.map);
    loop {
        if let Some(redating) = redating {
            redating.apply_to_entries(&mut input.buffer[input.unread.clone()]);
        }
        let mut left = input.unread();
        let whole = std::iter::from_fn(|| {
            let (entry, rest) = Entry::split(left)?;
            (left, seen) = (rest, seen + 1);
            Some(entry)
        });
        restorer.add_all(whole).map_err(|error| input.refused(error))?;
        let large =
            Head::split(left).filter(|(head, _)| head.payload() > load_carry(ceiling) as u64);
        let large = large.map(|(head, rest)| (head, rest.len()));
        input.keep_last(large.map_or(left.len(), |(_, rest)| rest));
        match large {
            Some((head, _)) => {
                load_large(restorer, &mut input, head, redating).map(|()| seen += 1)?
            }
            None if input.refill()? => {}
            None if !input.unread.is_empty() => return Err(input.cut_entry()),
            None if matches!(input.end, Some(Ok(entries)) if entries == seen) => return Ok(()),
            None => return Err(input.blocks.corrupt("the trailer counts other entries")),
        }
    }
}

/// Reads an entry straight into an extent. Its length is input like any other, so memory follows
/// the bytes that really arrive, and a refusal counts only if they all do.
fn load_large(
    restorer: &mut Restorer<'_>,
    input: &mut Input<'_, '_>,
    head: Head,
    redating: Option<Redating<'_>>,
) -> Result<(), SnapshotError> {
    let (map, size) = (restorer.map, restorer.check_size(head));
    // With `None`, or after a refusal, the bytes are only read past.
    let mut read_into = |filling: &mut Result<Option<Extent>, Error>, len: u64| {
        input.stream(len, |piece| {
            if let Ok(Some(extent)) = filling {
                match map
                    .gather(Pages::cost(piece.len()), 0, |room| extent.commit(piece.len(), room))
                {
                    Ok(_) => extent.push([piece, &[]]),
                    Err(error) => *filling = Err(error),
                }
            }
        })
    };
    // An entry that is too large is no error if the map does not want it, which its key tells.
    let len = size.clone().unwrap_or(head.key_len.into());
    let opened = map.gather(Extent::most_cost(1), 0, |room| Extent::gradual(&map.arena, len, room));
    let mut filling = opened.map(|(filling, _)| Some(filling));
    read_into(&mut filling, head.key_len.into())?;
    if let Ok(Some(key)) = filling {
        filling = if restorer.wants(head, &key) { size.map(|_| Some(key)) } else { Ok(None) };
    }
    read_into(&mut filling, head.value_len)?;
    let add = |mut extent: Extent| {
        if let Some(redating) = redating {
            redating.apply_to_value(&mut extent.bytes_mut()[head.key_len.into()..]);
        }
        restorer.add_extent(head, extent)
    };
    let added = filling.and_then(|filling| filling.map_or(Ok(()), add));
    added.or_else(|error| restorer.skip(error)).map_err(|error| input.refused(error))
}
