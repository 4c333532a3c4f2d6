//! Things that belong to one frame each, such as a grant or an ACK that is owed.

use hoplab_wire::FrameNumber;

/// Items by their frame, in the order in which they were added. An item is used in its own frame
/// or never, so a lost MAP cannot make one frame's item stand in for another's.
#[derive(Clone)]
pub(crate) struct Calendar<T>(Vec<(FrameNumber, T)>);

impl<T> Default for Calendar<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Calendar<T> {
    /// Adds an item for `frame`, and forgets those from before `now`.
    pub(crate) fn add(&mut self, now: FrameNumber, frame: FrameNumber, item: T) {
        // Later ones date from before the parent started again, with lower frame numbers.
        self.0.retain(|(at, _)| (now..=frame).contains(at));
        self.0.push((frame, item));
    }

    /// The number of items for `frame` and later.
    pub(crate) fn count_from(&self, frame: FrameNumber) -> usize {
        self.0.iter().filter(|(at, _)| *at >= frame).count()
    }

    pub(crate) fn at(&self, frame: FrameNumber) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().filter(move |(at, _)| *at == frame).map(|(_, item)| item)
    }
}
