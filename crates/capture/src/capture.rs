//! A recording opened for replay.

use std::ops::Range;
use std::path::Path;

use crate::hdf5_file::Hdf5File;
use crate::input::Input;
use crate::source::{DecisionLog, Journal, Source, TrafficLog};
use crate::{Change, Decision, Error, Header, IqReader, Traffic, format};

/// All that one station received in a run, up to the recorder's last commit.
pub struct Capture {
    header: Header,
    sample_rate: f64,
    gaps: Vec<Range<u64>>,
    dropped_bursts: Vec<u64>,
    changes: Vec<Change>,
    traffic: TrafficLog,
    decisions: DecisionLog,
    samples: IqReader,
}

impl Capture {
    /// Opens a capture that has a header. [`IqReader`] opens the others.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let source = Source::open(&Hdf5File::open(&Input::open(path)?)?)?;
        let cause = "holds samples but no recorded station: it can be scanned, not replayed";
        source.map_or(Ok(None), |it| Self::of(path, &it))?.ok_or(Error::refused(path, cause))
    }

    pub(crate) fn of(path: &Path, source: &Source) -> Result<Option<Self>, Error> {
        let Journal { header, gaps, dropped_bursts, changes, traffic, decisions } =
            source.journal()?;
        let Some(header) = header else { return Ok(None) };
        let no_rate = || Error::read(path, format::IQ, "attribute sample_rate is missing");
        let sample_rate = source.sample_rate.ok_or_else(no_rate)?;
        let samples = IqReader::new(path, source.clone().into());
        Ok(Some(Self {
            header,
            sample_rate,
            gaps,
            dropped_bursts,
            changes,
            traffic,
            decisions,
            samples,
        }))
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

    /// What the user changed during the run, in order of time.
    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    /// Streams the user traffic in the order written. It ends after the first error.
    pub fn traffic(&self) -> impl Iterator<Item = Result<Traffic, Error>> + Send + use<> {
        self.traffic.iter()
    }

    /// Streams the decisions of the station's policy in the order written, if the capture has any.
    pub fn decisions(&self) -> impl Iterator<Item = Result<Decision, Error>> + Send + use<> {
        self.decisions.iter()
    }

    /// The received samples, indexed by sample time.
    pub fn samples(&self) -> IqReader {
        self.samples.clone()
    }
}
