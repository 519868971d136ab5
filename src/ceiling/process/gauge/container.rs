//! The size of a container. Of the process's cgroup and its ancestors, the one with the least room
//! decides: a parent with a higher limit can be fuller than its child.

use std::io;
use std::time::{Duration, Instant};

use super::reading::Reading;
use crate::ceiling::process::plan::{margin, noticeable, signed};
use crate::vmem::{Cgroup, CgroupUsage};

/// The limits and a cgroup's breakdown are read at least this often, and the breakdown more often
/// while the page cache fills the cgroup. Other memory then displaces that, and the total does not
/// move.
const PERIOD: Duration = Duration::from_millis(100);
const PERIOD_WHEN_FULL: Duration = Duration::from_millis(25);

/// The breakdown of a large ancestor is costly. It is not read until others could have taken its
/// spare room, at about these bytes in a second.
const QUICK_GROWTH: f64 = 1e9;

pub struct Container {
    /// The process's own cgroup comes last.
    levels: Vec<Level>,
    limits_read_at: Option<Instant>,
    /// The limit of an ancestor whose usage cannot be read. It may be that of a whole machine.
    hidden_limit: Option<usize>,
}

struct Level {
    cgroup: Cgroup,
    limit: Option<usize>,
    last: Option<(Instant, CgroupUsage)>,
    /// By how much it had more room than the tightest level.
    spare: usize,
    room: i64,
}

fn narrow(bytes: u64) -> usize {
    usize::try_from(bytes).unwrap_or(usize::MAX)
}

impl Container {
    pub fn new(cgroups: Vec<Cgroup>) -> Self {
        let level = |cgroup| Level { cgroup, limit: None, last: None, spare: 0, room: i64::MAX };
        let levels = cgroups.into_iter().map(level).collect();
        Self { levels, limits_read_at: None, hidden_limit: None }
    }

    /// The reading has the lowest limit, and as many bytes as leave the least room under it.
    pub fn read(&mut self, fallback: usize, has_grown: bool) -> io::Result<Reading> {
        if self.limits_read_at.is_none_or(|at| at.elapsed() >= PERIOD) {
            self.read_limits()?;
        }
        let lowest = self.levels.iter().filter_map(|level| level.limit).min().unwrap_or(fallback);
        let limit = lowest.min(self.hidden_limit.unwrap_or(usize::MAX));
        let (own, ancestors) = self.levels.split_last_mut().expect("a container has a cgroup");
        let mut least = own.measure(limit, limit, has_grown)?;
        let swapped = own.last.map_or(0, |(_, usage)| narrow(usage.swapped));
        for level in ancestors {
            if let Some(ceiling) = level.limit {
                least = least.min(level.measure(ceiling, limit, has_grown)?);
            }
        }
        for level in &mut self.levels {
            level.spare = narrow(level.room.abs_diff(least));
        }
        let bytes = narrow((limit as u64).saturating_add_signed(-least)).saturating_add(swapped);
        Ok(Reading { bytes, limit })
    }

    fn read_limits(&mut self) -> io::Result<()> {
        for level in &mut self.levels {
            let limit = level.cgroup.limit()?.map(narrow);
            if std::mem::replace(&mut level.limit, limit) != limit {
                level.spare = 0;
            }
        }
        let is_first = self.limits_read_at.is_none();
        // The top of the tree shows what is hidden above it, and is costly to read.
        if is_first || self.hidden_limit.is_some() {
            let (top, limit) = (&self.levels[0].cgroup, self.levels[0].limit);
            self.hidden_limit = top.inherited_limit()?.map(narrow).filter(|&it| Some(it) != limit);
        }
        self.limits_read_at = Some(Instant::now());
        Ok(())
    }
}

impl Level {
    /// What is left under `ceiling`, for a process with this `limit`.
    fn measure(&mut self, ceiling: usize, limit: usize, has_grown: bool) -> io::Result<i64> {
        let mut charged = self.cgroup.charged()?;
        let is_full = ceiling.saturating_sub(narrow(charged)) <= margin(limit) / 2;
        let still_holds = |&(at, usage): &(Instant, CgroupUsage)| {
            let (age, moved) = (at.elapsed(), narrow(usage.charged.abs_diff(charged)));
            let is_young =
                if is_full { age < PERIOD_WHEN_FULL && !has_grown } else { age < PERIOD };
            is_young && moved < noticeable(limit)
                || moved.saturating_add((age.as_secs_f64() * QUICK_GROWTH) as usize) < self.spare
        };
        let usage = match self.last.filter(still_holds) {
            Some((_, usage)) => usage,
            None => {
                let usage = self.last.insert((Instant::now(), self.cgroup.usage()?)).1;
                charged = usage.charged;
                usage
            }
        };
        // Code and dirty pages need some room. Writes would fill any room that they were given.
        let kept = narrow(usage.busy).min(margin(limit) / 2);
        let bytes = narrow(charged.saturating_sub(usage.reclaimable)).saturating_add(kept);
        self.room = signed(ceiling) - signed(bytes);
        Ok(self.room)
    }
}
