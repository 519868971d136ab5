//! Keeps a shard's appraisal up to date.
//!
//! A sample of the index seldom meets a large value among many small ones, though it may hold most
//! of the bytes. So an appraisal also looks at a few of those, and notes if one should go next.

use super::appraisal::{Appraisal, Appraiser};
use super::state::Shard;
use crate::byte_map::records::{Body, EXTENT_CLASS, Record};
use crate::policy::{Fingerprint, Tick, Worth};

/// An appraisal is renewed when this share of the shard's bytes have come or gone. A shard with
/// fewer entries than this is appraised after every change.
const CHANGED_SHARE: usize = 8;

/// The large values that an appraisal looks at. Each costs a hash and a few cache misses.
const EXTENT_SAMPLE: usize = 8;

/// If this share of the entries are large, the samples of the index meet enough of them.
const COMMON_SHARE: usize = 8;

impl Shard {
    /// Renews the appraisal if enough has changed or has been read, or the clock has ticked.
    #[inline]
    pub(super) fn keep_appraised(&mut self) {
        let Some(now) = self.index.now() else { return };
        let Appraiser { latest, churn, hits, .. } = self.appraiser;
        if self.records.churn().wrapping_sub(churn) >= self.records.payload() / CHANGED_SHARE
            || self.counters.hits - hits > self.len() as u64 / 2
            || latest.at != now
            || self.len() < CHANGED_SHARE
            || latest.worth == Worth::MAX
        {
            self.appraise(now);
        }
    }

    #[cold]
    fn appraise(&mut self, at: Tick) {
        self.appraiser.hand = self.appraiser.hand.wrapping_add(EXTENT_SAMPLE);
        let (usual, large) =
            (self.index.appraise(&self.records), self.cheapest_extent().map(|(worth, ..)| worth));
        let large = large.filter(|&worth| Some(worth) <= usual);
        self.appraiser = Appraiser {
            latest: large.or(usual).map_or(Appraisal::OF_NOTHING, |worth| Appraisal {
                worth,
                at,
                payload: self.records.payload(),
            }),
            churn: self.records.churn(),
            hits: self.counters.hits,
            is_of_extent: large.is_some(),
            ..self.appraiser
        };
    }

    /// The large value that the appraisal has picked to go next, unless it has been read since.
    #[inline]
    pub(super) fn take_appraised_extent(&mut self) -> Option<(Fingerprint, Record)> {
        std::mem::take(&mut self.appraiser.is_of_extent).then_some(())?;
        self.appraiser.make_due();
        let (worth, fingerprint, record) = self.cheapest_extent()?;
        (worth <= self.appraiser.latest.worth).then_some((fingerprint, record))
    }

    #[cold]
    fn cheapest_extent(&self) -> Option<(Worth, Fingerprint, Record)> {
        if self.records.count(EXTENT_CLASS) * COMMON_SHARE > self.len() {
            return None;
        }
        let handles = self.records.handles_from(EXTENT_CLASS, self.appraiser.hand, EXTENT_SAMPLE);
        let records = handles.map(|handle| self.records.get(handle));
        let weigh = |record: Record| {
            let fingerprint = self.fingerprint_of(&record);
            Some((
                self.index.worth_of(fingerprint, record.handle, &self.records)?,
                fingerprint,
                record,
            ))
        };
        let large = records.filter(|record| matches!(record.header.body, Body::Extent(_)));
        large.filter_map(weigh).min_by_key(|&(worth, ..)| worth)
    }
}
