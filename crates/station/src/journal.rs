//! A station's event log and packet capture.

use std::path::{Path, PathBuf};
use std::time::Duration;

use hoplab_flowgraph::ClockDivider;
use hoplab_mac::Event;
use hoplab_wire::{
    Action, BurstOutcome, Codebook, Duty, FRAME_TICKS, FrameNumber, GsmtapType, PcapRecord,
    PcapWriter, ZoneReport,
};
use serde::Serialize;

use crate::snapshot::note_patches;
use crate::spool::{Drain, Spool, spool};
use crate::{Error, Patch};

/// Both logs are flushed this often, which bounds what a killed station loses.
pub const FLUSH_FRAMES: u32 = 20;
/// The same for a simulation that nobody watches. Its frames pass far faster than real ones, and each
/// flush wakes a thread for each log.
const UNWATCHED_FLUSH_FRAMES: u32 = 1000;

/// The files that a station writes.
#[derive(Clone, Debug)]
pub struct OutputFiles {
    /// Its events, one JSON object a line.
    pub events: PathBuf,
    /// What it sent and decoded, for Wireshark.
    pub packets: PathBuf,
    /// Its capture, if it records.
    pub capture: PathBuf,
}

impl OutputFiles {
    /// The names of a station's files in a folder.
    pub fn new(folder: &Path, station: &str) -> Self {
        let [events, packets, capture] =
            ["events.jsonl", "pcapng", "h5"].map(|end| folder.join(format!("{station}.{end}")));
        Self { events, packets, capture }
    }
}

/// Which of its two logs a station writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeptLogs {
    /// Its events.
    pub events: bool,
    /// Its packets.
    pub packets: bool,
}

impl KeptLogs {
    /// Both.
    pub const ALL: Self = Self { events: true, packets: true };
}

#[derive(Serialize)]
struct Line<'a> {
    station: &'a str,
    #[serde(flatten)]
    event: &'a Event,
}

/// What fails to be written is reported when it is closed.
pub(crate) struct Journal {
    station: String,
    clock_divider: ClockDivider,
    events: Option<Spool>,

    packets: Option<PcapWriter<Spool>>,
    drains: [Option<Drain>; 2],
    flushed: FrameNumber,
    flush_frames: u32,
    patches: Vec<Patch>,
}

const INFALLIBLE: &str = "a spool takes anything";

impl Journal {
    pub(crate) fn create(
        station: &str,
        clock_divider: ClockDivider,
        files: &OutputFiles,
        kept: KeptLogs,
        is_paced: bool,
    ) -> Result<Self, Error> {
        let (events, first) =
            kept.events.then(|| spool(&files.events, is_paced)).transpose()?.unzip();
        let (packets, second) =
            kept.packets.then(|| spool(&files.packets, is_paced)).transpose()?.unzip();
        Ok(Self {
            station: station.into(),
            clock_divider,
            events,
            packets: packets.map(|it| PcapWriter::new(it).expect(INFALLIBLE)),

            drains: [first, second],
            flushed: FrameNumber(0),
            flush_frames: FLUSH_FRAMES,
            patches: Vec::new(),
        })
    }

    /// The same, for a simulation whose logs nobody reads before it ends.
    pub(crate) fn unwatched(self) -> Self {
        Self { flush_frames: UNWATCHED_FLUSH_FRAMES, ..self }
    }

    /// Also gives the pictures of what was sent.
    pub(crate) fn close(self) -> (Vec<Patch>, Result<(), Error>) {
        drop((self.events, self.packets));
        let [events, packets] = self.drains.map(|drain| drain.map_or(Ok(()), Drain::close));
        (self.patches, events.and(packets))
    }

    /// Takes an event as the MAC gives it.
    pub(crate) fn write_event(&mut self, event: &Event) {
        let Some(events) = &mut self.events else { return };
        let line = Line { station: &self.station, event: &self.clock_divider.true_event(event) };
        events.append(|buffer| {
            serde_json::to_writer(&mut *buffer, &line).expect(INFALLIBLE);
            buffer.push(b'\n');
        });
    }

