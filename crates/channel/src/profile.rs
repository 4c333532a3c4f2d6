//! What lies between two antennas beyond a loss: the published delay profiles, motion and distance.

pub(crate) const LIGHT_M_PER_S: f64 = 299_792_458.0;

/// A tapped delay line, scaled to a mean power of one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    /// One path that never fades.
    #[default]
    Awgn,
    /// ITU-R M.1225 Pedestrian A.
    PedestrianA,
    /// ITU-R M.1225 Pedestrian B.
    PedestrianB,
    /// ITU-R M.1225 Vehicular A.
    VehicularA,
    /// ITU-R M.1225 Vehicular B.
    VehicularB,
    /// SUI-1 of IEEE 802.16.3c-01/29r4. All six are for omnidirectional antennas.
    Sui1,
    /// SUI-2.
    Sui2,
    /// SUI-3.
    Sui3,
    /// SUI-4.
    Sui4,
    /// SUI-5.
    Sui5,
    /// SUI-6.
    Sui6,
}

/// How the waves of a link travel. The default is one still path with no delay.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Propagation {
    /// The paths.
    pub profile: Profile,
    /// Sets the Doppler shift of the ITU profiles. At 0 they keep one random draw for ever.
    pub speed_kmh: f64,
    /// Delays every path, and weakens none.
    pub distance_m: f64,
}

/// The shape of a Doppler spectrum.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Spectrum {
    /// Clarke's: waves arrive at a moving antenna from all around.
    Classical,
    /// 1 - 1.72 f² + 0.785 f⁴: the antennas stand still and the scatterers move.
    Rounded,
}

/// One path of a profile.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tap {
    pub(crate) delay_s: f64,
    pub(crate) power: f64,
    /// Steady over scattered power.
    pub(crate) rice_factor: f64,
    pub(crate) doppler_hz: f64,
    pub(crate) spectrum: Spectrum,
}

impl Profile {
    /// Every profile.
    pub const ALL: [Self; 11] = [
        Self::Awgn,
        Self::PedestrianA,
        Self::PedestrianB,
        Self::VehicularA,
        Self::VehicularB,
        Self::Sui1,
        Self::Sui2,
        Self::Sui3,
        Self::Sui4,
        Self::Sui5,
        Self::Sui6,
    ];

    /// Whether it fades because the stations move, and so by their speed.
    pub fn follows_speed(self) -> bool {
        matches!(self, Self::PedestrianA | Self::PedestrianB | Self::VehicularA | Self::VehicularB)
    }

    /// Its name in a flowgraph.
    pub fn name(self) -> &'static str {
        match self {
            Self::Awgn => "awgn",
            Self::PedestrianA => "ped-a",
            Self::PedestrianB => "ped-b",
            Self::VehicularA => "veh-a",
            Self::VehicularB => "veh-b",
            Self::Sui1 => "sui-1",
            Self::Sui2 => "sui-2",
            Self::Sui3 => "sui-3",
            Self::Sui4 => "sui-4",
            Self::Sui5 => "sui-5",
            Self::Sui6 => "sui-6",
        }
    }
}

impl Propagation {
    /// Whether the numbers are ones that a link can bear: up to 1,000 km/h and 100 km.
    pub fn is_valid(&self) -> bool {
        (0.0..=1e3).contains(&self.speed_kmh) && (0.0..=1e5).contains(&self.distance_m)
    }

    /// The root-mean-square spread of the paths' delays.
    pub fn delay_spread_s(&self) -> f64 {
        let taps = self.taps(0.0);
        let moment = |n| taps.iter().map(|tap| tap.power * tap.delay_s.powi(n)).sum::<f64>();
        (moment(2) - moment(1).powi(2)).max(0.0).sqrt()
    }

    pub(crate) fn delay_s(&self) -> f64 {
        self.distance_m / LIGHT_M_PER_S
    }

    /// The paths that fade, earliest first.
    pub(crate) fn taps(&self, frequency_hz: f64) -> Vec<Tap> {
        let doppler_hz = self.speed_kmh / 3.6 / LIGHT_M_PER_S * frequency_hz;
        let itu = |delays_ns: &[u16], powers_db: &[f64]| -> Vec<Tap> {
            let tap = |(&delay_ns, &power_db)| Tap::classical(delay_ns, power_db, doppler_hz);
            delays_ns.iter().zip(powers_db).map(tap).collect()
        };
        let sui = |delays_ns: [u16; 3], powers_db: [f64; 3], rice_factor, doppler_hz: [f64; 3]| {
            let tap = |path: usize| Tap {
                rice_factor: if path == 0 { rice_factor } else { 0.0 },
                spectrum: Spectrum::Rounded,
                ..Tap::classical(delays_ns[path], powers_db[path], doppler_hz[path])
            };
            (0..3).map(tap).collect()
        };
        let mut taps = match self.profile {
            Profile::Awgn => Vec::new(),
            Profile::PedestrianA => itu(&[0, 110, 190, 410], &[0.0, -9.7, -19.2, -22.8]),
            Profile::PedestrianB => {
                itu(&[0, 200, 800, 1200, 2300, 3700], &[0.0, -0.9, -4.9, -8.0, -7.8, -23.9])
            }
            Profile::VehicularA => {
                itu(&[0, 310, 710, 1090, 1730, 2510], &[0.0, -1.0, -9.0, -10.0, -15.0, -20.0])
            }
            Profile::VehicularB => {
                itu(&[0, 300, 8900, 12900, 17100, 20000], &[-2.5, 0.0, -12.8, -10.0, -25.2, -16.0])
            }
            Profile::Sui1 => sui([0, 400, 900], [0.0, -15.0, -20.0], 4.0, [0.4, 0.3, 0.5]),
            Profile::Sui2 => sui([0, 400, 1100], [0.0, -12.0, -15.0], 2.0, [0.2, 0.15, 0.25]),
            Profile::Sui3 => sui([0, 400, 900], [0.0, -5.0, -10.0], 1.0, [0.4, 0.3, 0.5]),
            Profile::Sui4 => sui([0, 1500, 4000], [0.0, -4.0, -8.0], 0.0, [0.2, 0.15, 0.25]),
            Profile::Sui5 => sui([0, 4000, 10000], [0.0, -5.0, -10.0], 0.0, [2.0, 1.5, 2.5]),
            Profile::Sui6 => sui([0, 14000, 20000], [0.0, -10.0, -14.0], 0.0, [0.4, 0.3, 0.5]),
        };
        let total: f64 = taps.iter().map(|tap| tap.power).sum();
        taps.iter_mut().for_each(|tap| tap.power /= total);
        taps
    }
}

impl Tap {
    fn classical(delay_ns: u16, power_db: f64, doppler_hz: f64) -> Self {
        Self {
            delay_s: f64::from(delay_ns) * 1e-9,
            power: 10f64.powf(power_db / 10.0),
            rice_factor: 0.0,
            doppler_hz,
            spectrum: Spectrum::Classical,
        }
    }
}
