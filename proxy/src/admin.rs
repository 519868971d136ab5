//! Metrics and purging, which have a listener of their own.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use hyper::{Method, Request, StatusCode, Uri, body::Incoming};

use crate::page::{self, Page};
use crate::proxy::Proxy;

pub async fn answer(proxy: Arc<Proxy>, request: Request<Incoming>) -> Page {
    let target = request.uri().path_and_query().map_or("", |target| target.as_str());
    let prefix =
        target.strip_prefix("/pages").and_then(|path| proxy.origin.url(&path.parse().ok()?));
    match (request.method(), request.uri().path(), prefix) {
        (&Method::GET, "/metrics", _) => page::text(StatusCode::OK, metrics(&proxy)),
        (&Method::DELETE, _, Some(prefix)) => {
            // A purge visits every entry, which would hold up the other tasks of this thread.
            let purged = tokio::task::spawn_blocking(move || purge(&proxy, &prefix)).await;
            page::text(
                StatusCode::OK,
                format!("purged {}\n", purged.expect("a purge runs to its end")),
            )
        }
        _ => page::text(StatusCode::NOT_FOUND, "use GET /metrics or DELETE /pages/PREFIX\n"),
    }
}

fn purge(proxy: &Proxy, prefix: &Uri) -> usize {
    let (prefix, mut purged) = (prefix.to_string(), 0);
    proxy.pages.retain(|url, _| {
        let matches = url.starts_with(&prefix);
        purged += usize::from(matches);
        !matches
    });
    purged
}

/// The figures in Prometheus's text format.
fn metrics(proxy: &Proxy) -> String {
    let (own, cache, budget) = (&proxy.counters, proxy.pages.stats(), proxy.budget.stats());
    let figures = [
        ("requests_total", own.requests.load(Relaxed), "Requests on admitted connections."),
        ("refusals_total", own.refusals.load(Relaxed), "Answers of 503 for lack of room."),
        ("origin_failures_total", own.origin_failures.load(Relaxed), "Answers of 502 or 504."),
        ("cache_hits_total", cache.hits, "Lookups that found a page, fresh or stale."),
        ("cache_misses_total", cache.misses, "Lookups that found no page."),
        ("cache_loads_total", cache.loads, "Fetches for a miss or a refresh."),
        ("cache_evictions_total", cache.evicted, "Pages dropped for room."),
        ("cache_pages", cache.entries as u64, "Pages in the cache."),
        ("cache_bytes", cache.committed_bytes as u64, "Memory that the cache holds."),
        ("memory_limit_bytes", budget.limit_bytes as u64, "The limit in force."),
        ("memory_used_bytes", budget.used_bytes as u64, "The cache and all charges."),
        ("memory_outside_bytes", budget.outside_bytes as u64, "All other memory."),
        ("memory_overruns_total", budget.overruns, "Times that the limit was passed."),
    ];
    let lines = figures.map(|(name, value, help)| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        format!("# HELP proxy_{name} {help}\n# TYPE proxy_{name} {kind}\nproxy_{name} {value}\n")
    });
    lines.concat()
}
