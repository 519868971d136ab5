//! What must never reach another client, and what a client must not be able to do.

use std::collections::BTreeSet;

use crate::caching::with_stale_page;
use crate::client::{get, send};
use crate::origin::{FUTURE, Headers, Origin, PAST};
use crate::process::Proxy;

const UNSHARED: &[(u16, Headers)] = &[
    (200, &[("cache-control", "private")]),
    (200, &[("cache-control", "max-age=60 , PRIVATE=\"x-user\"")]),
    (200, &[("cache-control", "public"), ("cache-control", "No-Store")]),
    (200, &[("cache-control", "x=\"é\", no-cache")]),
    (200, &[("cache-control", "max-age=0")]),
    (200, &[("cache-control", "private"), ("connection", "cache-control")]),
    (200, &[("cache-control", "max-age=\"0\"")]),
    (200, &[("cache-control", "max-age=00")]),
    (200, &[("cache-control", "max-age=-1")]),
    (200, &[("cache-control", "max-age=0.5")]),
    (200, &[("cache-control", "max-age=")]),
    (200, &[("cache-control", "max-age")]),
    (200, &[("cache-control", "max-age = 0")]),
    (200, &[("cache-control", "max-age=0; private")]),
    (200, &[("cache-control", "max-age=600; private")]),
    (200, &[("cache-control", "public; private")]),
    (200, &[("cache-control", "public private")]),
    (200, &[("cache-control", "stale-if-error=60; private")]),
    (200, &[("cache-control", "max-age=0, max-age=600")]),
    (200, &[("cache-control", "max-age=600, S-MAXAGE=\"0\"")]),
    (200, &[("cache-control", "s-maxage=-1")]),
    (200, &[("cache-control", "no-cache=\"x-a, x-b\"")]),
    (200, &[("cache-control", "x=\"open, private")]),
    (200, &[("cache-control", "\"private\"")]),
    (200, &[("cache-control", "must-revalidate")]),
    (200, &[("cache-control", "proxy-revalidate")]),
    (200, &[("cache-control", "max-age=0"), ("cache-control", "max-age=600")]),
    (200, &[("cache-control", "max-age=600"), ("age", "600")]),
    (200, &[("cache-control", "max-age=600"), ("age", "-1")]),
    (200, &[("cache-control", "max-age=600"), ("age", "18446744073709551615")]),
    (200, &[("cache-control", "max-age=600"), ("date", PAST)]),
    (200, &[("cache-control", "max-age=600"), ("date", "today")]),
    (200, &[("expires", "0")]),
    (200, &[("expires", "-1")]),
    (200, &[("expires", "")]),
    (200, &[("expires", PAST)]),
    (200, &[("expires", "0"), ("cache-control", "max-age=600")]),
    (200, &[("expires", FUTURE), ("expires", "0")]),
    (200, &[("expires", FUTURE), ("date", FUTURE)]),
    (200, &[("pragma", "No-Cache")]),
    (200, &[("set-cookie", "id=1")]),
    (200, &[("vary", "Accept-Encoding, User-Agent")]),
    (200, &[("vary", "*")]),
    (200, &[("content-encoding", "gzip")]),
    (206, &[]),
    (302, &[("location", "/elsewhere")]),
    (404, &[]),
];

#[tokio::test]
async fn an_uncacheable_response_reaches_no_waiter_and_is_not_stored() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for &(status, headers) in UNSHARED.iter().chain(&[(500, &[] as Headers)]) {
        origin.answer_with(status, headers);
        let crowd = proxy.crowd(&origin, "/", 5).await;
        origin.hold(false);
        let mut bodies = BTreeSet::new();
        for reply in crowd.join_all().await {
            assert_eq!(reply.status, status);
            bodies.insert(reply.text().await);
        }
        assert_eq!(
            (bodies.len(), proxy.metric("cache_pages").await),
            (5, 0),
            "{status} {headers:?}"
        );
    }
}

#[tokio::test]
async fn a_refresh_removes_a_page_that_has_become_uncacheable() {
    for &(status, headers) in UNSHARED {
        let (origin, proxy) = with_stale_page(&[]).await;
        origin.answer_with(status, headers);
        assert_eq!(proxy.text("/").await, "fetch 2", "{status} {headers:?}");
        assert_eq!(proxy.metric("cache_pages").await, 0, "{status} {headers:?}");
    }
}

#[tokio::test]
async fn a_personal_request_neither_fills_nor_reads_the_cache() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    let requests = [
        ("GET", "Authorization: Bearer example\r\n", ""),
        ("GET", "Proxy-Authorization: Bearer example\r\n", ""),
        ("GET", "Cookie: id=1\r\n", ""),
        ("GET", "X-Api-Key: example\r\n", ""),
        ("GET", "X-Forwarded-Host: other.example\r\n", ""),
        ("GET", "If-Match: \"1\"\r\n", ""),
        ("GET", "Cache-Control: no-cache\r\n", ""),
        ("GET", "Pragma: no-cache\r\n", ""),
        ("GET", "Range: bytes=0-1\r\n", ""),
        ("GET", "Cache-Control: NO-STORE\r\n", ""),
        ("GET", "Content-Length: 2\r\n", "me"),
        ("HEAD", "", ""),
        ("POST", "", ""),
    ];
    for (case, (method, headers, body)) in requests.into_iter().enumerate() {
        let (path, line) = (format!("/{case}"), format!("{method} /{case}"));
        let reply = send(proxy.address, &line, headers, body).await;
        assert_ne!(reply.header("content-length"), ["0"]);
        assert_eq!(proxy.text(&path).await, format!("fetch {}", 3 * case + 2), "{line} {headers}");
        send(proxy.address, &line, headers, body).await;
        assert_eq!(origin.fetches(), 3 * case + 3, "{line} {headers}");
    }
}

#[tokio::test]
async fn no_target_leads_to_another_server() {
    let (origin, other) = (Origin::start().await, Origin::start().await);
    let (proxy, host) = (Proxy::start(&origin, &[]), other.address);
    for (line, status) in [
        (format!("GET http://{host}/a"), 200),
        (format!("POST http://{host}"), 200),
        (format!("GET //{host}/a"), 200),
        (format!("CONNECT {host}"), 400),
        ("OPTIONS *".to_owned(), 400),
    ] {
        assert_eq!(send(proxy.address, &line, "", "").await.status, status, "{line}");
    }
    assert_eq!((origin.fetches(), other.fetches()), (3, 0));
}

#[tokio::test]
async fn the_port_for_clients_has_no_metrics_and_no_purge() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    assert_eq!(proxy.text("/metrics").await, "fetch 1");
    assert_eq!(send(proxy.address, "DELETE /pages/", "", "").await.text().await, "fetch 2");
    assert_eq!(get(proxy.address, "/metrics").await.text().await, "fetch 1");
}

#[tokio::test]
async fn a_connection_that_carried_credentials_is_not_reused() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    origin.answer_with(200, &[("cache-control", "private"), ("connection", "keep-alive")]);
    for (line, headers, body) in [
        ("GET /", "Authorization: NTLM example\r\n", ""),
        ("GET /", "Authorization: Negotiate example\r\n", ""),
        ("GET /", "Cookie: id=1\r\n", ""),
        ("GET /", "X-Api-Key: example\r\n", ""),
        ("POST /", "Content-Length: 7\r\n", "user=me"),
    ] {
        let user = send(proxy.address, line, headers, body).await;
        for later in ["GET /", "POST /", "GET /", "POST /"] {
            let next = send(proxy.address, later, "", "").await;
            assert_ne!(next.header("x-connection"), user.header("x-connection"), "{headers}");
        }
    }
}
