//! How a missing value is loaded once for all callers, in any kind of cache. All four loading calls
//! are one async function, which the blocking ones drive on their own thread.

use std::any::Any;
use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};

use super::flights::{Outcome, Seat, Turn};

#[derive(Default)]
pub struct LoadCounters {
    pub loads: AtomicU64,
    pub failed_loads: AtomicU64,
}

/// One key in one cache.
pub trait Place {
    /// The forms in which a flight keeps the key, and passes the value to its waiters.
    type Key;
    type Shared: Clone;
    type Value;

    fn counters(&self) -> &LoadCounters;

    /// The value, and whether it is due for a refresh. It is a hit or a miss only if it `counts`.
    fn find(&self, counts: bool) -> Option<(Self::Value, bool)>;

    /// Joins the key's flight, or starts one. A caller with an old value joins only to lead.
    fn join(&self, has_old_value: bool) -> Option<Seat<'_, Self::Key, Self::Shared>>;

    /// Closes and ends a flight with a loaded value. Returns the value for its leader.
    fn deliver(&self, seat: Seat<'_, Self::Key, Self::Shared>, value: Self::Value) -> Self::Value;

    /// A waiter's own value, if one can be made.
    fn receive(&self, shared: &Self::Shared) -> Option<Self::Value>;

    /// Lets the old value serve for a while, after its refresh has failed.
    fn put_off_refresh(&self);
}

pub fn infallibly<V>(result: Result<V, Arc<Infallible>>) -> V {
    result.unwrap_or_else(|never| match *never {})
}

/// It does not own the loader, since each async function that did would hold another copy of it.
pub async fn get_or_load<P: Place, E: Send + Sync + 'static>(
    place: P,
    mut poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<P::Value, E>>,
) -> Result<P::Value, Arc<E>> {
    let mut counts = true;
    let seat = loop {
        let old = match place.find(std::mem::take(&mut counts)) {
            Some((value, false)) => return Ok(value),
            found => found.map(|(value, _)| value),
        };
        let Some(mut seat) = place.join(old.is_some()) else {
            return Ok(old.expect("only a caller with an old value gets no seat"));
        };
        drop(old);
        match poll_fn(|context| seat.poll_turn(context)).await {
            Turn::Lead => break seat,
            Turn::Follow(Outcome::Loaded(shared)) => {
                if let Some(value) = place.receive(&shared) {
                    return Ok(value);
                }
            }
            Turn::Follow(Outcome::Unencodable) => {}
            Turn::Follow(Outcome::Failed(error)) => match error.downcast() {
                Ok(error) => return Err(error),
                Err(_) => continue,
            },
            Turn::Follow(Outcome::Outdated) => continue,
        }
        return run_loader(place.counters(), poll_load).await;
    };
    // Another load may have ended between the lookup and the start of this one.
    if let Some((value, false)) = place.find(false) {
        seat.close(|| ());
        seat.end(|| Outcome::Outdated);
        return Ok(value);
    }
    match run_loader(place.counters(), |context| seat.run(|| poll_load(context))).await {
        Ok(value) => Ok(place.deliver(seat, value)),
        Err(error) => fall_back(&place, seat, error.clone()).ok_or(error),
    }
}

/// Runs a loader, and counts it.
pub fn run_loader<V, E>(
    counters: &LoadCounters,
    mut poll_load: impl FnMut(&mut Context<'_>) -> Poll<Result<V, E>>,
) -> impl Future<Output = Result<V, Arc<E>>> {
    counters.loads.fetch_add(1, Relaxed);
    poll_fn(move |context| {
        poll_load(context).map_err(|error| {
            counters.failed_loads.fetch_add(1, Relaxed);
            Arc::new(error)
        })
    })
}

/// Passes the error of a load to the waiters. Returns the old value, if the key still has one.
fn fall_back<P: Place>(
    place: &P,
    seat: Seat<'_, P::Key, P::Shared>,
    error: Arc<dyn Any + Send + Sync>,
) -> Option<P::Value> {
    // A caller that has taken over may yet succeed.
    if seat.leads() {
        seat.close(|| place.put_off_refresh());
        seat.end(|| Outcome::Failed(error));
    }
    place.find(false).map(|(value, _)| value)
}
