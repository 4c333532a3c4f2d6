//! One link of the model: its mean SNR and its fading at a time.

use std::sync::Arc;

use hoplab_channel::{Evolution, Profile, Propagation, Response};
use hoplab_flowgraph::Flowgraph;
use hoplab_radio::{Air, AirLink};
use hoplab_wire::StationId;

use crate::band::Band;
use crate::curve::ratio;

#[derive(Clone)]
pub(crate) struct Link {
    /// The station that the first of `snrs` is at.
    first: StationId,
    /// The SNR at each end at time 0.
    snrs: [f32; 2],
    /// What the user's offsets make of those.
    offsets: [f32; 2],
    evolution: Option<Arc<Evolution>>,
    response: Option<Arc<Response>>,
    /// Its delay spread as a share of Pedestrian B's, up to all of it.
    roughness: f32,
    /// The mean of [`echoes`], or 0 where no profile says what is usual.
    usual_echoes: f32,
    /// The tick at which `gain`, `powers` and `strongest_path` were taken.
    sampled: Option<i64>,
    /// The mean SNR over that at time 0.
    gain: f32,
    /// The power at each frequency of the band, or none if the link does not fade.
    pub(crate) powers: Vec<f32>,
    pub(crate) strongest_path: f32,
}

impl Link {
    pub(crate) fn new(link: &AirLink, air: &Air, flowgraph: &Flowgraph, band: &Band) -> Self {
        let (propagation, seed) = (link.propagation, air.fading_seed(link.between));
        let drawn = band.response(propagation, air.frequency_hz, air.sample_rate, seed);
        let given = link.course.responses.as_ref();
        let spread_s = given.map_or(propagation.delay_spread_s(), |it| it.delay_spread_s());
        let roughest = Propagation { profile: Profile::PedestrianB, ..Propagation::default() };
        // What counts is the spread in samples.
        let spread =
            spread_s / (roughest.delay_spread_s() * f64::from(flowgraph.clock_divider.factor()));
        Self {
            first: StationId(link.between[0]),
            snrs: link.between.map(|end| ratio(link.snr_db_at(end) as f32)),
            offsets: [1.0; 2],
            evolution: link.course.draw(air.seed).map(Arc::new),
            usual_echoes: drawn.as_ref().map_or(0.0, usual_echoes),
            response: given
                .map(|it| band.given_response(it, air.sample_rate))
                .or(drawn)
                .map(Arc::new),
            roughness: spread.min(1.0) as f32,
            sampled: None,
            gain: 1.0,
            powers: Vec::new(),
            strongest_path: 1.0,
        }
    }

    pub(crate) fn is_constant(&self) -> bool {
        self.evolution.is_none() && self.response.is_none()
    }

    /// Brings the link to a tick, which is at this air time and this true time.
    pub(crate) fn sample(&mut self, tick: i64, [air_s, true_s]: [f64; 2]) {
        if self.sampled.replace(tick) == Some(tick) {
            return;
        }
        let moment = self.evolution.as_ref().map(|evolution| evolution.at(air_s));
        self.gain = moment.map_or(1.0, |moment| ratio(moment.gain_db as f32));
        if let Some(response) = &self.response {
            let time_s = moment.and_then(|moment| moment.fading_s).unwrap_or(true_s);
            self.strongest_path = response.sample(time_s, &mut self.powers);
        }
    }

    /// The mean SNR at one end, when the link was last sampled.
    pub(crate) fn snr(&self, receiver: StationId) -> f32 {
        let end = usize::from(receiver != self.first);
        self.snrs[end] * self.gain * self.offsets[end]
    }

    pub(crate) fn set_offset(&mut self, receiver: StationId, offset_db: f32) {
        self.offsets[usize::from(receiver != self.first)] = ratio(offset_db);
    }

    /// The mean of `powers`.
    pub(crate) fn mean_power(&self) -> f32 {
        if self.powers.is_empty() {
            1.0
        } else {
            self.powers.iter().sum::<f32>() / self.powers.len() as f32
        }
    }

    pub(crate) fn downlink_roughness(&self) -> f32 {
        self.roughness
    }

    /// An uplink receiver finds the main path, so it gains while that stands out.
    pub(crate) fn uplink_roughness(&self) -> f32 {
        if self.usual_echoes <= 0.0 {
            return self.roughness;
        }
        self.roughness * echoes(self.strongest_path, &self.powers) / self.usual_echoes
    }
}

/// The share of a channel's power that lies beside its strongest path.
fn echoes(strongest_path: f32, powers: &[f32]) -> f32 {
    (1.0 - strongest_path * powers.len() as f32 / powers.iter().sum::<f32>()).max(0.0)
}

fn usual_echoes(response: &Response) -> f32 {
    const SECONDS: u16 = 200;
    let mut powers = Vec::new();
    let at = |second: u16| echoes(response.sample(second.into(), &mut powers), &powers);
    (0..SECONDS).map(at).sum::<f32>() / f32::from(SECONDS)
}
