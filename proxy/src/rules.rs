//! The rules of HTTP that the proxy follows: what may be shared, and which headers are passed on.

use std::time::SystemTime;

use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};

use crate::codings;
use crate::freshness::Freshness;

/// The items of a header that is a list, in lower case and from all its lines. HTTP allows empty
/// items, which mean nothing.
pub fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = String> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        .map(|item| String::from_utf8_lossy(item.trim_ascii()).to_ascii_lowercase())
        .filter(|item| !item.is_empty())
}

/// The request headers that name no user and that a stored page can satisfy. Any other may hold
/// credentials, such as an API key, or a demand, such as `Range` or `Cache-Control`.
const ANONYMOUS: &[&str] = &[
    "accept",
    "accept-charset",
    "accept-encoding",
    "accept-language",
    "connection",
    "content-length",
    "dnt",
    "host",
    "if-modified-since",
    "if-none-match",
    "keep-alive",
    "priority",
    "proxy-connection",
    "referer",
    "sec-ch-ua",
    "sec-ch-ua-mobile",
    "sec-ch-ua-platform",
    "sec-fetch-dest",
    "sec-fetch-mode",
    "sec-fetch-site",
    "sec-fetch-user",
    "sec-gpc",
    "te",
    "upgrade-insecure-requests",
    "user-agent",
    "via",
];

/// Whether the cache may answer `request`, and store the answer to it.
pub fn may_use_cache(request: &Request<Incoming>, also_anonymous: &[HeaderName]) -> bool {
    let is_anonymous =
        |name: &HeaderName| ANONYMOUS.contains(&name.as_str()) || also_anonymous.contains(name);
    request.method() == Method::GET
        && request.body().is_end_stream()
        && request.headers().keys().all(is_anonymous)
}

/// Makes a request ask for the whole page with no compression, which suits every client.
pub fn ask_for_everyone(headers: &mut HeaderMap) {
    // The client's `Connection` could name the header that is set here, which would remove it.
    strip_hop_by_hop(headers);
    headers.insert(header::ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    headers.remove(header::IF_NONE_MATCH);
    headers.remove(header::IF_MODIFIED_SINCE);
}

/// The freshness of the response to a request that went through `ask_for_everyone` at `requested`,
/// or `None` if no other client may see it.
pub fn freshness_if_shared<B>(response: &Response<B>, requested: SystemTime) -> Option<Freshness> {
    let headers = response.headers();
    let suits_everyone = response.status() == StatusCode::OK
        && !headers.contains_key(header::SET_COOKIE)
        && codings::of_content(headers).next().is_none()
        && items(headers, header::VARY).all(|item| item == "accept-encoding");
    let freshness = Freshness::of(headers, requested)?;
    (suits_everyone && !freshness.time_left().is_zero()).then_some(freshness)
}

/// Removes the headers that are meant for one connection only.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    const ALWAYS: &str = "connection keep-alive proxy-authenticate proxy-authorization \
                          proxy-connection te trailer transfer-encoding upgrade";
    // A length beside an encoding is void, and must not come to life when the encoding is removed.
    if headers.contains_key(header::TRANSFER_ENCODING) {
        headers.remove(header::CONTENT_LENGTH);
    }
    let named: Vec<String> = items(headers, header::CONNECTION).collect();
    for name in named.iter().map(String::as_str).chain(ALWAYS.split(' ')) {
        headers.remove(name);
    }
}
