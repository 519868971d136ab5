//! A body arrives whole, and in a coding that its receiver can read.

use crate::client::{get, send};
use crate::origin::Origin;
use crate::process::Proxy;

const CHUNKS: &str = "2\r\nup\r\n4\r\nload\r\n0\r\n\r\n";

#[tokio::test]
async fn a_chunked_body_is_passed_on_with_any_method() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for line in ["GET /", "HEAD /", "DELETE /", "POST /"] {
        send(proxy.address, line, "Transfer-Encoding: chunked\r\n", CHUNKS).await;
        assert_eq!(origin.last_request().body(), "upload", "{line}");
        assert_eq!(proxy.metric("cache_pages").await, 0, "{line}");
    }
}

#[tokio::test]
async fn a_client_gets_gzip_only_if_it_accepts_it() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    origin.answer_with(200, &[("content-encoding", "gzip"), ("vary", "Accept-Encoding")]);
    assert_eq!(get(proxy.address, "/").await.header("content-encoding"), ["gzip"]);
    for (accepted, status) in [
        ("br, GZIP ; q=0.5", 200),
        ("*", 200),
        ("identity", 502),
        ("", 502),
        ("br", 502),
        ("*, gzip;q=0.0", 502),
        ("identity, *;q=0", 502),
    ] {
        for line in ["GET /", "POST /"] {
            let headers = format!("Accept-Encoding: {accepted}\r\n");
            let reply = send(proxy.address, line, &headers, "").await;
            assert_eq!(reply.status, status, "{line} {accepted}");
        }
    }
}

#[tokio::test]
async fn a_transfer_coding_other_than_chunked_is_refused_in_both_directions() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    let reply = send(proxy.address, "PUT /", "Transfer-Encoding: gzip, chunked\r\n", CHUNKS).await;
    assert_eq!((reply.status, origin.fetches()), (501, 0));
    origin.answer_with(200, &[("transfer-encoding", "gzip, chunked")]);
    assert_eq!(get(proxy.address, "/").await.status, 502);
    assert_eq!(proxy.metric("cache_pages").await, 0);
}
