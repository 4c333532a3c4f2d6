//! The user data that enters a station, each SDU stamped with the sample time of its entry.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::iter::Peekable;
use std::path::PathBuf;
use std::sync::Arc;

use hoplab_capture::{Capture, Decision, Traffic as Record};
use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::{FlowId, Mac, PACKET_OVERHEAD};
use hoplab_wire::{FrameNumber, StationId};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::message::{FILLER, Message};
use super::{Tun, test_card};
use crate::Error;
use crate::recorder::Notes;

/// A flow's queue is filled up to this, which lasts from one poll to the next at any rate.
const QUEUE_BYTES: usize = 128 << 10;
/// IP packets that meet this much are dropped. A longer queue would only add to their delay.
const IP_QUEUE_BYTES: usize = 64 << 10;
/// Far more than a frame carries. A flood must not keep the MAC from its next zone.
const IP_PACKETS_AT_ONCE: usize = 128;
const CHUNK_BYTES: u64 = 1024;

type Records<T> = Box<dyn Iterator<Item = Result<T, hoplab_capture::Error>> + Send>;

enum Source {
    Filler {
        random: Xoshiro256PlusPlus,
        sdu_bytes: usize,
        /// With a rate, the samples between two SDUs and the time of the next.
        pace: Option<(f64, f64)>,
    },
    File {
        path: PathBuf,
        sdus: Box<dyn Iterator<Item = io::Result<Vec<u8>>> + Send>,
    },
}

impl Source {
    fn file(path: PathBuf, name: &str, size: u32, mut reader: impl Read + Send + 'static) -> Self {
        let manifest = Message::Manifest { size, name }.emit();
        let chunks = (0..size).step_by(CHUNK_BYTES as usize).map(move |offset| {
            let mut data = vec![0; CHUNK_BYTES.min((size - offset).into()) as usize];
            reader.read_exact(&mut data).map(|()| Message::Chunk { offset, data: &data }.emit())
        });
        let sdus =
            [Ok(manifest.clone())].into_iter().chain(chunks).chain([Ok(manifest), Ok(Vec::new())]);
        Self::File { path, sdus: Box::new(sdus) }
    }

    fn next(&mut self, now: u64, has_room: bool) -> Result<Option<Vec<u8>>, Error> {
        match self {
            // What meets a full queue is never offered.
            Self::Filler { pace: Some((_, due)), .. } if !has_room => *due = due.max(now as f64),
            Self::Filler { random, sdu_bytes, pace }
                if has_room && pace.is_none_or(|(_, due)| due <= now as f64) =>
            {
                pace.iter_mut().for_each(|(interval, due)| *due += *interval);
                let mut sdu = vec![FILLER; *sdu_bytes];
                random.fill_bytes(&mut sdu[1..]);
                return Ok(Some(sdu));
            }
            Self::File { path, sdus } if has_room => {
                return sdus.next().transpose().map_err(Error::at(path));
            }
            _ => {}
        }
        Ok(None)
    }
}

#[derive(Default)]
pub(crate) struct Sources {
    live: Vec<(FlowId, Source)>,
    recorded: Option<Peekable<Records<Record>>>,
    /// In a replay, what the policy decided, so that no policy has to decide alike again.
    decisions: Option<Peekable<Records<Decision>>>,
    /// With a buffer for one packet.
    tun: Option<(Arc<Tun>, Vec<u8>)>,
    notes: Notes,
}

impl Sources {
    /// The flows that start at a station, as the flowgraph feeds them.
    pub(crate) fn live(
        flowgraph: &Flowgraph,
        station: StationId,
        seed: u64,
        tun: Option<Arc<Tun>>,
    ) -> Result<Self, Error> {
        let network = &flowgraph.network;
        let own = (0..network.flows.len())
            .filter(|&index| network.flows[index].ends(network)[0] == station);
        let own = own.filter(|&index| !tun.as_ref().is_some_and(|tun| tun.feeds(FlowId(index))));
        let live = own.map(|index| Ok((FlowId(index), source(flowgraph, index, seed)?)));
        let live = live.collect::<Result<_, Error>>()?;
        Ok(Self { live, tun: tun.map(|tun| (tun, vec![0; Record::MAX_BYTES])), ..Self::default() })
    }

