//! A recording opened for replay.

use std::ops::Range;
use std::path::Path;

use num_complex::Complex32;

use crate::column::Column;
use crate::source::{Journal, Source, TrafficLog};
use crate::{Error, Header, IqReader, Traffic, format};

/// All that one station received in a run, up to the recorder's last commit.
pub struct Capture {
    header: Header,
    sample_rate: f64,
    gaps: Vec<Range<u64>>,
    dropped_bursts: Vec<u64>,
    traffic: TrafficLog,
    iq: Column<Complex32>,
    path: Box<Path>,
}

impl Capture {
    /// Opens a capture that has a header. [`IqReader`] opens the others.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let source = Source::open(path)?;
        let Some(Journal { header: Some(header), gaps, dropped_bursts, traffic }) =
            source.journal()?
        else {
            let cause = "holds samples but no recorded station: it can be scanned, not replayed";
            return Err(Error::refused(path, cause));
        };
        let no_rate = || Error::read(path, format::IQ, "attribute sample_rate is missing");
        let sample_rate = source.sample_rate.ok_or_else(no_rate)?;
        let iq = source.iq;
        Ok(Self { header, sample_rate, gaps, dropped_bursts, traffic, iq, path: path.into() })
    }

    /// The station and the run that were recorded.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// The nominal rate, in samples a second.
    pub fn sample_rate(&self) -> f64 {
        self.sample_rate
    }

    /// The sample times that were not recorded, in order. They read as zeros.
    pub fn gaps(&self) -> &[Range<u64>] {
        &self.gaps
    }

    /// The start of each burst that the station failed to send.
    pub fn dropped_bursts(&self) -> &[u64] {
        &self.dropped_bursts
    }

    /// Streams the user traffic in the order written. It ends after the first error.
    pub fn traffic(&self) -> impl Iterator<Item = Result<Traffic, Error>> + Send + use<> {
        self.traffic.iter()
    }

    /// The received samples, indexed by sample time.
    pub fn samples(&self) -> IqReader {
        IqReader::from_column(&self.path, self.iq.clone(), Some(self.sample_rate))
    }
}
