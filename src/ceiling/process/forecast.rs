//! From readings to the room that the members may have. It reads nothing and knows no thread.

use std::time::Duration;

/// This share of the limit stays free, within these bytes. It covers what a heap takes between two
/// readings, and the lag of the kernel's counters.
const MARGIN_SHARE: usize = 40;
const MARGIN_BYTES: [usize; 2] = [4 << 20, 256 << 20];

/// Room that the outside has used stays free for one or two of these, so that a heap which swings
/// does not take the caches with it.
const HOLD: Duration = Duration::from_secs(1);

/// A new large block counts on top of all that was resident before it for one or two of these. If
/// the allocator has served it from pages that it had kept, it counts twice for that long.
const UNTOUCHED_HOLD: Duration = Duration::from_secs(15);

/// While the outside grows quickly, room is made ahead of it: twice as much each time, up to this
/// share of the limit. Evicting in large steps is several times faster. The lead ends after this
/// calm.
const LEAD_SHARE: usize = 4;
const CALM: Duration = Duration::from_millis(250);

pub fn margin(limit: usize) -> usize {
    (limit / MARGIN_SHARE).clamp(MARGIN_BYTES[0].min(limit / 8), MARGIN_BYTES[1])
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

/// What the watcher has seen at one time.
#[derive(Clone, Copy, Default)]
pub struct Observation {
    pub time: Duration,
    pub limit: usize,
    /// What is resident beside the pages of all `ByteMap`s.
    pub resident: usize,
    /// What the other members have charged. It may lie in the heap, in mappings, or nowhere yet.
    pub charged: usize,
    /// The live blocks that `Metered` has counted, which are 0 without it.
    pub small_blocks: usize,
    pub large_blocks: usize,
    /// The part of the large blocks that is known to be untouched.
    pub waiting_blocks: usize,
    /// Whether the heap has passed its allowance.
    pub is_pressing: bool,
    /// Whether a block has been enlarged beyond the limit. Unlike a new one, it is being filled.
    pub has_outgrown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    /// What the members may hold.
    pub goal: usize,
    /// What the caches should leave free of that, for a heap that is growing.
    pub lead: usize,
    /// What the members and the further growth of the heap may take together. It leaves some free,
    /// since an allocator may touch more than it hands out.
    pub room: usize,
}

#[derive(Default)]
pub struct Forecast {
    /// What the process held at first beside its heap, up to a margin.
    base: Option<i64>,
    /// What is resident beside the large blocks, with and without what is charged, and the negative
    /// of the large blocks.
    history: [Peak; 3],
    need: Peak,
    last_need: Option<usize>,
    lead: usize,
    pressed_at: Duration,
}

impl Forecast {
    pub fn plan(&mut self, seen: Observation) -> Plan {
        let (limit, margin) = (seen.limit, margin(seen.limit));
        let [need, held] =
            self.needs(seen).map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
        let has_jumped =
            self.last_need.replace(held).is_some_and(|last| held.saturating_sub(last) > margin / 4);
        if seen.is_pressing || has_jumped {
            self.lead = (2 * self.lead + margin / 2).min(limit / LEAD_SHARE);
            self.pressed_at = seen.time;
        } else if seen.time >= self.pressed_at + CALM {
            self.lead = 0;
        }
        Plan {
            goal: limit.saturating_sub(held.saturating_add(margin)),
            lead: self.lead,
            room: limit.saturating_sub(need.saturating_add(margin / 4 * 3 + self.lead / 4)),
        }
    }

    /// What the outside needs now, and the most that it has lately needed.
    fn needs(&mut self, seen: Observation) -> [i64; 2] {
        let signed = |bytes: usize| (bytes as u64).min(1 << 60) as i64;
        let [resident, charged, small, large] =
            [seen.resident, seen.charged, seen.small_blocks, seen.large_blocks].map(signed);
        let base = *self
            .base
            .get_or_insert((resident - small - large).clamp(0, signed(margin(seen.limit))));
        // A large block counts before it is touched. Until then it seems to explain resident bytes
        // that belong to something else. So the rest is at least the small blocks, whose count can
        // drift and is never taken above what is resident.
        let touched = (large - signed(seen.waiting_blocks)).max(0);
        let rest = (resident - touched).max((small + base).min(resident));
        let certain = (large + rest - charged).max(base);
        // The rest is also at least what it lately was, if that much is still resident beside the
        // older blocks. The first peak is too high after a table in a mapping has shrunk, and the
        // second after one in the heap has grown.
        let mut peak =
            |which: usize, value: i64| self.history[which].with(value, seen.time, UNTOUCHED_HOLD);
        let lately = (peak(0, rest) - charged).min(peak(1, rest - charged));
        let need = certain.max(large + lately.min(resident + peak(2, -large) - charged));
        let highest = if seen.has_outgrown { need.max(signed(seen.limit)) } else { need };
        [need, self.need.with(highest, seen.time, HOLD)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    /// The goals in MiB under a limit of 320, which has a margin of 8. Each reading has a time in
    /// milliseconds, and then what is resident, the small blocks, the large ones, and what is
    /// charged.
    fn goals<const N: usize>(readings: [(u64, [usize; 4]); N]) -> [usize; N] {
        let mut forecast = Forecast::default();
        readings.map(|(millis, sizes)| {
            let [resident, small_blocks, large_blocks, charged] = sizes.map(|size| size * MIB);
            let (time, limit) = (Duration::from_millis(millis), 320 * MIB);
            let seen = Observation {
                time,
                limit,
                resident,
                small_blocks,
                large_blocks,
                charged,
                ..Default::default()
            };
            forecast.plan(seen).goal / MIB
        })
    }

    #[test]
    fn a_member_counts_once_wherever_its_bytes_lie() {
        let (empty, in_heap, in_mapping, nowhere) =
            ([4, 0, 0, 0], [204, 0, 200, 200], [204, 0, 0, 200], [4, 0, 0, 200]);
        for full in [in_heap, in_mapping, nowhere] {
            assert_eq!(
                goals([(0, empty), (10, full), (20, empty), (30, full), (5000, full)]),
                [308; 5]
            );
        }
    }

    #[test]
    fn an_untouched_block_counts_for_as_long_as_it_lives_and_only_once() {
        let (before, untouched, filled) = ([24, 20, 0, 0], [24, 20, 100, 0], [124, 20, 100, 0]);
        let readings = [
            (0, before),
            (10, untouched),
            (9000, untouched),
            (19_000, untouched),
            (19_010, filled),
        ];
        assert_eq!(goals(readings), [288, 188, 188, 188, 188]);
    }

    #[test]
    fn a_large_block_counts_beside_what_the_allocator_keeps_until_that_is_returned() {
        let (kept, untouched, returned) = ([104, 1, 0, 0], [104, 1, 80, 0], [5, 1, 80, 0]);
        let times = [0, 2000, 4000, 4010, 8000, 12_000, 12_010, 14_000, 16_000];
        let sizes = [
            [4, 0, 0, 0],
            kept,
            kept,
            untouched,
            untouched,
            untouched,
            returned,
            returned,
            returned,
        ];
        let readings = std::array::from_fn(|step| (times[step], sizes[step]));
        assert_eq!(goals(readings), [308, 208, 208, 128, 128, 128, 128, 128, 227]);
    }

    #[test]
    fn freed_room_returns_after_a_while_so_a_heap_that_swings_does_not_move_the_goal() {
        let (low, high) = ([4, 0, 0, 0], [54, 0, 50, 0]);
        let readings = [(0, high), (500, low), (900, high), (1500, low), (2500, low)];
        assert_eq!(goals(readings), [258, 258, 258, 258, 308]);
    }

    #[test]
    fn a_count_of_small_blocks_that_has_drifted_takes_no_room() {
        assert_eq!(goals([(0, [4, 0, 0, 0]), (5000, [4, 900, 0, 0])]), [308, 308]);
    }
}
