//! Where a station is at each time.

use super::Rows;

/// Straight legs between waypoints, each at a steady speed.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// The time, x, y and the metres travelled so far.
    waypoints: Rows<4>,
    top_speed_m_per_s: f64,
}

impl Route {
    /// From rows of the time in seconds, and x and y in metres.
    ///
    /// # Panics
    ///
    /// As [`Rows::new`] does.
    pub fn new(rows: &[[f64; 3]]) -> Self {
        let (mut waypoints, mut top_speed_m_per_s) = (Vec::<[f64; 4]>::new(), 0f64);
        for &[time_s, x, y] in rows {
            let [last_s, last_x, last_y, so_far_m] =
                waypoints.last().copied().unwrap_or([time_s, x, y, 0.0]);
            let leg_m = (x - last_x).hypot(y - last_y);
            if leg_m > 0.0 {
                top_speed_m_per_s = top_speed_m_per_s.max(leg_m / (time_s - last_s));
            }
            waypoints.push([time_s, x, y, so_far_m + leg_m]);
        }
        Self { waypoints: Rows::new(waypoints), top_speed_m_per_s }
    }

    /// The route of a station that never moves.
    pub fn fixed([x, y]: [f64; 2]) -> Self {
        Self::new(&[[0.0, x, y]])
    }

    /// The rows that it was made from.
    pub fn waypoints(&self) -> impl Iterator<Item = [f64; 3]> {
        self.waypoints.iter().map(|&[time_s, x, y, _]| [time_s, x, y])
    }

    /// The station's x and y at a time.
    pub fn position_m(&self, time_s: f64) -> [f64; 2] {
        let [_, x, y, _] = self.waypoints.at(time_s);
        [x, y]
    }

    /// The speed on the fastest leg.
    pub fn top_speed_m_per_s(&self) -> f64 {
        self.top_speed_m_per_s
    }

    pub(super) fn travelled_m(&self, time_s: f64) -> f64 {
        self.waypoints.at(time_s)[3]
    }

    /// The way from this station to another at a time.
    pub(super) fn offset_m(&self, other: &Self, time_s: f64) -> [f64; 2] {
        let ([x, y], [other_x, other_y]) = (self.position_m(time_s), other.position_m(time_s));
        [other_x - x, other_y - y]
    }

    /// The least and the greatest distance that ever lies between this station and another.
    pub(super) fn distances_m(&self, other: &Self) -> [f64; 2] {
        let mut times: Vec<_> = self.waypoints().chain(other.waypoints()).map(|it| it[0]).collect();
        times.sort_by(f64::total_cmp);
        let mut from = self.offset_m(other, times[0]);
        let (mut least, mut greatest) = (f64::INFINITY, 0f64);
        for to in times.into_iter().map(|time_s| self.offset_m(other, time_s)) {
            // Between two of these times the offset moves along a straight line.
            let ([x, y], [dx, dy]) = (from, [to[0] - from[0], to[1] - from[1]]);
            let nearest = -(x * dx + y * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE);
            let part = nearest.clamp(0.0, 1.0);
            least = least.min((x + part * dx).hypot(y + part * dy));
            (greatest, from) = (greatest.max(to[0].hypot(to[1])), to);
        }
        [least, greatest]
    }
}
