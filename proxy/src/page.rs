//! A whole response, and the form in which the cache stores it.

use std::error::Error;
use std::time::{Duration, UNIX_EPOCH};

use bytes::{Buf, BufMut, Bytes};
use dysect::{Charge, Codec, Value};
use hyper::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};

use crate::freshness::Freshness;

pub type Page = Response<Bytes>;

/// For how much longer the origin lets `page` be shared.
pub fn time_left(page: &Page) -> Duration {
    page.extensions().get().map_or(Duration::ZERO, Freshness::time_left)
}

/// A page that the proxy writes itself.
pub fn text(status: StatusCode, text: impl Into<Bytes>) -> Page {
    let mut page = Page::new(text.into());
    *page.status_mut() = status;
    page.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    page
}

/// Ties `charge` to `bytes`, so that it lasts until the slowest client has read them.
pub fn charged(bytes: impl AsRef<[u8]> + Send + 'static, charge: Charge) -> Bytes {
    struct Charged<B> {
        bytes: B,
        _charge: Charge,
    }
    impl<B: AsRef<[u8]>> AsRef<[u8]> for Charged<B> {
        fn as_ref(&self) -> &[u8] {
            self.bytes.as_ref()
        }
    }
    Bytes::from_owner(Charged { bytes, _charge: charge })
}

/// Stores `FORMAT`, the page's `Freshness`, a line `name:value` for each header, an empty line, and
/// the body. The status is always 200.
pub struct PageCodec;

/// A snapshot's pages that start with another byte were stored under other rules, and are misses.
const FORMAT: u8 = 1;

/// The cache appends up to this many bytes, for which the buffer must not grow again.
const TRAILER_BYTES: usize = 16;

impl Codec<Page> for PageCodec {
    fn encode(&self, page: &Page, out: &mut Vec<u8>) -> Result<(), Box<dyn Error + Send + Sync>> {
        let freshness: &Freshness = page.extensions().get().ok_or("not for sharing")?;
        out.put_u8(FORMAT);
        out.put_u64(freshness.created.duration_since(UNIX_EPOCH)?.as_millis().try_into()?);
        out.put_u64(freshness.lifetime.as_millis().try_into().unwrap_or(u64::MAX));
        for (name, value) in page.headers() {
            out.extend([name.as_ref(), b":".as_slice(), value.as_bytes(), b"\n"].concat());
        }
        out.push(b'\n');
        out.reserve_exact(page.body().len() + TRAILER_BYTES);
        out.extend_from_slice(page.body());
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<Page, Box<dyn Error + Send + Sync>> {
        self.decode_shared(bytes.into())
    }

    fn decode_shared(&self, value: Value) -> Result<Page, Box<dyn Error + Send + Sync>> {
        // The body stays in the cache's memory, where the limit counts it until it has been sent.
        let mut bytes = Bytes::from_owner(value);
        if bytes.try_get_u8()? != FORMAT {
            return Err("another format".into());
        }
        let created = UNIX_EPOCH + Duration::from_millis(bytes.try_get_u64()?);
        let lifetime = Duration::from_millis(bytes.try_get_u64()?);
        let mut page = Page::new(bytes);
        page.extensions_mut().insert(Freshness { created, lifetime });
        loop {
            let end = page.body().iter().position(|&byte| byte == b'\n').ok_or("no body")?;
            let line = page.body_mut().split_to(end + 1);
            if end == 0 {
                return Ok(page);
            }
            let colon = line.iter().position(|&byte| byte == b':').ok_or("no header")?;
            let value = HeaderValue::from_maybe_shared(line.slice(colon + 1..end))?;
            page.headers_mut().try_append(HeaderName::from_bytes(&line[..colon])?, value)?;
        }
    }

    fn shares_bytes(&self) -> bool {
        true
    }
}
