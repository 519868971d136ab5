//! The codings of bodies, such as gzip. The proxy undoes none but `chunked`, so it must not pass a
//! body to someone who cannot read it.

use hyper::header::{ACCEPT_ENCODING, CONTENT_ENCODING, HeaderMap, TRANSFER_ENCODING};

use crate::rules::items;

/// Whether a body is still coded after hyper has undone `chunked`. The header that says so is for
/// one connection only, so the next receiver would take the coded bytes for the content.
pub fn has_other_transfer_coding(headers: &HeaderMap) -> bool {
    headers.contains_key(TRANSFER_ENCODING) && !items(headers, TRANSFER_ENCODING).eq(["chunked"])
}

/// The codings that have been applied to the content of a response.
pub fn of_content(headers: &HeaderMap) -> impl Iterator<Item = String> {
    items(headers, CONTENT_ENCODING).filter(|coding| coding != "identity")
}

/// The content codings that a client can read, as the items of its `Accept-Encoding`.
pub struct Accepted(Vec<String>);

impl Accepted {
    pub fn by(request: &HeaderMap) -> Self {
        if request.contains_key(ACCEPT_ENCODING) {
            Self(items(request, ACCEPT_ENCODING).collect())
        } else {
            // HTTP lets a client that says nothing have any coding.
            Self(vec!["*".to_owned()])
        }
    }

    pub fn allows(&self, response: &HeaderMap) -> bool {
        of_content(response).all(|coding| {
            let weight = self.weight(&coding).or_else(|| self.weight("*"));
            weight.is_some_and(|weight| weight > 0.0)
        })
    }

    /// The weight with which `coding` is listed. One that does not parse counts as zero.
    fn weight(&self, coding: &str) -> Option<f32> {
        for item in &self.0 {
            let (name, weight) = item.split_once(';').unwrap_or((item, "q=1"));
            if name.trim() == coding {
                return Some(weight.trim().trim_start_matches("q=").parse().unwrap_or(0.0));
            }
        }
        None
    }
}
