//! Answering a client, from the cache or from the origin.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use dysect::{Budget, Cache};
use headers::{Age, HeaderMapExt};
use hyper::body::Incoming;
use hyper::header::{CONTENT_LOCATION, HeaderMap, HeaderName, HeaderValue, LOCATION, RETRY_AFTER};
use hyper::{Request, StatusCode, Uri};

use crate::codings::{self, Accepted};
use crate::freshness::Freshness;
use crate::origin::{Audience, Failure, Origin};
use crate::page::{self, Page};
use crate::rules;

/// The cache hands out a copy of a value up to this size, which the connection's charge covers.
const SMALL_BODY_BYTES: usize = 16 << 10;

pub struct Proxy {
    /// The keys are whole URLs, so a snapshot from another origin answers nothing.
    pub pages: Cache<String, Page>,
    pub origin: Origin,
    pub budget: Budget,
    /// A longer body is served, but not stored.
    pub largest_body: usize,
    /// The headers that `--anonymous-header` names.
    pub anonymous_headers: Vec<HeaderName>,
    pub counters: Counters,
}

#[derive(Default)]
pub struct Counters {
    pub requests: AtomicU64,
    pub refusals: AtomicU64,
    pub origin_failures: AtomicU64,
}

/// Why a load gave the cache nothing. Every client that waited for the load receives this.
enum NotStored {
    /// The response is only for the client that fetched it.
    Unshared,
    Failed(Failure),
}

impl Proxy {
    pub async fn answer(&self, request: Request<Incoming>) -> Page {
        self.counters.requests.fetch_add(1, Relaxed);
        let Some(key) = self.origin.url(request.uri()).map(|url| url.to_string()) else {
            return page::text(StatusCode::BAD_REQUEST, "the target must be a path\n");
        };
        if codings::has_other_transfer_coding(request.headers()) {
            return page::text(
                StatusCode::NOT_IMPLEMENTED,
                "the only transfer coding is chunked\n",
            );
        }
        let accepted = Accepted::by(request.headers());
        let page = if rules::may_use_cache(&request, &self.anonymous_headers) {
            self.look_up(&key, request).await.map(with_age)
        } else {
            self.pass_on(&key, request).await
        };
        match page {
            Ok(page) if page.body().is_empty() || accepted.allows(page.headers()) => page,
            Ok(_) => self.explain(Failure::BadCoding),
            Err(failure) => self.explain(failure),
        }
    }

    /// Fetches a page for one client alone.
    async fn pass_on(&self, key: &str, request: Request<Incoming>) -> Result<Page, Failure> {
        let is_write = !request.method().is_safe();
        let fetch = self.origin.fetch(request, Audience::OneClient, |head| {
            if is_write && head.status().as_u16() < 400 {
                self.pages.remove(key);
                self.remove_named_pages(head.headers());
            }
        });
        fetch.await
    }

    /// Removes the pages that the answer to a write points to, since its client reads them next.
    fn remove_named_pages(&self, headers: &HeaderMap) {
        for name in [LOCATION, CONTENT_LOCATION] {
            if let Some(value) = headers.get(name)
                && let Ok(target) = Uri::try_from(value.as_bytes())
                && let Some(url) = self.origin.url(&target)
            {
                self.pages.remove(&url.to_string());
            }
        }
    }

    async fn look_up(&self, key: &str, request: Request<Incoming>) -> Result<Page, Failure> {
        // The loader runs only for the one client that fetches. It then takes the request.
        let mut request = Some(request);
        let mut unshared = None;
        let loader = async {
            let request = request.take().expect("a loader runs once");
            let page = self.fetch_for_everyone(key, request).await.map_err(NotStored::Failed)?;
            if !page::time_left(&page).is_zero() && page.body().len() <= self.largest_body {
                return Ok(page);
            }
            // A page that is too large or came too late must not leave its stale version behind.
            if page.status() == StatusCode::OK {
                self.pages.remove(key);
            }
            unshared = Some(page);
            Err(NotStored::Unshared)
        };
        let found = self.pages.try_get_with_async(key, loader).await;
        match (found, unshared, request) {
            // If a refresh has failed, the cache gives the stale page, which only beats a 5xx.
            (Ok(_), Some(page), _) if !page.status().is_server_error() => Ok(page),
            (Ok(page), _, Some(_)) => self.count_if_not_stored(key, page),
            (Ok(page), _, None) | (Err(_), Some(page), _) => Ok(page),
            (Err(reason), None, request) => match (&*reason, request) {
                (NotStored::Failed(failure), _) => Err(*failure),
                (NotStored::Unshared, request) => {
                    self.pass_on(key, request.expect("a waiter still has its request")).await
                }
            },
        }
    }

    /// Fetches a page for the cache. It has a `Freshness` only if other clients may see it.
    async fn fetch_for_everyone(
        &self,
        key: &str,
        mut request: Request<Incoming>,
    ) -> Result<Page, Failure> {
        rules::ask_for_everyone(request.headers_mut());
        let requested = SystemTime::now();
        let mut freshness = None;
        let fetch = self.origin.fetch(request, Audience::Everyone, |head| {
            freshness = rules::freshness_if_shared(head, requested);
            // A stale page outlasts the origin's errors, but not its removal from public view.
            if freshness.is_none() && !head.status().is_server_error() {
                self.pages.remove(key);
            }
        });
        let mut page = fetch.await?;
        if let Some(freshness) = freshness {
            page.extensions_mut().insert(freshness);
        }
        Ok(page)
    }

    /// If the cache could not store a page, its waiters get a copy that the limit does not count.
    fn count_if_not_stored(&self, key: &str, page: Page) -> Result<Page, Failure> {
        if page.body().len() <= SMALL_BODY_BYTES || self.pages.contains_key(key) {
            return Ok(page);
        }
        let charge = self.budget.try_charge(page.body().len())?;
        Ok(page.map(|body| page::charged(body, charge)))
    }

    /// Counts a failure, and returns the page that tells the client of it.
    pub fn explain(&self, failure: Failure) -> Page {
        let Counters { refusals, origin_failures, .. } = &self.counters;
        let (counter, status, text) = match failure {
            Failure::NoRoom => (refusals, StatusCode::SERVICE_UNAVAILABLE, "no room in memory\n"),
            Failure::BadOrigin => (origin_failures, StatusCode::BAD_GATEWAY, "the origin failed\n"),
            Failure::BadCoding => (
                origin_failures,
                StatusCode::BAD_GATEWAY,
                "the origin used a coding that was not asked for\n",
            ),
            Failure::Timeout => (origin_failures, StatusCode::GATEWAY_TIMEOUT, "timed out\n"),
        };
        counter.fetch_add(1, Relaxed);
        let mut page = page::text(status, text);
        if let Failure::NoRoom = failure {
            page.headers_mut().insert(RETRY_AFTER, HeaderValue::from(1));
        }
        page
    }
}

/// Without `Age`, a cache behind this one would give the page its whole lifetime again.
fn with_age(mut page: Page) -> Page {
    if let Some(age) = page.extensions().get().map(Freshness::age) {
        page.headers_mut().typed_insert(Age::from_secs(age.as_secs()));
    }
    page
}
