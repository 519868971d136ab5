//! From measurements to the room that the members may have. It reads nothing and knows no thread.

use std::time::Duration;

/// This share of the limit stays free, within these bytes. It covers what a heap takes between two
/// readings, and the lag of the kernel's counters.
const MARGIN_SHARE: usize = 40;
const MARGIN_BYTES: [usize; 2] = [4 << 20, 256 << 20];

/// The caches do not grow into room that the outside has used in the last one or two of these. So a
/// heap that swings does not make them evict again and again.
const HOLD: Duration = Duration::from_secs(1);

/// A new charge is taken to be unused until the process grows, or for one or two of these. Its
/// memory may also have been resident before it was taken, and then counts twice for that long.
const UNUSED_HOLD: Duration = Duration::from_secs(4);

/// While the outside keeps growing, the caches evict ahead of it, so that it seldom waits. That lead
/// is half of the growth so far, up to this share of the limit. It ends after this calm.
const LEAD_SHARE: i64 = 8;
const CALM: Duration = Duration::from_millis(250);

pub fn margin(limit: usize) -> usize {
    (limit / MARGIN_SHARE).clamp(MARGIN_BYTES[0].min(limit / 8), MARGIN_BYTES[1])
}

/// The least change of size that is worth a costly measurement.
pub fn noticeable(limit: usize) -> usize {
    margin(limit) / 8
}

/// A size in the form in which it is added and subtracted here, where no sum overflows.
pub fn signed(bytes: usize) -> i64 {
    (bytes as u64).min(1 << 58) as i64
}

/// The size for such a figure, or 0 for a negative one.
pub fn unsigned(bytes: i64) -> usize {
    usize::try_from(bytes.max(0)).unwrap_or(usize::MAX)
}

/// The highest value of the last one or two periods.
#[derive(Default)]
struct Peak {
    values: [Option<i64>; 2],
    since: Duration,
}

impl Peak {
    fn with(&mut self, value: i64, now: Duration, period: Duration) -> i64 {
        if now >= self.since + period {
            (self.values, self.since) = ([None, self.values[0]], now);
        }
        self.values[0] = self.values[0].max(Some(value));
        self.values.into_iter().flatten().fold(value, i64::max)
    }
}

/// What has been measured at one time, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Observation {
    pub time: Duration,
    pub limit: i64,
    /// What is resident beside the pages of all `ByteMap`s.
    pub resident: i64,
    /// What the heap's large blocks will add to that when they are touched.
    pub untouched: i64,
    /// What those that are larger than the limit may add, if they are being filled.
    pub oversized: i64,
    /// What threads are waiting for.
    pub wanted: i64,
    /// What the members hold, the part of it that cannot be evicted, and the part that is in no
    /// `ByteMap`. That may lie in the heap, in mappings, or nowhere yet.
    pub used: i64,
    pub firm: i64,
    pub charged: i64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// What the process holds beside its members.
    pub outside: i64,
    /// What the members may hold. It is negative if the outside alone needs too much.
    pub goal: i64,
    /// What the members are to shed down to.
    pub target: i64,
    /// No cache grows while the members hold this much.
    pub cache_goal: i64,
    /// Whether the outside has just been growing.
    pub is_growing: bool,
}

#[derive(Default)]
pub struct Planner {
    /// The size of the process at the last observation, and the sum of all its rises.
    size: Option<i64>,
    rises: i64,
    /// The peak of those rises less the charges.
    explained: Peak,
    /// The peaks of the need, and of the negative of what is resident.
    need: Peak,
    lowest: Peak,
    /// The need at the last step of growth or after the last calm, and that time.
    mark: Option<(i64, Duration)>,
    growth: i64,
}

impl Planner {
    pub fn plan(&mut self, seen: Observation) -> Plan {
        let margin = signed(margin(unsigned(seen.limit)));
        let outside = (seen.resident + seen.untouched - self.charges_in_use(seen)).max(0);
        let recent_growth = seen.resident + self.lowest.with(-seen.resident, seen.time, HOLD);
        let need = outside + seen.wanted + seen.oversized.min(recent_growth);
        let held = self.need.with(need, seen.time, HOLD);
        self.follow_growth(held, margin, seen.time);
        let goal = seen.limit - margin - need;
        // The lead is only a precaution, so it takes no more than half of what the caches of bytes
        // could have.
        let lead = (self.growth / 2)
            .min(seen.limit / LEAD_SHARE)
            .min((goal - seen.firm.max(seen.charged)).max(0) / 2);
        Plan {
            outside: (outside - seen.untouched).max(0),
            goal,
            target: goal - lead,
            cache_goal: (seen.limit - margin - held - lead).max(seen.used).min(goal - lead),
            is_growing: self.growth > 0,
        }
    }

