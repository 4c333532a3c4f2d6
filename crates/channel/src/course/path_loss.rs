//! The median loss between two antennas, by published models.

use std::f64::consts::PI;

use crate::profile::LIGHT_M_PER_S;

/// The models were fitted to no lower mast, and Erceg's exponent grows without bound below it.
const LOWEST_MAST_M: f64 = 10.0;
/// The distance to which Erceg's exponent refers.
const REFERENCE_M: f64 = 100.0;

/// A model of path loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathLoss {
    /// Friis's formula.
    FreeSpace,
    /// Erceg's suburban terrain A, which is hilly and wooded. All four `Sui` models are in the
    /// extended form, with Okumura's correction for the lower antenna.
    SuiA,
    /// Erceg's terrain B, which lies between A and C.
    SuiB,
    /// Erceg's terrain C, which is flat.
    SuiC,
    /// Both antennas above the roofs, in sight of each other: terrain C with less shadowing.
    SuiD,
    /// WINNER II's suburban macrocell, out of sight.
    WinnerC1,
    /// WINNER II's urban macrocell, out of sight.
    WinnerC2,
}

impl PathLoss {
    /// Every model.
    pub const ALL: [Self; 7] = [
        Self::FreeSpace,
        Self::SuiA,
        Self::SuiB,
        Self::SuiC,
        Self::SuiD,
        Self::WinnerC1,
        Self::WinnerC2,
    ];

    /// The model's name in a flowgraph.
    pub fn name(self) -> &'static str {
        match self {
            Self::FreeSpace => "free-space",
            Self::SuiA => "sui-a",
            Self::SuiB => "sui-b",
            Self::SuiC => "sui-c",
            Self::SuiD => "sui-d",
            Self::WinnerC1 => "winner-c1",
            Self::WinnerC2 => "winner-c2",
        }
    }

    /// The standard deviation of the shadowing that goes with the model.
    pub fn shadowing_db(self) -> f64 {
        match self {
            Self::FreeSpace => 0.0,
            Self::SuiA => 10.6,
            Self::SuiB => 9.6,
            Self::SuiC => 8.2,
            Self::SuiD => 3.4,
            Self::WinnerC1 | Self::WinnerC2 => 8.0,
        }
    }

    /// The median loss over a distance along the ground, between antennas of these heights.
    pub fn median_db(self, distance_m: f64, [a, b]: [f64; 2], frequency_hz: f64) -> f64 {
        // A mobile at the foot of a mast is still the mast's height from its antenna.
        let distance_m = distance_m.max((a - b).abs()).max(1.0);
        let (mast_m, low_m) = (a.max(b).max(LOWEST_MAST_M), a.min(b));
        let free = |metres: f64| 20.0 * (4.0 * PI * metres * frequency_hz / LIGHT_M_PER_S).log10();
        let erceg = |[a, b, c]: [f64; 3]| {
            let slope_db = 10.0 * (a - b * mast_m + c / mast_m);
            let per_decade_db = if low_m <= 3.0 { 10.0 } else { 20.0 };
            let corrections_db =
                6.0 * (frequency_hz / 2e9).log10() - per_decade_db * (low_m / 3.0).log10();
            let break_m = REFERENCE_M * 10f64.powf(-corrections_db / slope_db);
            free(break_m) + slope_db * (distance_m / break_m).log10()
        };
        let winner = |intercept_db: f64| {
            (44.9 - 6.55 * mast_m.log10()) * distance_m.log10()
                + intercept_db
                + 5.83 * mast_m.log10()
                + 23.0 * (frequency_hz / 5e9).log10()
        };
        let loss_db = match self {
            Self::FreeSpace => 0.0,
            Self::SuiA => erceg([4.6, 0.0075, 12.6]),
            Self::SuiB => erceg([4.0, 0.0065, 17.1]),
            Self::SuiC | Self::SuiD => erceg([3.6, 0.005, 20.0]),
            Self::WinnerC1 => winner(31.46),
            Self::WinnerC2 => winner(34.46),
        };
        // Short of its break point, the extended form is free space.
        loss_db.max(free(distance_m))
    }
}
