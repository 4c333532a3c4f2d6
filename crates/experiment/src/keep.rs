//! The large files that a run may write.

use std::fmt;
use std::str::FromStr;

use hoplab_station::KeptLogs;
use serde::{Deserialize, Serialize};

/// Which logs and tables a run keeps. The default is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Keep {
    /// Each station's events.
    pub events: bool,
    /// Each station's packets.
    pub pcap: bool,
    /// A row for each SDU.
    pub sdus: bool,
    /// A row for each HARQ burst.
    pub bursts: bool,
}

impl Keep {
    /// The stations' two logs, which a run keeps unless it is told otherwise.
    pub const LOGS: Self = Self { events: true, pcap: true, sdus: false, bursts: false };
    const NAMES: [&str; 4] = ["events", "pcap", "sdus", "bursts"];

    fn flags(self) -> [bool; 4] {
        [self.events, self.pcap, self.sdus, self.bursts]
    }

    /// Whether it keeps all that the other does.
    pub fn covers(self, other: Self) -> bool {
        self.flags().into_iter().zip(other.flags()).all(|(own, other)| own || !other)
    }

    /// Whether it keeps either log.
    pub fn has_logs(self) -> bool {
        self.events || self.pcap
    }

    /// Whether it keeps either table.
    pub fn has_tables(self) -> bool {
        self.sdus || self.bursts
    }

    /// What a station in a process of its own must write. The summary is made from its events, so
    /// they are removed only afterwards.
    pub fn station_logs(self) -> KeptLogs {
        KeptLogs { events: true, packets: self.pcap }
    }
}

impl FromStr for Keep {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let mut flags = [false; 4];
        for word in list.split(',').map(|word| word.trim().to_lowercase()) {
            // The name of the file, such as `sdus.csv` or `pcapng`, will do too.
            let name = word.split('.').next().unwrap_or_default().trim_end_matches("ng");
            match Self::NAMES.iter().position(|known| *known == name) {
                Some(index) => flags[index] = true,
                None if word.is_empty() || word == "none" => {}
                None => {
                    return Err(format!(
                        "`{word}` is not one of {}, or none",
                        Self::NAMES.join(", ")
                    ));
                }
            }
        }
        let [events, pcap, sdus, bursts] = flags;
        Ok(Self { events, pcap, sdus, bursts })
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kept = Self::NAMES.into_iter().zip(self.flags()).filter(|(_, is_kept)| *is_kept);
        let names: Vec<_> = kept.map(|(name, _)| name).collect();
        out.write_str(&if names.is_empty() { "none".into() } else { names.join(",") })
    }
}
