//! From keys to bytes, which are MessagePack under any codec.
//!
//! A key is used only if its bytes decode to an equal key. Bytes decode in one way, so two unequal
//! keys never share an entry.

use std::any::type_name;
use std::borrow::{Borrow, Cow};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::checked::{Unencodable, Unequal};
use super::codec::{CodecError, decode, encode_as_text};

/// A caller lends this for the bytes of a key, so that most keys take no allocation.
pub type KeyBuffer = [u8; 64];

pub const KEY_BUFFER: KeyBuffer = [0; size_of::<KeyBuffer>()];

/// What it takes to check keys. A cache that trusts its keys has none.
pub struct KeyCheck<K> {
    decode: fn(&[u8]) -> Option<K>,
    encode: fn(&K) -> Result<Vec<u8>, Unencodable>,
}

impl<K: Serialize + DeserializeOwned> KeyCheck<K> {
    pub const NEW: Self = Self { decode: decode_key, encode: encode_long };
}

impl<K> Clone for KeyCheck<K> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K> Copy for KeyCheck<K> {}

pub fn decode_key<K: DeserializeOwned>(bytes: &[u8]) -> Option<K> {
    decode(bytes).ok()
}

pub struct EncodedKey<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// What the key encodes to with no check, if that differs. A snapshot may have its entry there.
    pub unchecked: Option<Cow<'a, [u8]>>,
}

/// Whether `T` is known to come back equal. The compiler works this out.
#[inline]
fn is_plain<T: ?Sized>() -> bool {
    macro_rules! is_any_of {
        ($($plain:ty),+) => { $(typeid::of::<T>() == typeid::of::<$plain>())||+ };
    }
    is_any_of!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize)
        || is_any_of!(str, String, Box<str>, Arc<str>, Cow<'_, str>, [u8], Vec<u8>, Box<[u8]>)
}

#[inline(always)]
pub fn encode_key<'a, K: Borrow<Q>, Q: Serialize + PartialEq + ?Sized>(
    key: &Q,
    check: Option<KeyCheck<K>>,
    buffer: &'a mut KeyBuffer,
) -> Result<EncodedKey<'a>, Unencodable> {
    let mut rest = &mut buffer[..];
    let bytes = match rmp_serde::encode::write_named(&mut rest, key).map(|()| rest.len()) {
        Ok(left) => Cow::Borrowed(&buffer[..buffer.len() - left]),
        Err(_) => Cow::Owned(encode_long(key)?),
    };
    let Some(check) = check.filter(|_| !(is_plain::<K>() && is_plain::<Q>())) else {
        return Ok(EncodedKey { bytes, unchecked: None });
    };
    match (check.decode)(&bytes) {
        // These bytes belong to another key.
        Some(back) if back.borrow() != key => encode_key_as_text(key, check, None),
        None => encode_key_as_text(key, check, Some(bytes)),
        Some(_) if typeid::of::<K>() == typeid::of::<Q>() => {
            Ok(EncodedKey { bytes, unchecked: None })
        }
        // A borrowed form may serialize in another way than its key, as `[u8]` does for `Bytes`.
        Some(back) => {
            let owned = (check.encode)(&back)?;
            Ok(EncodedKey { unchecked: (owned != *bytes).then_some(bytes), bytes: owned.into() })
        }
    }
}

#[inline(never)]
fn encode_long<T: Serialize + ?Sized>(key: &T) -> Result<Vec<u8>, Unencodable> {
    let mut bytes = Vec::with_capacity(2 * size_of::<KeyBuffer>());
    rmp_serde::encode::write_named(&mut bytes, key).map_err(unencodable)?;
    Ok(bytes)
}

#[cold]
fn encode_key_as_text<'a, K: Borrow<Q>, Q: Serialize + PartialEq + ?Sized>(
    key: &Q,
    check: KeyCheck<K>,
    unchecked: Option<Cow<'a, [u8]>>,
) -> Result<EncodedKey<'a>, Unencodable> {
    let mut bytes = Vec::with_capacity(2 * size_of::<KeyBuffer>());
    encode_as_text(key, &mut bytes).map_err(unencodable)?;
    match (check.decode)(&bytes) {
        Some(back) if back.borrow() == key => Ok(EncodedKey { bytes: bytes.into(), unchecked }),
        _ => Err(unencodable(Unequal(type_name::<K>()))),
    }
}

#[cold]
fn unencodable(reason: impl Into<CodecError>) -> Unencodable {
    Unencodable { part: "key", reason: reason.into() }
}
