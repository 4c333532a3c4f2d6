//! What lies between two stations.

use hoplab_channel::{Course, Profile, Propagation};
use hoplab_mac::Role;
use hoplab_radio::AirLink;
use hoplab_wire::StationId;

use crate::Flowgraph;

/// The file device takes no SNR beyond this, and a world may give any.
const MAX_SNR_DB: f64 = 199.0;
/// Shadowing stays within so many deviations to either side for 95 % of places.
const SHADOWING_DEVIATIONS: f64 = 2.0;
/// Halfway between snapshots that are further apart, a link loses over 0.5 dB.
const LEAST_MIDWAY_SHARE: f64 = 0.89;

/// Two stations that hear each other.
#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    /// The stations.
    pub between: [StationId; 2],
    /// The mean energy of a data subcarrier over the noise in one subcarrier, from the first
    /// station to the second. It is that at time 0, without shadowing.
    pub snr_db: f64,
    /// What is added to `snr_db` from the second station to the first.
    pub reverse_offset_db: f64,
    /// The chance that the receiver erases a HARQ burst.
    pub burst_error_rate: f64,
    /// The chance that it reads a feedback word as another, or as silence.
    pub feedback_error_rate: f64,
    /// The chance that it loses a MAP.
    pub map_error_rate: f64,
    /// Its delay at time 0, and its fading, on the file device.
    pub propagation: Propagation,
    /// How it changes after time 0.
    pub course: Course,
    /// Whether it is a `[[link]]`, and does not merely follow from a world.
    pub is_listed: bool,
    /// The part of `reverse_offset_db` that the key gave, and not a world.
    pub(crate) given_offset_db: f64,
}

impl Link {
    /// A steady link of white noise, with no delay and no injected errors.
    pub fn flawless(between: [StationId; 2], snr_db: f64) -> Self {
        Self {
            between,
            snr_db,
            reverse_offset_db: 0.0,
            burst_error_rate: 0.0,
            feedback_error_rate: 0.0,
            map_error_rate: 0.0,
            propagation: Propagation::default(),
            course: Course::default(),
            is_listed: true,
            given_offset_db: 0.0,
        }
    }

    /// The station at the other end from this one.
    pub fn far_end(&self, near: StationId) -> StationId {
        self.between[usize::from(self.between[0] == near)]
    }

    /// The SNR at one of its ends, at time 0 and without shadowing.
    pub fn snr_db_at(&self, receiver: StationId) -> f64 {
        self.snr_db + if receiver == self.between[0] { self.reverse_offset_db } else { 0.0 }
    }

    /// The least and the most SNR that one of its ends has over time, without shadowing.
    pub fn snr_range_db(&self, receiver: StationId) -> [f64; 2] {
        self.course.gains_db(0.0).map(|gain_db| self.snr_db_at(receiver) + gain_db)
    }

    /// The least and the most SNR that a plan must reckon with: at any time, in either direction,
    /// and in all but rare shadows. They do not depend on a run's seed.
    pub(crate) fn planned_range_db(&self) -> [f64; 2] {
        let [least_db, most_db] = self.course.gains_db(SHADOWING_DEVIATIONS);
        let offset_db = self.reverse_offset_db;
        [self.snr_db + least_db + offset_db.min(0.0), self.snr_db + most_db + offset_db.max(0.0)]
    }

    /// The median path loss at time 0, if the link follows from a world.
    pub fn path_loss_db(&self) -> Option<f64> {
        Some(self.course.geometry.as_ref()?.loss_db(self.propagation.distance_m))
    }

    /// Its greatest length at any time.
    pub fn farthest_m(&self) -> f64 {
        self.course.geometry.as_ref().map_or(self.propagation.distance_m, |it| it.distances_m()[1])
    }

    pub(crate) fn fades(&self) -> bool {
        self.propagation.profile != Profile::Awgn || self.course.responses.is_some()
    }

    pub(crate) fn on_air(&self) -> AirLink {
        let [snr_db, reverse_db] = [self.snr_db, self.snr_db_at(self.between[0])];
        let excess_db = |snr_db: f64| snr_db - snr_db.clamp(-MAX_SNR_DB, MAX_SNR_DB);
        AirLink {
            between: self.between.map(|end| end.0),
            snr_db: snr_db - excess_db(snr_db),
            reverse_offset_db: self.reverse_offset_db + excess_db(snr_db) - excess_db(reverse_db),
            propagation: self.propagation,
            course: self.course.clone(),
        }
    }
}

impl Flowgraph {
    /// Whether one end of a link may be served by the other, or follows its MAPs.
    pub fn serves(&self, link: &Link) -> bool {
        let ([a, b], network) = (link.between, &self.network);
        [(a, b), (b, a)].into_iter().any(|(server, client)| {
            network.sites[client.0].servers().contains(&server)
                || network.announcer(client) == Some(server)
        })
    }

    /// The links that are simulated. No mobile listens while another sends, so those that a world
    /// has between mobiles are left out.
    pub fn simulated_links(&self) -> impl Iterator<Item = &Link> {
        let is_mobile = |end: &StationId| self.network.sites[end.0].role == Role::Mobile;
        self.links.iter().filter(move |link| link.is_listed || !link.between.iter().all(is_mobile))
    }

    /// A warning for each link whose impulse responses are too far apart in time.
    pub(crate) fn coarse_responses(&self) -> impl Iterator<Item = String> {
        self.links.iter().filter_map(|link| {
            let share = link.course.responses.as_ref()?.midway_share();
            (share < LEAST_MIDWAY_SHARE).then(|| {
                format!(
                    "the times of the `impulse_response` of {} are so far apart that its paths \
                     cancel between them, by {:.1} dB; give about ten for each turn of a path's phase",
                    link.between.map(|end| self.name(end)).join("-"),
                    -10.0 * share.max(1e-6).log10()
                )
            })
        })
    }
}
