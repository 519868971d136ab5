//! The iterators and the error of [`ConcurrentMap`](crate::ConcurrentMap) and
//! [`ConcurrentSet`](crate::ConcurrentSet).

pub(crate) mod batch;
pub(crate) mod builder;
mod iter;
mod keyed;
pub(crate) mod map;
mod room;
pub(crate) mod set;
pub(crate) mod stats;
mod traits;

pub use self::batch::ExtendError;
pub use self::iter::{IntoIter, SetIntoIter};
#[cfg(feature = "rayon")]
pub use crate::interop::rayon::concurrent::{IntoParIter, SetIntoParIter};
