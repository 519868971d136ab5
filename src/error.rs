//! Why a map could not grow or could not be built.

use std::collections::TryReserveError;
use std::{fmt, io};

use crate::vmem::{self, ByteSize};

/// The cause of an [`Error`], so that a caller can choose between evicting and giving up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The map's reservation, its limit or its budget is used up.
    ///
    /// Removing one of a map's entries makes room for another in that map. It frees bytes for
    /// anything else only once the map shrinks: see [`Map::evict`](crate::Map::evict). Nothing
    /// helps a request that is larger than the ceiling, or a map that is empty, so a loop that
    /// evicts and retries needs an end.
    Ceiling,
    /// The allocator or the kernel refused memory, or the machine does not have that much.
    System,
    /// No table can address that many entries.
    CapacityOverflow,
    /// A builder setting is out of range, or does not suit the table.
    InvalidSetting,
    /// A key or a value is larger than a [`ByteMap`](crate::ByteMap) takes, however empty it is.
    TooLarge,
    /// A `Cache` could not turn a key or a value into bytes, or it did not come back equal.
    Encoding,
}

/// The three ceilings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ceiling {
    Reservation,
    Limit,
    Budget,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Ceiling {
        ceiling: Ceiling,
        bytes: usize,
        used: usize,
        asked: usize,
    },
    Allocator {
        asked: usize,
    },
    Machine {
        bytes: u64,
        asked: usize,
    },
    Kernel(vmem::Error),
    TooManyEntries {
        asked: usize,
    },
    MinLoad {
        load: Load,
        rule: &'static str,
    },
    Setting {
        name: &'static str,
        value: usize,
        rule: &'static str,
    },
    LeastLimit {
        limit: usize,
        least: usize,
    },
    /// A load has filled a map beyond its `min_load`.
    Sealed,
    Holding {
        limit: usize,
        held: usize,
    },
    Full {
        advice: &'static Advice,
        ceiling: usize,
        asked: usize,
    },
    TooLarge {
        part: &'static str,
        bytes: usize,
        most: usize,
    },
    Process(ProcessFault),
    #[cfg(feature = "cache")]
    Unbounded,
    #[cfg(feature = "cache")]
    Encoding {
        part: &'static str,
        reason: Box<str>,
    },
}

/// Why there can be no budget for the process. It brings its own words, so that only a program
/// which asks for one links them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ProcessFault {
    pub kind: ErrorKind,
    pub figures: [usize; 2],
    pub cause: io::ErrorKind,
    pub show: fn(&Self, &mut fmt::Formatter<'_>) -> fmt::Result,
}

impl PartialEq for ProcessFault {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, self.figures, self.cause) == (other.kind, other.figures, other.cause)
    }
}

impl Eq for ProcessFault {}

/// The words for a `ByteMap` or an elastic budget that is full. They come with the error, so that
/// only a program which has one links them.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Advice {
    pub obstacle: &'static str,
    pub remedy: &'static str,
}

/// A load that was refused. It brings its own way to be shown, so that only a program which can be
/// refused one links the 20 KB that print a float.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    bits: u64,
    show: fn(&f64, &mut fmt::Formatter<'_>) -> fmt::Result,
}

impl From<f64> for Load {
    fn from(load: f64) -> Self {
        Self { bits: load.to_bits(), show: fmt::Display::fmt }
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.show)(&f64::from_bits(self.bits), f)
    }
}

impl PartialEq for Load {
    fn eq(&self, other: &Self) -> bool {
        self.bits == other.bits
    }
}

impl Eq for Load {}

/// The error of a call that could not get memory, or was given a bad setting. Its message says what
/// was asked, what stood in the way, and what to do.
///
/// Making one allocates nothing, unless its kind is `Encoding`.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Cause);

