//! `sdus.csv` and `bursts.csv`, which are written while a run is tallied.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Event, Kind};
use hoplab_wire::StationId;
use serde::Serialize;

use crate::Error;
use crate::sdus::SduRow;

const SDU_COLUMNS: &str = "flow,seq,bytes,arrived_us,sent_us,decoded_us,delivered_us,fate";
const BURST_COLUMNS: &str = "frame,station,from,hop,cid,acid,mcs,slots,copies,snr_db,outcome";
const BUFFER_BYTES: usize = 1 << 16;

struct Table {
    path: PathBuf,
    writer: csv::Writer<File>,
    /// The first failure, after which nothing more is written.
    written: io::Result<()>,
}

impl Table {
    fn create(path: PathBuf, columns: &str) -> Result<Self, Error> {
        let file = File::create_new(&path)
            .map_err(|cause| Error::Unwritable { path: path.clone(), cause })?;
        let mut writer = csv::WriterBuilder::new()
            .has_headers(false)
            .buffer_capacity(BUFFER_BYTES)
            .from_writer(file);
        let written = writer.write_record(columns.split(',')).map_err(io::Error::from);
        Ok(Self { path, writer, written })
    }

    fn write(&mut self, row: impl Serialize) {
        if self.written.is_ok() {
            self.written = self.writer.serialize(row).map_err(io::Error::from);
        }
    }

    fn close(mut self) -> Result<(), Error> {
        self.written
            .and_then(|()| self.writer.flush())
            .map_err(|cause| Error::Unwritable { path: self.path, cause })
    }
}

/// The tables that a run keeps.
#[derive(Default)]
pub struct Tables {
    sdus: Option<Table>,
    bursts: Option<Table>,
}

impl Tables {
    /// The name of the file with a row for each SDU.
    pub const SDUS: &str = "sdus.csv";
    /// The name of the file with a row for each HARQ burst that a station expected.
    pub const BURSTS: &str = "bursts.csv";

    /// The headings of the file of this name.
    pub fn columns(name: &str) -> impl Iterator<Item = &'static str> + use<> {
        if name == Self::SDUS { SDU_COLUMNS } else { BURST_COLUMNS }.split(',')
    }

    /// Makes the files that are wanted, none of which may exist yet.
    pub fn create(folder: &Path, keeps_sdus: bool, keeps_bursts: bool) -> Result<Self, Error> {
        Ok(Self {
            sdus: keeps_sdus
                .then(|| Table::create(folder.join(Self::SDUS), SDU_COLUMNS))
                .transpose()?,
            bursts: keeps_bursts
                .then(|| Table::create(folder.join(Self::BURSTS), BURST_COLUMNS))
                .transpose()?,
        })
    }

    /// Reports whatever could not be written.
    pub fn close(self) -> Result<(), Error> {
        let [sdus, bursts] =
            [self.sdus, self.bursts].map(|table| table.map_or(Ok(()), Table::close));
        sdus.and(bursts)
    }

    pub(crate) fn keeps_sdus(&self) -> bool {
        self.sdus.is_some()
    }

    pub(crate) fn write_sdu(&mut self, flow: &str, row: SduRow) {
        self.sdus.iter_mut().for_each(|table| table.write((flow, row)));
    }

    pub(crate) fn write_burst(&mut self, flowgraph: &Flowgraph, station: StationId, event: &Event) {
        if let (
            Some(table),
            Kind::Receive { lane, hop, outcome, copies, from, mcs, slots, snr_db },
        ) = (&mut self.bursts, &event.kind)
        {
            let from = from
                .and_then(|cid| flowgraph.network.station(cid))
                .map(|from| flowgraph.name(from));
            table.write((
                event.frame,
                flowgraph.name(station),
                from,
                hop,
                lane.cid,
                lane.acid,
                mcs,
                slots,
                copies,
                snr_db,
                outcome,
            ));
        }
    }
}
