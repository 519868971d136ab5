//! From values to bytes, and back.

use std::error::Error as StdError;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::byte_map::Value;

pub type CodecError = Box<dyn StdError + Send + Sync>;

/// MessagePack never uses this byte. It comes before an encoding in which each type has the form
/// that it takes in text formats.
const TEXT_MARK: u8 = 0xc1;

/// How a [`Cache`](crate::Cache) turns its values into bytes and back. The default is
/// [`MessagePack`].
///
/// A cache trusts a codec that you name: it does not check that a value comes back equal.
///
/// The bytes outlive your program in a snapshot, so `decode` may be given what an older version has
/// written. It must return an error for whatever it does not understand.
///
/// # Examples
///
/// ```
/// use std::error::Error;
/// use dysect::{Cache, Codec};
///
/// struct Text;
///
/// impl Codec<String> for Text {
///     fn encode(&self, text: &String, out: &mut Vec<u8>) -> Result<(), Box<dyn Error + Send + Sync>> {
///         Ok(out.extend_from_slice(text.as_bytes()))
///     }
///
///     fn decode(&self, bytes: &[u8]) -> Result<String, Box<dyn Error + Send + Sync>> {
///         Ok(str::from_utf8(bytes)?.to_owned())
///     }
/// }
///
/// let names = Cache::<u32, String>::builder().limit(1 << 20).codec(Text).build()?;
/// names.insert(&7, &"Assam".to_owned())?;
/// assert_eq!(names.get(&7).as_deref(), Some("Assam"));
/// # Ok::<(), dysect::Error>(())
/// ```
pub trait Codec<V>: Send + Sync + 'static {
    /// Appends the bytes of `value` to `out`, which is empty.
    ///
    /// # Errors
    ///
    /// If the value has no encoding. It is then not stored.
    fn encode(&self, value: &V, out: &mut Vec<u8>) -> Result<(), Box<dyn StdError + Send + Sync>>;

    /// Decodes `bytes`. It must not call the same cache, which may panic then. It runs under a lock
    /// only for [`retain`](crate::Cache::retain).
    ///
    /// # Errors
    ///
    /// If the bytes are not a valid encoding. The cache then removes the entry, and counts a miss.
    fn decode(&self, bytes: &[u8]) -> Result<V, Box<dyn StdError + Send + Sync>>;

    /// As `decode`, for a value that keeps `bytes` in place of a copy, as [`Raw`] does. It is called only
    /// if [`shares_bytes`](Self::shares_bytes) is true.
    ///
    /// # Errors
    ///
    /// As for `decode`.
    fn decode_shared(&self, bytes: Value) -> Result<V, Box<dyn StdError + Send + Sync>> {
        self.decode(&bytes)
    }

    /// Return `true` to have each hit read with [`get_shared`](crate::ByteMap::get_shared) and
    /// passed to `decode_shared`. A hit for which `get_shared` finds no room then counts as a miss.
    /// A caller that has loaded a large value also gets the stored copy, which the limit counts, in
    /// place of its own.
    fn shares_bytes(&self) -> bool {
        false
    }
}

/// The default [`Codec`]: MessagePack with the names of fields and variants.
///
/// Since the names are stored, no field of a struct that has changed gets the value of another. The
/// fields of a tuple have no names, so do not reorder those.
///
/// By default a cache checks that each value comes back equal. If you name this codec, the cache
/// trusts it like any other, and values need no `PartialEq`. A field that serde skips then comes
/// back as its default, and `Some(None)` as `None`.
#[derive(Clone, Copy, Debug, Default)]
pub struct MessagePack;

impl<V: Serialize + DeserializeOwned> Codec<V> for MessagePack {
    fn encode(&self, value: &V, out: &mut Vec<u8>) -> Result<(), Box<dyn StdError + Send + Sync>> {
        Ok(rmp_serde::encode::write_named(out, value)?)
    }

    fn decode(&self, bytes: &[u8]) -> Result<V, Box<dyn StdError + Send + Sync>> {
        Ok(decode(bytes)?)
    }
}

/// Appends the encoding that a type needs if it comes back only from its text form.
pub fn encode_as_text<T: Serialize + ?Sized>(
    value: &T,
    out: &mut Vec<u8>,
) -> Result<(), rmp_serde::encode::Error> {
    out.push(TEXT_MARK);
    value.serialize(&mut rmp_serde::Serializer::new(out).with_struct_map().with_human_readable())
}

/// Decodes MessagePack in either form.
#[inline]
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, rmp_serde::decode::Error> {
    match bytes {
        [TEXT_MARK, text @ ..] => decode_text(text),
        _ => rmp_serde::from_slice(bytes),
    }
}

#[cold]
#[inline(never)]
fn decode_text<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, rmp_serde::decode::Error> {
    T::deserialize(&mut rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable())
}

/// The [`Codec`] that keeps bytes as they are. A hit on a value of more than 64 KiB copies nothing,
/// and the limit counts any value of more than 16 KiB while it is held.
///
/// # Examples
///
/// ```
/// use dysect::{Cache, Raw, Value};
///
/// let files = Cache::<String, Value>::builder().limit(16 << 20).codec(Raw).build()?;
/// let film = files.get_with("/film", || vec![7; 1 << 20].into());
/// assert_eq!(files.get("/film").unwrap().as_ptr(), film.as_ptr());
/// # Ok::<(), dysect::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct Raw;

impl Codec<Value> for Raw {
    fn encode(
        &self,
        value: &Value,
        out: &mut Vec<u8>,
    ) -> Result<(), Box<dyn StdError + Send + Sync>> {
        // The cache appends a few bytes, for which a large buffer must not double.
        out.reserve_exact(value.len() + super::trailer::LONGEST);
        out.extend_from_slice(value);
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<Value, Box<dyn StdError + Send + Sync>> {
        Ok(bytes.into())
    }

    fn decode_shared(&self, bytes: Value) -> Result<Value, Box<dyn StdError + Send + Sync>> {
        Ok(bytes)
    }

    fn shares_bytes(&self) -> bool {
        true
    }
}