    pub(crate) fn write_action(&mut self, frame: FrameNumber, duty: &Duty, action: &Action) {
        note_patches(&mut self.patches, frame, duty, action);
        let bursts = match action {
            Action::SendDownlink(zone) => {
                let prefix = zone.frame_prefix(&duty.cell).filter(|_| !zone.map_burst.is_empty());
                prefix.iter().for_each(|prefix| {
                    self.write(frame, duty, None, GsmtapType::Fch, &prefix.emit())
                });
                self.write(frame, duty, None, GsmtapType::Burst, &zone.map_burst);
                &zone.bursts
            }
            Action::SendUplink(zone) => {
                self.write_codes(frame, duty, zone.ranging.iter().map(|sent| (sent.code, None)));
                let acks = zone.words.iter().filter(|word| word.codebook != Codebook::SixBit);
                self.write_words(frame, duty, None, acks.map(|word| (word.channel, word.value)));
                &zone.bursts
            }
            Action::Silence | Action::ReceiveDownlink(_) | Action::ReceiveUplink(_) => return,
        };
        bursts
            .iter()
            .for_each(|burst| self.write(frame, duty, None, GsmtapType::Burst, &burst.data))
    }

    pub(crate) fn write_report(&mut self, frame: FrameNumber, duty: &Duty, report: &ZoneReport) {
        if let Some(control) = &report.map {
            let (snr_db, map) =
                (Some(control.snr_db), intact(&control.bytes, control.map_bytes, duty));
            self.write(frame, duty, snr_db, GsmtapType::Fch, &control.prefix.emit());
            self.write(frame, duty, snr_db, GsmtapType::Burst, map);
        }
        self.write_codes(
            frame,
            duty,
            report.codes.iter().map(|heard| (heard.code, Some(heard.snr_db.into()))),
        );
        let acks = report.words.iter().filter(|word| word.codebook != Codebook::SixBit);
        let weakest_db = acks.clone().filter_map(|word| word.snr_db).reduce(f32::min);
        self.write_words(
            frame,
            duty,
            weakest_db,
            acks.filter_map(|word| Some((word.channel, word.value?))),
        );
        for result in &report.bursts {
            if let BurstOutcome::Decoded(data) = &result.outcome {
                self.write(frame, duty, result.snr_db, GsmtapType::Burst, intact(data, 0, duty));
            }
        }
        if (frame.0 - self.flushed.0).abs() >= self.flush_frames.into() {
            self.flushed = frame;
            self.flush();
        }
    }

    pub(crate) fn flush(&mut self) {
        self.events.iter_mut().for_each(Spool::pass_on);
        self.packets.iter_mut().try_for_each(PcapWriter::flush).expect(INFALLIBLE);
    }

    fn write_codes(
        &mut self,
        frame: FrameNumber,
        duty: &Duty,
        codes: impl Iterator<Item = (u8, Option<f32>)>,
    ) {
        let symbol = |code| if code == duty.cell.periodic_code() { 2 } else { 0 };
        codes.for_each(|(code, snr_db)| {
            self.write(frame, duty, snr_db, GsmtapType::Code, &[code, symbol(code), 0])
        })
    }

    fn write_words(
        &mut self,
        frame: FrameNumber,
        duty: &Duty,
        snr_db: Option<f32>,
        words: impl Iterator<Item = (u8, u8)>,
    ) {
        let mut data = vec![0];
        for (channel, value) in words {
            data[0] += 1;
            data.extend([duty.cell.subchannels.start + channel / 2, 0, channel % 2, value]);
        }
        if data[0] > 0 {
            self.write(frame, duty, snr_db, GsmtapType::Acks, &data);
        }
    }

    fn write(
        &mut self,
        frame: FrameNumber,
        duty: &Duty,
        snr_db: Option<f32>,
        kind: GsmtapType,
        data: &[u8],
    ) {
        let Some(packets) = self.packets.as_mut().filter(|_| !data.is_empty()) else { return };
        let ticks = frame.0.max(0) as u64 * u64::from(FRAME_TICKS) + u64::from(duty.zone().start);
        let time = Duration::from_secs(ticks) / self.clock_divider.ticks_per_second();
        let record = PcapRecord {
            kind,
            time,
            frame,
            direction: duty.direction,
            hop: duty.cell.hop,
            server: duty.cell.server,
            snr_db,
            data,
        };
        packets.write(&record).expect(INFALLIBLE);
    }
}

/// A received burst up to its first unit that fails a checksum. The rest is noise, not protocol.
fn intact<'a>(burst: &'a [u8], from: usize, duty: &Duty) -> &'a [u8] {
    let units =
        hoplab_wire::mac_units(&burst[from..], duty.direction).take_while(|(_, unit)| unit.is_ok());
    &burst[..from + units.map(|(bytes, _)| bytes.len()).sum::<usize>()]
}
