//! What a stream's status call returns.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::device::lock;
use crate::personality::Personality;
use crate::stream::Code;

/// UHD's queue, which drops the oldest.
const CAPACITY: usize = 1000;

/// `Ok` acknowledges a burst.
pub(crate) type Report = (Result<(), Code>, i64);

pub(crate) struct Reports {
    personality: Personality,
    queue: Mutex<VecDeque<Report>>,
    arrived: Condvar,
}

impl Reports {
    pub(crate) fn new(personality: Personality) -> Self {
        Self { personality, queue: Mutex::default(), arrived: Condvar::new() }
    }

    pub(crate) fn push(&self, event: Result<(), Code>, time_ns: i64) {
        let mut queue = lock(&self.queue);
        // LimeSuite keeps counters, so reports of one kind merge.
        if self.personality == Personality::Lime {
            queue.retain(|report| report.0 != event);
        }
        if queue.len() == CAPACITY {
            queue.pop_front();
        }
        queue.push_back((event, time_ns));
        self.arrived.notify_one();
    }

    pub(crate) fn pop(&self, timeout: Duration) -> Option<Report> {
        let mut queue = lock(&self.queue);
        if !queue.is_empty() || timeout.is_zero() {
            return queue.pop_front();
        }
        if self.personality == Personality::Lime {
            drop(queue);
            thread::sleep(timeout);
            return lock(&self.queue).pop_front();
        }
        let waited = self.arrived.wait_timeout_while(queue, timeout, |queue| queue.is_empty());
        waited.unwrap_or_else(PoisonError::into_inner).0.pop_front()
    }
}
