//! From verified blocks to whole entries, through one buffer that the map's limit counts.

use std::ops::Range;
use std::sync::Arc;

use super::blocks::{BlockReader, LARGEST_BLOCK, Part};
use super::error::{Fault, SnapshotError};
use super::restore::Restorer;
use crate::byte_map::ByteMap;
use crate::byte_map::encoding::{Entry, Head};
use crate::byte_map::records::Blob;
use crate::byte_map::room::Hold;
use crate::vmem::Buffer;
use crate::{Charge, Error};

/// The bytes of a snapshot's blocks, joined.
struct Input<'a, 'r> {
    blocks: &'a mut BlockReader<'r>,
    buffer: Buffer,
    unread: Range<usize>,
    /// Once the blocks have ended: the count in the trailer, or why there is none.
    end: Option<Result<u64, SnapshotError>>,
    _charge: Charge,
    _hold: Hold<'a>,
}

impl<'a, 'r> Input<'a, 'r> {
    fn new(map: &'a ByteMap, blocks: &'a mut BlockReader<'r>) -> Result<Self, SnapshotError> {
        let (mut charge, mut buffer) = (map.budget.empty_charge(), Buffer::new());
        let mut hold = Hold::on(map, 0);
        (hold.pay(&mut charge, map.layout.load_bytes()))
            .and_then(|()| buffer.resize(map.layout.load_bytes()).map_err(Error::kernel))
            .map_err(|error| blocks.fail(Fault::Refused(error)))?;
        Ok(Self { blocks, buffer, unread: 0..0, end: None, _charge: charge, _hold: hold })
    }

    fn unread(&self) -> &[u8] {
        &self.buffer.as_slice()[self.unread.clone()]
    }

    fn keep_last(&mut self, bytes: usize) {
        self.unread.start = self.unread.end - bytes;
    }

    /// Reads as many blocks as fit, which is at least one, and says whether there were any. A
    /// failure is reported only when all that came before it has been used.
    fn refill(&mut self) -> Result<bool, SnapshotError> {
        let (buffer, before) = (self.buffer.as_mut_slice(), self.unread.len());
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
    let largest_inline = restorer.map.layout.largest_inline as u64;
    let (mut input, mut seen) = (Input::new(restorer.map, blocks)?, 0);
    loop {
        let mut left = input.unread();
        let is_small =
            |entry: &Entry<'_>| (entry.key.len() + entry.value.len()) as u64 <= largest_inline;
        let small = std::iter::from_fn(|| {
            let (entry, rest) = Entry::split(left).filter(|(entry, _)| is_small(entry))?;
            (left, seen) = (rest, seen + 1);
            Some(entry)
        });
        restorer.add_small(small).map_err(|error| input.refused(error))?;
        let large = Head::split(left).filter(|(head, _)| head.payload() > largest_inline);
        let large = large.map(|(head, rest)| (head, rest.len()));
        input.keep_last(large.map_or(left.len(), |(_, rest)| rest));
        match large {
            Some((head, _)) => load_large(restorer, &mut input, head).map(|()| seen += 1)?,
            None if input.refill()? => {}
            None if !input.unread.is_empty() => return Err(input.cut_entry()),
            None if matches!(input.end, Some(Ok(entries)) if entries == seen) => return Ok(()),
            None => return Err(input.blocks.corrupt("the trailer counts other entries")),
        }
    }
}

/// Reads an entry straight into its blob. Its length is input like any other, so memory follows the
/// bytes that really arrive, and a refusal counts only if they all do.
fn load_large(
    restorer: &mut Restorer<'_>,
    input: &mut Input<'_, '_>,
    head: Head,
) -> Result<(), SnapshotError> {
    let (map, whole) = (restorer.map, usize::try_from(head.payload()).unwrap_or(usize::MAX));
    let mut hold = Hold::on(map, 0);
    // With `None`, or after a refusal, the bytes are only read past.
    let mut read_into = |blob: &mut Result<Option<Blob>, Error>, len: u64| {
        input.stream(len, |piece| {
            if let Ok(Some(filling)) = blob
                && let Err(error) =
                    filling.extend(&[piece], whole, &mut |charge, bytes| hold.pay(charge, bytes))
            {
                *blob = Err(error);
            }
        })
    };
    let mut blob = Blob::empty(&map.budget).map(Some);
    read_into(&mut blob, head.key_len.into())?;
    if let Ok(Some(key)) = blob {
        blob = restorer.wants(head, key.bytes()).map(|is_wanted| is_wanted.then_some(key));
    }
    read_into(&mut blob, head.value_len)?;
    drop(hold);
    let add = |blob: Blob| restorer.add_large(head, &Arc::new(blob));
    let added = blob.and_then(|blob| blob.map_or(Ok(()), add));
    added.or_else(|error| restorer.skip(error)).map_err(|error| input.refused(error))
}
