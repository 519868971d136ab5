//! Hits, coalescing, refreshing, purging and metrics.

use std::time::Duration;

use crate::client::{get, send};
use crate::origin::{FUTURE, Headers, Origin};
use crate::process::Proxy;
use crate::until;

/// Starts a proxy that holds `fetch 1` as a stale page at `/`.
pub async fn with_stale_page(flags: &[&str]) -> (Origin, Proxy) {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[&["--refresh-after", "1ms"], flags].concat());
    assert_eq!(proxy.text("/").await, "fetch 1");
    tokio::time::sleep(Duration::from_millis(50)).await;
    (origin, proxy)
}

#[tokio::test]
async fn a_hit_has_the_body_and_the_end_to_end_headers_of_the_fetch() {
    let origin = Origin::start().await;
    let proxy =
        Proxy::start(&origin, &["--anonymous-header", "X-Hop", "--anonymous-header", "X-End"]);
    origin.answer_with(
        200,
        &[("link", "<a:b>"), ("link", "<é>"), ("connection", "X-Hop"), ("x-hop", "1")],
    );
    for _ in 0..2 {
        let reply =
            send(proxy.address, "GET /?a", "Connection: x-hop\r\nX-Hop: 1\r\nX-End: 1\r\n", "")
                .await;
        assert_eq!(reply.header("link"), ["<a:b>", "<é>"]);
        assert!(reply.header("x-hop").is_empty());
        assert_eq!(reply.text().await, "fetch 1");
    }
    let request = origin.last_request();
    assert_eq!(request.headers()["host"], origin.address.to_string());
    assert!(request.headers().contains_key("x-end") && !request.headers().contains_key("x-hop"));
    assert_eq!(proxy.text("/?b").await, "fetch 2");
}

#[tokio::test]
async fn a_shared_fetch_asks_for_the_whole_uncompressed_page() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    origin.answer_with(200, &[("vary", "Accept-Encoding")]);
    send(proxy.address, "GET /", "Accept-Encoding: br\r\nIf-None-Match: \"1\"\r\n", "").await;
    let request = origin.last_request();
    assert_eq!(request.headers()["accept-encoding"], "identity");
    assert!(!request.headers().contains_key("if-none-match"));
    assert_eq!(proxy.text("/").await, "fetch 1");
}

#[tokio::test]
async fn misses_of_one_page_share_one_fetch() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    let crowd = proxy.crowd(&origin, "/", 50).await;
    origin.hold(false);
    for reply in crowd.join_all().await {
        assert_eq!(reply.text().await, "fetch 1");
    }
    assert_eq!(origin.fetches(), 1);
}

#[tokio::test]
async fn a_stale_page_is_served_while_one_client_refreshes_it() {
    let (origin, proxy) = with_stale_page(&[]).await;
    origin.hold(true);
    let refresher = tokio::spawn(get(proxy.address, "/"));
    until("the refresh has begun", async || origin.fetches() == 2).await;
    for _ in 0..5 {
        assert_eq!(proxy.text("/").await, "fetch 1");
    }
    origin.hold(false);
    assert_eq!(refresher.await.unwrap().text().await, "fetch 2");
    origin.answer_with(500, &[]);
    assert_eq!(proxy.text("/").await, "fetch 2");
}

#[tokio::test]
async fn a_stale_page_is_served_while_the_origin_fails_or_is_down() {
    let (mut origin, proxy) = with_stale_page(&[]).await;
    origin.answer_with(500, &[]);
    assert_eq!((proxy.text("/").await.as_str(), origin.fetches()), ("fetch 1", 2));
    assert_eq!(get(proxy.address, "/other").await.status, 500);
    origin.stop().await;
    assert_eq!(proxy.text("/").await, "fetch 1");
    assert_eq!(get(proxy.address, "/other").await.status, 502);
}

#[tokio::test]
async fn an_expired_page_is_not_served_even_if_the_origin_is_down() {
    let (mut origin, proxy) = with_stale_page(&["--expire-after", "2ms"]).await;
    origin.stop().await;
    assert_eq!(get(proxy.address, "/").await.status, 502);
}