impl Error {
    /// Tells a ceiling from a failure of the system, and both from a mistake in the call.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        match self.0 {
            Cause::Ceiling { .. } | Cause::Holding { .. } | Cause::Full { .. } | Cause::Sealed => {
                ErrorKind::Ceiling
            }
            Cause::Allocator { .. } | Cause::Machine { .. } | Cause::Kernel(_) => ErrorKind::System,
            Cause::TooManyEntries { .. } => ErrorKind::CapacityOverflow,
            Cause::MinLoad { .. } | Cause::Setting { .. } | Cause::LeastLimit { .. } => {
                ErrorKind::InvalidSetting
            }
            Cause::TooLarge { .. } => ErrorKind::TooLarge,
            Cause::Process(fault) => fault.kind,
            #[cfg(feature = "cache")]
            Cause::Unbounded => ErrorKind::InvalidSetting,
            #[cfg(feature = "cache")]
            Cause::Encoding { .. } => ErrorKind::Encoding,
        }
    }

    pub(crate) fn new(cause: Cause) -> Self {
        Self(cause)
    }

    pub(crate) fn kernel(error: vmem::Error) -> Self {
        Self(Cause::Kernel(error))
    }

    pub(crate) fn cause(&self) -> &Cause {
        &self.0
    }

    /// What a call with one of std's names does in place of returning the error.
    #[cold]
    #[track_caller]
    pub(crate) fn raise(&self) -> ! {
        panic!("{self}")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = |bytes: usize| ByteSize(bytes as u64);
        match self.0 {
            Cause::Ceiling { ceiling, bytes, used, asked } => {
                let (whose, name) = match ceiling {
                    Ceiling::Reservation => ("map's", "reservation"),
                    Ceiling::Limit => ("map's", "limit"),
                    Ceiling::Budget => ("shared", "budget"),
                };
                let remedy = match ceiling {
                    _ if asked > bytes => "ask for less",
                    Ceiling::Budget => {
                        "use `Budget::elastic` so that caches give way, drop charges, `evict` from a map that has `auto_shrink`"
                    }
                    _ => "remove entries",
                };
                write!(
                    f,
                    "cannot take {} more: that would pass the {whose} {name} of {}, with {} in use; \
                     {remedy}, or raise the {name}",
                    size(asked),
                    size(bytes),
                    size(used),
                )
            }
            Cause::Allocator { asked } => write!(
                f,
                "cannot allocate {}: the global allocator refused; free some memory",
                size(asked),
            ),
            Cause::Machine { bytes, asked } => write!(
                f,
                "cannot commit {}: this process can have only {} of memory; ask for less",
                size(asked),
                ByteSize(bytes),
            ),
            Cause::Kernel(error) => error.fmt(f),
            Cause::Process(fault) => (fault.show)(&fault, f),
            #[cfg(feature = "cache")]
            Cause::Encoding { part, ref reason } => write!(f, "cannot encode a {part}: {reason}"),
            Cause::TooManyEntries { asked } => write!(
                f,
                "cannot make room for {asked} entries: capacity overflow, as that is more than \
                 one table can address; ask for fewer, or use several maps",
            ),
            Cause::MinLoad { load, rule } => write!(f, "cannot use min_load({load}): {rule}"),
            Cause::Setting { name, value, rule } => write!(f, "cannot use {name}({value}): {rule}"),
            Cause::LeastLimit { limit, least } => write!(
                f,
                "cannot work within {limit} bytes: the least limit for this map is {least} bytes; \
                 give at least that",
            ),
            #[cfg(feature = "cache")]
            Cause::Unbounded => f.write_str(
"cannot build a cache of objects with no bound of its own: give `max_entries`, a `limit`, or both",
),
            Cause::Sealed => f.write_str(
                "cannot take another entry: a load has filled the map to its limit or budget; \
                 remove entries, or raise that",
            ),
            Cause::Holding { limit, held } => write!(
                f,
                "cannot lower the limit to {limit} bytes: the map holds {held}; remove entries first",
            ),
            Cause::Full { advice: Advice { obstacle, remedy }, ceiling, asked } => {
                write!(
                    f,
                    "cannot take {} more: {obstacle} of {}; {remedy}",
                    size(asked),
                    size(ceiling)
                )
            }
            Cause::TooLarge { part, bytes, most } => write!(
                f,
                "cannot store a {part} of {bytes} bytes: this map's limit for one is {most}; split it",
            ),
        }
    }
}

impl fmt::Debug for Error {
    /// Shows the message, since this is what `unwrap` and a failing `main` print.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl std::error::Error for Error {}

pub(crate) fn bad_setting(name: &'static str, value: usize, rule: &'static str) -> Error {
    Error::new(Cause::Setting { name, value, rule })
}

/// Turns the result of a `checked_` call into that of its std-named twin.
#[inline]
#[track_caller]
pub(crate) fn or_raise<T, E: Into<Error>>(result: Result<T, E>) -> T {
    match result {
        Ok(value) => value,
        Err(refusal) => refusal.into().raise(),
    }
}

/// Turns the result of `checked_reserve` into that of `try_reserve`.
#[inline]
pub(crate) fn with_std_error(result: Result<(), Error>) -> Result<(), TryReserveError> {
    // std's error has no constructor. A vector of this size gives one, and allocates nothing.
    result.or_else(|_| Vec::<u8>::new().try_reserve(usize::MAX))
}

/// A refused insert. It holds the entry, and the map is as it was.
#[derive(Clone, PartialEq, Eq)]
pub struct InsertError<K, V> {
    error: Error,
    entry: (K, V),
}

impl<K, V> InsertError<K, V> {
    pub(crate) fn new(error: Error, key: K, value: V) -> Self {
        Self { error, entry: (key, value) }
    }

    pub(crate) fn into_parts(self) -> (Error, K, V) {
        (self.error, self.entry.0, self.entry.1)
    }

    /// The same refusal, with the value in the key's place.
    pub(crate) fn swapped(self) -> InsertError<V, K> {
        InsertError::new(self.error, self.entry.1, self.entry.0)
    }

    /// Why the entry was refused.
    #[must_use]
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// Takes the key and the value back.
    #[must_use]
    pub fn into_inner(self) -> (K, V) {
        self.entry
    }
}

impl<K, V> From<InsertError<K, V>> for Error {
    /// Drops the entry and keeps the reason.
    fn from(refused: InsertError<K, V>) -> Self {
        refused.error
    }
}

impl<K, V> fmt::Display for InsertError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<K, V> fmt::Debug for InsertError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InsertError").field("error", &self.error).finish_non_exhaustive()
    }
}

impl<K, V> std::error::Error for InsertError<K, V> {}
