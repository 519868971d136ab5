//! Runs the proxy as a child process, between clients and a mock origin on loopback.

mod caching;
mod client;
mod codings;
mod lifecycle;
mod memory;
mod origin;
mod privacy;
mod process;
mod recipe;

use std::time::Duration;

/// How long anything may take before a test gives up. No test depends on a shorter time.
const PATIENCE: Duration = Duration::from_secs(120);

/// Waits until `condition` holds.
async fn until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let wait = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(PATIENCE, wait).await.unwrap_or_else(|_| panic!("never: {what}"));
}

/// The library's own tests have no tokio.
#[test]
fn the_manuals_recipe_for_tokio_runs() {
    assert!(include_str!("../../../docs/cache.md").contains(include_str!("recipe.rs")));
    recipe::main().unwrap();
}
