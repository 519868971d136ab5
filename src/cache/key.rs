//! From keys to bytes, which are MessagePack under any codec.
//!
//! A key is used only if its bytes decode to an equal key. Bytes decode in one way, so two unequal
//! keys never share an entry.

use std::any::type_name;
use std::borrow::{Borrow, Cow};
use std::ops::Deref;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::checked::{Unencodable, Unequal};
use super::codec::{CodecError, decode, encode_as_text};

/// A key of up to so many bytes takes no allocation.
const SHORT: usize = 62;

pub enum KeyBytes {
    Short([u8; SHORT], u8),
    Long(Vec<u8>),
}

impl Deref for KeyBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(bytes, len) => &bytes[..usize::from(*len)],
            Self::Long(bytes) => bytes,
        }
    }
}

/// What it takes to check keys. A cache that trusts its keys has none.
pub struct KeyCheck<K> {
    decode: fn(&[u8]) -> Option<K>,
    encode: fn(&K) -> Result<KeyBytes, Unencodable>,
}

impl<K: Serialize + DeserializeOwned> KeyCheck<K> {
    pub const NEW: Self = Self { decode: decode_key, encode: encode_compact };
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

pub struct EncodedKey {
    pub bytes: KeyBytes,
    /// What the key encodes to with no check, if that differs. A snapshot may have its entry there.
    pub unchecked: Option<Vec<u8>>,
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

#[inline]
pub fn encode_key<K: Borrow<Q>, Q: Serialize + PartialEq + ?Sized>(
    key: &Q,
    check: Option<KeyCheck<K>>,
) -> Result<EncodedKey, Unencodable> {
    let bytes = encode_compact(key)?;
    let Some(check) = check.filter(|_| !(is_plain::<K>() && is_plain::<Q>())) else {
        return Ok(EncodedKey { bytes, unchecked: None });
    };
    match (check.decode)(&bytes) {
        // These bytes belong to another key.
        Some(back) if back.borrow() != key => encode_key_as_text(key, check, None),
        None => encode_key_as_text(key, check, Some(bytes.to_vec())),
        Some(_) if typeid::of::<K>() == typeid::of::<Q>() => {
            Ok(EncodedKey { bytes, unchecked: None })
        }
        // A borrowed form may serialize in another way than its key, as `[u8]` does for `Bytes`.
        Some(back) => {
            let owned = (check.encode)(&back)?;
            Ok(EncodedKey { unchecked: (*owned != *bytes).then(|| bytes.to_vec()), bytes: owned })
        }
    }
}

#[inline]
fn encode_compact<T: Serialize + ?Sized>(key: &T) -> Result<KeyBytes, Unencodable> {
    let mut short = [0; SHORT];
    let mut rest = &mut short[..];
    match rmp_serde::encode::write_named(&mut rest, key).map(|()| SHORT - rest.len()) {
        Ok(len) => Ok(KeyBytes::Short(short, len as u8)),
        Err(_) => encode_long(key).map(KeyBytes::Long),
    }
}

#[inline(never)]
fn encode_long<T: Serialize + ?Sized>(key: &T) -> Result<Vec<u8>, Unencodable> {
    let mut bytes = Vec::with_capacity(4 * SHORT);
    rmp_serde::encode::write_named(&mut bytes, key).map_err(unencodable)?;
    Ok(bytes)
}

#[cold]
fn encode_key_as_text<K: Borrow<Q>, Q: Serialize + PartialEq + ?Sized>(
    key: &Q,
    check: KeyCheck<K>,
    unchecked: Option<Vec<u8>>,
) -> Result<EncodedKey, Unencodable> {
    let mut bytes = Vec::with_capacity(SHORT);
    encode_as_text(key, &mut bytes).map_err(unencodable)?;
    match (check.decode)(&bytes) {
        Some(back) if back.borrow() == key => Ok(EncodedKey { bytes: KeyBytes::Long(bytes), unchecked }),
        _ => Err(unencodable(Unequal(type_name::<K>()))),
    }
}

#[cold]
fn unencodable(reason: impl Into<CodecError>) -> Unencodable {
    Unencodable { part: "key", reason: reason.into() }
}