    /// The charges, less the recent ones that no growth of the process has followed.
    fn charges_in_use(&mut self, seen: Observation) -> i64 {
        let size = seen.resident + seen.untouched;
        self.rises += (size - self.size.replace(size).unwrap_or(size)).max(0);
        self.rises - self.explained.with(self.rises - seen.charged, seen.time, UNUSED_HOLD)
    }

    fn follow_growth(&mut self, need: i64, margin: i64, now: Duration) {
        let (mark, at) = *self.mark.get_or_insert((need, now));
        if need - mark >= margin / 4 {
            // One large block says little about what follows it.
            self.growth += (need - mark).min(margin);
        } else if now >= at + CALM {
            self.growth = 0;
        } else {
            return;
        }
        self.mark = Some((need, now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: i64 = 1 << 20;

    /// The plans under a limit of 320 MiB, which has a margin of 8. Each observation has a time in
    /// milliseconds, and then in MiB what is resident, untouched and charged.
    fn plans<const N: usize>(observations: [(u64, [i64; 3]); N]) -> [Plan; N] {
        let mut planner = Planner::default();
        observations.map(|(millis, sizes)| {
            let [resident, untouched, charged] = sizes.map(|size| size * MIB);
            let (time, limit, used, firm) =
                (Duration::from_millis(millis), 320 * MIB, charged, charged);
            planner.plan(Observation {
                time,
                limit,
                resident,
                untouched,
                used,
                firm,
                charged,
                ..Observation::default()
            })
        })
    }

    fn goals<const N: usize>(observations: [(u64, [i64; 3]); N]) -> [i64; N] {
        plans(observations).map(|plan| plan.goal / MIB)
    }

    #[test]
    fn a_charge_counts_once_whether_it_is_unused_untouched_or_resident() {
        let (before, unused, untouched, filled) =
            ([50, 0, 0], [50, 0, 200], [50, 200, 200], [250, 0, 200]);
        let steps = [
            (0, before),
            (10, unused),
            (3000, unused),
            (3010, untouched),
            (3020, filled),
            (20_000, filled),
        ];
        assert_eq!(goals(steps), [262; 6]);
    }

    #[test]
    fn a_charge_for_memory_that_was_resident_before_counts_twice_only_for_seconds() {
        let (before, charged) = ([104, 0, 0], [104, 0, 100]);
        assert_eq!(
            goals([(0, before), (10, charged), (4000, charged), (8000, charged)]),
            [208, 208, 208, 308]
        );
    }

    #[test]
    fn freed_room_is_for_members_at_once_and_for_caches_after_a_while() {
        let (low, high) = ([4, 0, 0], [54, 0, 0]);
        let plans = plans([(0, high), (500, low), (900, high), (1500, low), (2500, low)]);
        assert_eq!(plans.map(|plan| plan.goal / MIB), [258, 308, 258, 308, 308]);
        assert_eq!(plans.map(|plan| plan.cache_goal / MIB), [258, 258, 258, 258, 308]);
        assert!(plans.iter().all(|plan| plan.target == plan.goal));
    }

    #[test]
    fn the_lead_is_half_of_a_steady_growth_and_small_after_one_block() {
        let lead = |plan: Plan| (plan.goal - plan.target) / MIB;
        let steady = plans([
            (0, [4, 0, 0]),
            (5, [12, 0, 0]),
            (10, [20, 0, 0]),
            (15, [28, 0, 0]),
            (300, [28, 0, 0]),
        ]);
        assert_eq!(steady.map(lead), [0, 4, 8, 12, 0]);
        assert_eq!(
            plans([(0, [4, 0, 0]), (5, [4, 100, 0]), (10, [104, 0, 0])]).map(lead),
            [0, 4, 4]
        );
    }
}
