//! Recognises the key types that get special treatment: primitive integers, and strings.
//!
//! Types cannot be compared in a constant. The optimiser folds each comparison, and a constant test
//! of the size comes first, so that few are compiled or made in a debug build.

use std::ptr;

use super::scan;

/// Whether two types are the same but for lifetimes.
#[inline]
fn is<T: ?Sized, U: ?Sized>() -> bool {
    typeid::of::<T>() == typeid::of::<U>()
}

/// Whether `K` is `T` or `U`, which have one size.
#[inline]
fn is_either<K, T, U>() -> bool {
    if const { size_of::<K>() == size_of::<T>() && align_of::<K>() == align_of::<T>() } {
        is::<K, T>() || is::<K, U>()
    } else {
        false
    }
}

#[inline]
pub fn is_integer<K>() -> bool {
    match const { size_of::<K>() } {
        1 => is_either::<K, u8, i8>(),
        2 => is_either::<K, u16, i16>(),
        4 => is_either::<K, u32, i32>() || is_either::<K, usize, isize>(),
        8 => is_either::<K, u64, i64>() || is_either::<K, usize, isize>(),
        16 => is_either::<K, u128, i128>(),
        _ => false,
    }
}

/// The bits of `key`, if it is a `K` and that is an integer.
#[inline]
pub fn as_integer<K, Q: ?Sized>(key: &Q) -> Option<u128> {
    if is_integer::<K>() && is::<Q, K>() {
        // SAFETY: `Q` is a primitive integer, so all its bytes are initialised.
        Some(unsafe { scan::read(ptr::from_ref(key).cast(), size_of::<K>()) })
    } else {
        None
    }
}

#[inline]
pub fn is_text<K>() -> bool {
    is_either::<K, String, Vec<u8>>() || is_either::<K, Box<str>, &str>()
}

/// Where a key of one of those types keeps its bytes.
#[inline]
pub fn text_of<K>(key: &K) -> *const u8 {
    let key = ptr::from_ref(key);
    // SAFETY: each cast is to `K` itself, but for lifetimes, and no reference outlives its line.
    unsafe {
        match is_text::<K>() {
            true if is::<K, String>() => (*key.cast::<String>()).as_ptr(),
            true if is::<K, Vec<u8>>() => (*key.cast::<Vec<u8>>()).as_ptr(),
            true if is::<K, Box<str>>() => (*key.cast::<Box<str>>()).as_ptr(),
            true => (*key.cast::<&str>()).as_ptr(),
            false => ptr::null(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_primitive_integers_are_integers_and_nothing_else_is() {
        macro_rules! answers {
            ($($key:ty),*) => { [$(is_integer::<$key>()),*] };
        }
        let integers = answers!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
        assert_eq!(integers, [true; 12]);
        assert_eq!(answers!(bool, char, f64, &u8, (u64,), [u8; 16], (), String), [false; 8]);
    }

    #[test]
    fn the_text_of_a_key_is_where_its_bytes_are() {
        let text = String::from("text");
        let (boxed, bytes) = (text.clone().into_boxed_str(), text.clone().into_bytes());
        assert_eq!([text_of(&text), text_of(&text.as_str())], [text.as_ptr(); 2]);
        assert_eq!([text_of(&boxed), text_of(&bytes)], [boxed.as_ptr(), bytes.as_ptr()]);
        assert!(text_of(&bytes.as_slice()).is_null() && text_of(&vec![1_u16]).is_null());
    }
}
