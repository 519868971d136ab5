//! How old a response is, and for how long its origin lets others see it.

use std::iter;
use std::time::{Duration, SystemTime};

use headers::{Age, CacheControl, Date, Expires, Header, HeaderMapExt};
use hyper::header::{CACHE_CONTROL, HeaderMap, HeaderValue, PRAGMA};

use crate::rules::items;

/// Each page in the cache has this among its extensions.
#[derive(Clone, Copy)]
pub struct Freshness {
    /// When the page's age was zero.
    pub created: SystemTime,
    /// The age at which the origin wants it gone. It is `Duration::MAX` if the origin names none.
    pub lifetime: Duration,
}

impl Freshness {
    /// Reads the headers of a response that was asked for at `requested`. Returns `None` if they
    /// forbid storing it or do not parse.
    pub fn of(headers: &HeaderMap, requested: SystemTime) -> Option<Self> {
        let date = headers.typed_try_get::<Date>().ok()?.map_or(requested, SystemTime::from);
        let age = headers.typed_try_get::<Age>().ok()?.map_or(Duration::ZERO, Duration::from);
        let created = requested.checked_sub(age)?.min(date);
        Some(Self { created, lifetime: shortest_lifetime(headers, date)? })
    }

    pub fn age(&self) -> Duration {
        self.created.elapsed().unwrap_or_default()
    }

    pub fn time_left(&self) -> Duration {
        self.lifetime.saturating_sub(self.age())
    }
}

/// Headers can contradict each other, and only the shortest lifetime is safe whichever was meant.
fn shortest_lifetime(headers: &HeaderMap, date: SystemTime) -> Option<Duration> {
    if items(headers, PRAGMA).any(|item| item.contains("no-cache")) {
        return None;
    }
    let mut lifetimes = Vec::new();
    if let Some(expires) = headers.typed_try_get::<Expires>().ok()? {
        lifetimes.push(SystemTime::from(expires).duration_since(date).ok()?);
    }
    let mut if_none_is_named = Duration::MAX;
    for item in items(headers, CACHE_CONTROL).filter(|item| !permits_stale(item)) {
        let directive = parse_directive(&item)?;
        if directive.private() || directive.no_store() || directive.no_cache() {
            return None;
        }
        if item == "must-revalidate" || item == "proxy-revalidate" {
            if_none_is_named = Duration::ZERO;
        }
        lifetimes.extend(directive.max_age());
        lifetimes.extend(directive.s_max_age());
    }
    Some(lifetimes.into_iter().min().unwrap_or(if_none_is_named))
}

/// Whether `item` is one of two common extensions that only permit more, and so can be ignored.
fn permits_stale(item: &str) -> bool {
    let Some((name, seconds)) = item.split_once('=') else { return false };
    matches!(name, "stale-while-revalidate" | "stale-if-error") && seconds.parse::<u64>().is_ok()
}

/// Given a whole header, `CacheControl` keeps only the last `max-age`, and silently skips what it
/// does not know, such as `Private`, `private="name"` or a line that is not ASCII. So it gets one
/// directive at a time in lower case, and a directive that it skips counts as an error.
fn parse_directive(item: &str) -> Option<CacheControl> {
    let value = HeaderValue::from_str(item).ok()?;
    let directive = CacheControl::decode(&mut iter::once(&value)).ok()?;
    (directive != CacheControl::new()).then_some(directive)
}
