//! The error of a batch that was refused.

use std::fmt::{self, Debug, Display};

use crate::Error;

/// A batch that stopped for lack of room, with every pair that it had read but not inserted.
///
/// [`checked_extend_with`](crate::ConcurrentMap::checked_extend_with) has an example. For a set,
/// each value is paired with `()`.
pub struct ExtendError<K, V> {
    pub(super) error: Error,
    pub(super) pairs: Vec<(K, V)>,
}

impl<K, V> ExtendError<K, V> {
    /// The reason why the batch stopped.
    pub fn error(&self) -> &Error {
        &self.error
    }

    /// The pairs, in their original order for each key.
    pub fn into_pairs(self) -> impl ExactSizeIterator<Item = (K, V)> {
        self.pairs.into_iter()
    }
}

impl<K, V> Debug for ExtendError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs = self.pairs.len();
        f.debug_struct("ExtendError").field("error", &self.error).field("pairs", &pairs).finish()
    }
}

impl<K, V> Display for ExtendError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(&self.error, f)
    }
}

impl<K, V> std::error::Error for ExtendError<K, V> {}

impl<K, V> From<ExtendError<K, V>> for Error {
    /// Keeps the cause and drops the pairs.
    fn from(refusal: ExtendError<K, V>) -> Self {
        refusal.error
    }
}
