//! A deadline queue for code that is told the time instead of reading it.

use std::{collections::BTreeSet, time::Instant};

/// Keys ordered by deadline.
///
/// The owner of a key remembers its deadline in an `Option<Instant>` and changes it through
/// [`TimerQueue::set`], so a stopped timer leaves nothing behind. Equal deadlines fire in key order.
#[derive(Debug)]
pub struct TimerQueue<K> {
    entries: BTreeSet<(Instant, K)>,
}

impl<K> Default for TimerQueue<K> {
    fn default() -> Self {
        Self { entries: BTreeSet::new() }
    }
}

impl<K: Ord + Clone> TimerQueue<K> {
    /// Starts, moves or stops the timer `key`, whose present deadline is in `slot`.
    pub fn set(&mut self, key: K, slot: &mut Option<Instant>, deadline: Option<Instant>) {
        if *slot == deadline {
            return;
        }
        if let Some(old) = std::mem::replace(slot, deadline) {
            self.entries.remove(&(old, key.clone()));
        }
        if let Some(new) = deadline {
            self.entries.insert((new, key));
        }
    }

    /// Removes and returns a timer that is due. Its owner then clears or sets its slot.
    pub fn pop_due(&mut self, now: Instant) -> Option<K> {
        if self.next_deadline()? > now {
            return None;
        }
        self.entries.pop_first().map(|(_, key)| key)
    }

    /// When the earliest timer fires.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.entries.first().map(|(deadline, _)| *deadline)
    }

    /// How many timers run.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether no timer runs.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

    #[test]
    fn a_moved_timer_fires_once_and_a_stopped_one_never() {
        let start = Instant::now();
        let at = |seconds| Some(start + Duration::from_secs(seconds));
        let (mut queue, mut a, mut b) = (TimerQueue::default(), None, None);
        queue.set('a', &mut a, at(1));
        queue.set('b', &mut b, at(2));
        queue.set('a', &mut a, at(3));
        queue.set('b', &mut b, None);
        assert_eq!(queue.pop_due(at(2).unwrap()), None);
        assert_eq!(queue.pop_due(at(3).unwrap()), Some('a'));
        assert!(queue.is_empty());
    }
}
