//! Encodings that are known to come back equal, which serde does not promise.
//!
//! Some types, such as an `IpAddr` inside an untagged enum, come back only from the form that serde
//! gives them in text formats. So whatever fails in the compact form gets a second try as text.

use std::any::type_name;
use std::error::Error as StdError;
use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::{Codec, CodecError, MessagePack, encode_as_text};
use crate::error::{Cause, Error};

/// The name of a type, of which a key or a value does not come back equal.
#[derive(Debug)]
pub struct Unequal(pub &'static str);

impl fmt::Display for Unequal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "this `{}` does not come back equal from its encoding; look for a field that serde \
             skips or renames in one direction, an `Option` inside an `Option`, or untagged \
             variants that look alike",
            self.0
        )
    }
}

impl StdError for Unequal {}

/// Why a key or a value cannot be stored.
pub struct Unencodable {
    pub part: &'static str,
    pub reason: CodecError,
}

impl Unencodable {
    #[cold]
    pub fn to_error(&self) -> Error {
        Error::new(Cause::Encoding { part: self.part, reason: self.reason.to_string().into() })
    }

    /// A loader's caller gets no error. So a debug build panics for a type that loses data, which
    /// lets its user's first test find it.
    #[cold]
    pub fn panic_in_debug_build(&self) {
        debug_assert!(!self.reason.is::<Unequal>(), "{}", self.to_error());
    }
}

/// The default codec: `MessagePack`, for those values that survive it.
pub struct CheckedMessagePack;

impl<V: Serialize + DeserializeOwned + PartialEq> Codec<V> for CheckedMessagePack {
    fn encode(&self, value: &V, out: &mut Vec<u8>) -> Result<(), CodecError> {
        MessagePack.encode(value, out)?;
        if self.decode(out).is_ok_and(|back: V| back == *value) {
            return Ok(());
        }
        encode_checked_text(value, out)
    }

    #[inline]
    fn decode(&self, bytes: &[u8]) -> Result<V, CodecError> {
        MessagePack.decode(bytes)
    }
}

#[cold]
fn encode_checked_text<V: Serialize + DeserializeOwned + PartialEq>(
    value: &V,
    out: &mut Vec<u8>,
) -> Result<(), CodecError> {
    out.clear();
    encode_as_text(value, out)?;
    #[expect(clippy::eq_op, reason = "a value with NaN in it is not equal to itself")]
    let is_same = |back: V| back == *value || value != value && encodes_like(&back, out);
    match MessagePack.decode(out).is_ok_and(is_same) {
        true => Ok(()),
        false => Err(Unequal(type_name::<V>()).into()),
    }
}

/// Whether `value` has these `bytes`, in any order, since that of a `HashMap` varies.
fn encodes_like(value: &impl Serialize, bytes: &[u8]) -> bool {
    let mut again = Vec::with_capacity(bytes.len());
    encode_as_text(value, &mut again).is_ok() && count_bytes(&again) == count_bytes(bytes)
}

fn count_bytes(bytes: &[u8]) -> [usize; 256] {
    let mut counts = [0; 256];
    for &byte in bytes {
        counts[usize::from(byte)] += 1;
    }
    counts
}
