//! The limit holds, and the proxy refuses only what it has no room for.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::client::{Reply, get, send};
use crate::origin::{Origin, body};
use crate::process::Proxy;
use crate::until;

const MIB: usize = 1 << 20;
const LIMIT: usize = 256 * MIB;
const CLIENTS: usize = 300;

/// Three hundred bodies of these lengths come to more than the limit.
const LENGTHS: [usize; 10] =
    [200, 3000, 20_000, 70_000, 1_000_000, 1_500_000, 2_000_000, 2_000_000, 2_000_000, 2_000_000];

fn length(id: usize) -> usize {
    LENGTHS[id % LENGTHS.len()]
}

/// The origin announces no length for every third body.
fn path(id: usize) -> String {
    format!("/body/{id}/{}{}", length(id), if id.is_multiple_of(3) { "?chunked" } else { "" })
}

async fn check(id: usize, reply: Reply, pause: Duration) {
    assert_eq!(reply.status, 200, "body {id}");
    assert!(reply.bytes(pause).await == body(id, length(id)), "body {id} is wrong");
}

fn assert_refused(reply: &Reply) {
    assert_eq!((reply.status, reply.header("retry-after")), (503, vec!["1"]));
}

/// Fills the cache, and then has 300 slow clients ask for `bodies` different bodies at once. Returns
/// the IDs of the bodies that arrived, one for each client that was not refused.
async fn serve_slow_clients(bodies: usize) -> Vec<usize> {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for id in 1000..1300 {
        assert_eq!(get(proxy.address, path(id)).await.status, 200);
    }
    assert!(proxy.metric("cache_evictions_total").await > 0);
    assert!(proxy.metric("cache_bytes").await > LIMIT / 4 * 3);

    // No client reads its body until all have an answer, so the proxy holds all bodies at once.
    let address = proxy.address;
    let ask = |id| async move { (id, get(address, path(id)).await) };
    let clients: JoinSet<_> = (0..CLIENTS).map(|client| ask(client % bodies)).collect();
    let (served, refused): (Vec<_>, Vec<_>) =
        clients.join_all().await.into_iter().partition(|(_, reply)| reply.status == 200);
    refused.iter().for_each(|(_, reply)| assert_refused(reply));
    assert_eq!(proxy.metric("refusals_total").await, refused.len());

    let arrived = Vec::from_iter(served.iter().map(|&(id, _)| id));
    let readers = served.into_iter().map(|(id, reply)| check(id, reply, Duration::from_millis(20)));
    JoinSet::from_iter(readers).join_all().await;

    // The room has come back, so each client that was refused now gets its body at the first try.
    until("there is room again", async || get(address, path(2009)).await.status == 200).await;
    for (id, _) in refused {
        check(id, get(address, path(id)).await, Duration::ZERO).await;
    }

    let (peak, held) = (proxy.peak_bytes(), arrived.iter().map(|&id| length(id)).sum::<usize>());
    println!(
        "{bodies} bodies: {} arrived with {} MiB, peak {} KiB",
        arrived.len(),
        held / MIB,
        peak >> 10
    );
    assert!(peak <= LIMIT, "the peak was {} KiB", peak >> 10);
    arrived
}

#[tokio::test]
async fn slow_clients_of_10_bodies_are_all_served_under_the_limit() {
    assert_eq!(serve_slow_clients(10).await.len(), CLIENTS);
}

#[tokio::test]
async fn slow_clients_of_300_bodies_are_served_as_far_as_the_limit_allows() {
    let arrived = serve_slow_clients(300).await;
    let held: usize = arrived.iter().map(|&id| length(id)).sum();
    assert!((CLIENTS / 4..CLIENTS).contains(&arrived.len()), "{} arrived", arrived.len());
    // Connections are charged too, so the bodies cannot have the whole limit.
    assert!(held > LIMIT / 3, "clients were refused beside only {held} bytes of bodies");
}

#[tokio::test]
async fn a_body_beyond_the_limit_is_refused_whether_or_not_its_length_is_announced() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &["--memory", "32M"]);
    for query in ["", "?chunked"] {
        assert_refused(&get(proxy.address, format!("/body/0/{}{query}", 40 * MIB)).await);
    }
    assert_eq!(get(proxy.address, "/").await.status, 200);
    assert!(proxy.peak_bytes() <= 32 * MIB);
}

#[tokio::test]
async fn a_body_of_more_than_a_64th_of_the_limit_is_served_but_not_stored() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    for length in [LIMIT / 64, LIMIT / 64 + 1] {
        let reply = get(proxy.address, format!("/body/0/{length}")).await;
        assert!(reply.bytes(Duration::ZERO).await == body(0, length));
        assert_eq!(proxy.metric("cache_pages").await, 1);
    }
}

#[tokio::test]
async fn a_body_that_is_not_stored_stays_charged_until_it_is_read() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &[]);
    let idle = proxy.metric("memory_used_bytes").await;
    // A purge keeps the running fetch out of the cache, so each of the two clients has a copy.
    let crowd = proxy.crowd(&origin, &format!("/body/0/{}", 3 * MIB), 2).await;
    send(proxy.admin, "DELETE /pages/", "", "").await;
    origin.hold(false);
    let replies = crowd.join_all().await;
    assert_eq!(proxy.metric("cache_pages").await, 0);
    assert!(proxy.metric("memory_used_bytes").await >= idle + 6 * MIB);
    for reply in replies {
        assert!(reply.bytes(Duration::ZERO).await == body(0, 3 * MIB));
    }
    until("the charges end", async || proxy.metric("memory_used_bytes").await < idle + MIB).await;
}

#[tokio::test]
async fn connections_beyond_the_limit_are_refused_until_others_close() {
    let origin = Origin::start().await;
    let proxy = Proxy::start(&origin, &["--memory", "32M"]);
    proxy.text("/").await;
    let mut idle = Vec::new();
    loop {
        idle.push(TcpStream::connect(proxy.address).await.unwrap());
        let reply = get(proxy.address, "/").await;
        if reply.status != 200 {
            break assert_refused(&reply);
        }
        assert!(idle.len() < 500, "connections seem to be free");
    }
    assert!(idle.len() > 50 && proxy.peak_bytes() <= 32 * MIB, "{} connections", idle.len());
    drop(idle);
    until("there is room again", async || get(proxy.address, "/").await.status == 200).await;
}