#[tokio::test]
async fn an_origin_that_never_answers_gives_504() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &["--timeout", "50ms"]);
    origin.hold(true);
    assert_eq!(get(proxy.address, "/").await.status, 504);
    assert_eq!(proxy.metric("origin_failures_total").await, 1);
}

#[tokio::test]
async fn a_purge_removes_the_pages_with_its_prefix() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for path in ["/news/1", "/news/2?a", "/newsletter"] {
        proxy.text(path).await;
    }
    assert_eq!(send(proxy.admin, "DELETE /pages", "", "").await.status, 404);
    assert_eq!(get(proxy.admin, "/pages/").await.status, 404);
    assert_eq!(send(proxy.admin, "DELETE /pages/news/", "", "").await.text().await, "purged 2\n");
    assert_eq!(proxy.text("/newsletter").await, "fetch 3");
    assert_eq!(proxy.text("/news/1").await, "fetch 4");
    assert_eq!(send(proxy.admin, "DELETE /pages/", "", "").await.text().await, "purged 2\n");
}

#[tokio::test]
async fn a_write_reaches_the_origin_and_removes_the_page() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    proxy.text("/").await;
    send(proxy.address, "PUT /", "Transfer-Encoding: chunked\r\n", "3\r\nnew\r\n0\r\n\r\n").await;
    assert_eq!(origin.last_request().body(), "new");
    assert_eq!(proxy.text("/").await, "fetch 3");
}

#[tokio::test]
async fn a_write_removes_the_pages_that_its_answer_names() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for path in ["/list", "/item?1", "/other"] {
        proxy.text(path).await;
    }
    origin.answer_with(303, &[("location", "/list#end"), ("content-location", "/item?1")]);
    send(proxy.address, "POST /new", "", "").await;
    assert_eq!(proxy.metric("cache_pages").await, 1);
    assert_eq!(proxy.text("/other").await, "fetch 3");
}

#[tokio::test]
async fn metrics_count_what_has_happened() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for path in ["/a", "/a", "/a", "/a", "/b"] {
        proxy.text(path).await;
    }
    let metrics = get(proxy.admin, "/metrics").await.text().await;
    for lines in [
        "# TYPE proxy_requests_total counter\nproxy_requests_total 5\n",
        "# TYPE proxy_cache_pages gauge\nproxy_cache_pages 2\n",
        "\nproxy_cache_hits_total 3\n",
        "\nproxy_cache_misses_total 2\n",
        "\nproxy_memory_limit_bytes 268435456\n",
    ] {
        assert!(metrics.contains(lines), "{lines} is not in {metrics}");
    }
}

#[tokio::test]
async fn a_page_with_time_left_is_stored() {
    const SHARED: &[Headers] = &[
        &[("cache-control", "Public,, MAX-AGE=\"9000\""), ("cache-control", "immutable")],
        &[("cache-control", "s-maxage=9000, must-revalidate, stale-while-revalidate=5")],
        &[("cache-control", "max-age=18446744073709551615")],
        &[("expires", FUTURE)],
    ];
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for (case, headers) in SHARED.iter().enumerate() {
        origin.answer_with(200, headers);
        let path = format!("/{case}");
        assert_eq!(proxy.text(&path).await, proxy.text(&path).await, "{headers:?}");
    }
}

#[tokio::test]
async fn the_age_of_a_hit_grows_from_the_age_that_the_origin_gave() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    origin.answer_with(200, &[("cache-control", "max-age=9000"), ("age", "500")]);
    until("the age has grown", async || {
        let age: u64 = get(proxy.address, "/").await.header("age")[0].parse().unwrap();
        assert!(age >= 500);
        age > 500
    })
    .await;
    assert_eq!(origin.fetches(), 1);
}

#[tokio::test]
async fn a_page_is_not_served_beyond_its_own_lifetime_even_if_the_origin_fails() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    origin.answer_with(200, &[("cache-control", "max-age=9000"), ("age", "8998")]);
    until("the page is stored", async || proxy.text("/").await == proxy.text("/").await).await;
    origin.answer_with(500, &[]);
    until("the page has expired", async || get(proxy.address, "/").await.status == 500).await;
}
