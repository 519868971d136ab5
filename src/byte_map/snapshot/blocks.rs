//! The frame of a snapshot: a header, blocks of bytes, and a trailer, in one chain of checksums. It
//! knows no entry.
//!
//! `docs/snapshots.md` states this format, which every later release must read.

use std::io::{self, IoSlice, Read, Write};

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::error::{Fault, SnapshotError};
use crate::byte_map::encoding::{LARGEST_BLOCK, VERSION};

const MAGIC: &[u8; 8] = b"\x89DYSECT\n";

/// The length that marks the trailer.
const TRAILER: u32 = 0;

fn header_checksum(version: u32) -> u64 {
    let mut fields = [0; 12];
    fields[..8].copy_from_slice(MAGIC);
    fields[8..].copy_from_slice(&version.to_le_bytes());
    xxh3_64(&fields)
}

/// It covers the checksum before it, and so all that comes before.
fn checksum(before: u64, len: u32, contents: &[u8]) -> u64 {
    xxh3_64_with_seed(contents, before ^ u64::from(len))
}

pub struct BlockWriter<'a> {
    output: &'a mut dyn Write,
    checksum: u64,
    /// The bytes that the output has taken.
    pub offset: u64,
}

impl<'a> BlockWriter<'a> {
    pub fn new(output: &'a mut dyn Write) -> Self {
        Self { output, checksum: header_checksum(VERSION), offset: 0 }
    }

    pub fn write_header(&mut self) -> io::Result<()> {
        self.write_all([MAGIC, &VERSION.to_le_bytes(), &self.checksum.to_le_bytes()])
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        bytes
            .chunks(LARGEST_BLOCK)
            .try_for_each(|block| self.write_block(block.len() as u32, block))
    }

    pub fn write_trailer(&mut self, entries: u64) -> io::Result<()> {
        self.write_block(TRAILER, &entries.to_le_bytes())?;
        self.output.flush()
    }

    fn write_block(&mut self, len: u32, contents: &[u8]) -> io::Result<()> {
        self.checksum = checksum(self.checksum, len, contents);
        self.write_all([&len.to_le_bytes(), &self.checksum.to_le_bytes(), contents])
    }

    /// One system call takes all three, with no copy.
    fn write_all(&mut self, parts: [&[u8]; 3]) -> io::Result<()> {
        let mut parts = parts.map(IoSlice::new);
        let mut left = parts.as_mut_slice();
        while !left.is_empty() {
            match self.output.write_vectored(left) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(count) => {
                    IoSlice::advance_slices(&mut left, count);
                    self.offset += count as u64;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// What comes next in a snapshot.
pub enum Part {
    Block { len: usize },
    Trailer { entries: u64 },
}

/// It reads exactly the bytes that it needs, and passes on none before they are verified.
pub struct BlockReader<'a> {
    input: &'a mut dyn Read,
    checksum: u64,
    offset: u64,
    /// Where the latest part starts.
    start: u64,
}

impl<'a> BlockReader<'a> {
    /// Reads the header.
    pub fn new(input: &'a mut dyn Read) -> Result<Self, SnapshotError> {
        let mut reader = Self { input, checksum: 0, offset: 0, start: 0 };
        let mut magic = [0; MAGIC.len()];
        reader.read_exact(&mut magic)?;
        if magic != *MAGIC {
            return Err(reader.corrupt("it does not start as a ByteMap's snapshot does"));
        }
        let (version, stated) = reader.read_fields()?;
        if stated != header_checksum(version) {
            return Err(reader.corrupt("the header is damaged"));
        } else if version != VERSION {
            return Err(Fault::Version(version).at(MAGIC.len() as u64));
        }
        Ok(Self { checksum: stated, ..reader })
    }

    /// Reads the next part. A block goes to the start of `buffer`, which must have room for any.
    pub fn next(&mut self, buffer: &mut [u8]) -> Result<Part, SnapshotError> {
        self.start = self.offset;
        let ((len, stated), mut count) = (self.read_fields()?, [0; 8]);
        let contents = match len {
            TRAILER => &mut count[..],
            _ if len as usize <= LARGEST_BLOCK => &mut buffer[..len as usize],
            _ => return Err(self.corrupt("a block has an impossible length")),
        };
        self.read_exact(contents)?;
        if stated != checksum(self.checksum, len, contents) {
            return Err(self.corrupt("a block is damaged or out of place"));
        }
        self.checksum = stated;
        Ok(match len {
            TRAILER => Part::Trailer { entries: u64::from_le_bytes(count) },
            _ => Part::Block { len: len as usize },
        })
    }

    /// Checks that nothing follows the trailer.
    pub fn expect_end(&mut self) -> Result<(), SnapshotError> {
        self.start = self.offset;
        match self.input.read_exact(&mut [0]) {
            Ok(()) => Err(self.corrupt("other bytes follow the end of the snapshot")),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(()),
            Err(error) => Err(self.fail(Fault::Io(error))),
        }
    }

    pub fn fail(&self, fault: Fault) -> SnapshotError {
        fault.at(self.start)
    }

    pub fn corrupt(&self, what: &'static str) -> SnapshotError {
        self.fail(Fault::Corrupt(what))
    }

    /// A number and a checksum, which the header ends with and each other part starts with.
    fn read_fields(&mut self) -> Result<(u32, u64), SnapshotError> {
        let mut fields = [0; 12];
        self.read_exact(&mut fields)?;
        let [a, b, c, d, checksum @ ..] = fields;
        Ok((u32::from_le_bytes([a, b, c, d]), u64::from_le_bytes(checksum)))
    }

    fn read_exact(&mut self, buffer: &mut [u8]) -> Result<(), SnapshotError> {
        self.offset += buffer.len() as u64;
        self.input.read_exact(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.corrupt("it is cut short"),
            _ => self.fail(Fault::Io(error)),
        })
    }
}