    pub(crate) fn recorded(capture: &Capture) -> Self {
        Self {
            recorded: Some((Box::new(capture.traffic()) as Records<_>).peekable()),
            decisions: Some((Box::new(capture.decisions()) as Records<_>).peekable()),
            ..Self::default()
        }
    }

    pub(crate) fn noted_in(self, notes: Notes) -> Self {
        Self { notes, ..self }
    }

    /// Records what the MAC's policy has decided since it was fed at sample `now`.
    pub(crate) fn note_decisions(&self, mac: &mut Mac, now: u64) {
        self.notes.decisions(mac, now);
    }

    /// Gives the MAC all that has entered by sample `now`.
    pub(crate) fn feed(&mut self, mac: &mut Mac, now: u64) -> Result<(), Error> {
        let enter = |mac: &mut Mac, flow: FlowId, data| {
            let record = Record { sample: now, flow: flow.0 as u32, data };
            self.notes.traffic(&record);
            mac.handle_sdu(flow, record.data);
        };
        for _ in 0..IP_PACKETS_AT_ONCE {
            let Some((tun, buffer)) = &mut self.tun else { break };
            let Some((packet, flows)) = tun.read(buffer)? else { break };
            for flow in flows {
                if mac.backlog(flow) < IP_QUEUE_BYTES {
                    enter(mac, flow, packet.into());
                }
            }
        }
        for (flow, source) in &mut self.live {
            while let Some(data) = source.next(now, mac.backlog(*flow) < QUEUE_BYTES)? {
                enter(mac, *flow, data);
            }
        }
        while let Some(record) = next_due(&mut self.recorded, |record| record.sample <= now)? {
            mac.handle_sdu(FlowId(record.flow as usize), record.data);
        }
        while let Some(Decision { frame, flows, .. }) =
            next_due(&mut self.decisions, |it| it.sample <= now)?
        {
            let order = flows.into_iter().map(|flow| FlowId(flow as usize)).collect();
            mac.handle_decision(hoplab_mac::Decision { frame: FrameNumber(frame), order });
        }
        Ok(())
    }
}

/// The next record of a replay, if its time has come.
fn next_due<T>(
    records: &mut Option<Peekable<Records<T>>>,
    is_due: impl Fn(&T) -> bool,
) -> Result<Option<T>, hoplab_capture::Error> {
    let is_next = |record: &Result<T, _>| record.as_ref().map_or(true, &is_due);
    records.as_mut().and_then(|records| records.next_if(is_next)).transpose()
}

fn source(flowgraph: &Flowgraph, index: usize, seed: u64) -> Result<Source, Error> {
    let traffic = &flowgraph.traffic[index];
    let name = traffic.file_name().unwrap_or_default();
    // A filler SDU is just one packet, so that a slow flow's packets leave as they come.
    let sdu_bytes = flowgraph.network.flows[index].packet_bytes() - PACKET_OVERHEAD;
    let random = Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_add((index as u64) << 32));
    Ok(match traffic {
        Traffic::Backlogged => Source::Filler { random, sdu_bytes, pace: None },
        Traffic::Rate(bps) => {
            let interval = 8.0 * sdu_bytes as f64 / bps * flowgraph.sample_rate();
            Source::Filler { random, sdu_bytes, pace: Some((interval, 0.0)) }
        }
        Traffic::TestCard => {
            let picture = test_card();
            Source::file(name.into(), name, picture.len() as u32, Cursor::new(picture))
        }
        Traffic::File(path) => {
            let file = File::open(path).map_err(Error::at(path))?;
            let size = file
                .metadata()
                .and_then(|metadata| u32::try_from(metadata.len()).map_err(io::Error::other));
            Source::file(path.clone(), name, size.map_err(Error::at(path))?, BufReader::new(file))
        }
    })
}
