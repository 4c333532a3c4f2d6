//! The source of one flow, which makes its SDUs.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::iter::Peekable;
use std::path::PathBuf;

use hoplab_flowgraph::{Flowgraph, Traffic, read_trace};
use hoplab_mac::{Adaptation, Flow, FlowId};
use hoplab_wire::{Acid, Direction};
use rand::{Rng, SeedableRng};

use super::arrivals::{self, Arrivals, Downloads, Random, Sizes};
use super::message::{FILLER, Message};
use super::tcp::TcpEnd;
use super::test_card;
use crate::Error;

/// What a flow's queue holds. It lasts from one poll to the next at any rate.
pub(super) const QUEUE_BYTES: usize = 128 << 10;
const CHUNK_BYTES: u64 = 1024;
const TCP_MTU: u32 = 1500;

/// Where a source puts its SDUs.
pub(super) trait Queue {
    fn bytes(&mut self) -> usize;
    /// Adds an SDU. One that has no time only keeps the flow full.
    fn push(&mut self, data: Vec<u8>, arrived_s: Option<f64>);
    /// The same, unless the queue is full.
    fn offer(&mut self, data: Vec<u8>, arrived_s: f64);
}

enum Model {
    Backlogged {
        sizes: Sizes,
        full_bytes: usize,
    },
    File {
        path: PathBuf,
        sdus: Box<dyn Iterator<Item = io::Result<Vec<u8>>> + Send>,
    },
    Arrivals(Peekable<Arrivals>),
    Downloads {
        downloads: Peekable<Downloads>,
        /// If given, these replace the model's MTU.
        sizes: Option<Sizes>,
        /// When the queue was first seen empty after the last download.
        idle_since_s: Option<f64>,
    },
    Tcp(Box<TcpEnd>),
    Stopped,
}

pub(super) struct Feeder {
    pub(super) flow: FlowId,
    /// For an end of a TCP connection, the flow from the other end.
    pub(super) peer: Option<FlowId>,
    model: Model,
    start_s: f64,
    stop_s: f64,
    /// Makes the SDUs' contents.
    random: Random,
}

impl Feeder {
    pub(super) fn new(flowgraph: &Flowgraph, index: usize, seed: u64) -> Result<Self, Error> {
        let (traffic, application) = (&flowgraph.traffic[index], &flowgraph.applications[index]);
        let given =
            Some(Sizes(application.sdu_bytes.iter().map(|&bytes| bytes as usize).collect()));
        let given = given.filter(|sizes| !sizes.0.is_empty());
        // By default an SDU is just one packet, so that a slow flow's packets leave as they come.
        let flow = &flowgraph.network.flows[index];
        let is_full = *traffic == Traffic::Backlogged;
        let filling = if is_full { flow.largest_payload_bytes() } else { flow.payload_bytes() };
        let sizes = given.clone().unwrap_or(Sizes(vec![filling]));
        let random = Random::seed_from_u64(seed.wrapping_add((index as u64) << 32));
        // Arrivals have streams of their own, so that they are the same whatever the network does.
        let mut streams = random.clone();
        let mut stream = || {
            streams.jump();
            streams.clone()
        };
        let timed = |arrivals: Arrivals| Model::Arrivals(arrivals.peekable());
        let served = |all: Downloads| Model::Downloads {
            downloads: all.peekable(),
            sizes: given,
            idle_since_s: Some(0.0),
        };
        let name = traffic.file_name().unwrap_or_default();
        let model = match *traffic {
            Traffic::Backlogged => {
                Model::Backlogged { sizes, full_bytes: full_bytes(&flowgraph.network.flows[index]) }
            }
            Traffic::Constant(rate_bps) => timed(arrivals::constant(rate_bps, sizes, stream())),
            Traffic::Poisson(rate_bps) => timed(arrivals::poisson(rate_bps, sizes, stream())),
            Traffic::OnOff { rate_bps, on_s, off_s } => timed(arrivals::on_off(
                arrivals::constant(rate_bps, sizes, stream()),
                [on_s, off_s],
                stream(),
            )),
            Traffic::Voip => timed(arrivals::voip(stream())),
            Traffic::Trace(ref path) => timed(Box::new(
                read_trace(path)?.into_iter().map(|(time_s, bytes)| (time_s, bytes as usize)),
            )),
            Traffic::Web(reading_s) => served(arrivals::web(reading_s, stream())),
            Traffic::Ftp(reading_s) => served(arrivals::ftp(reading_s, stream())),
            Traffic::Tcp | Traffic::TcpAck => {
                let is_sender = *traffic == Traffic::Tcp;
                let sender = application.peer.filter(|_| !is_sender).unwrap_or(index);
                let mtu = *flowgraph.applications[sender].sdu_bytes.first().unwrap_or(&TCP_MTU);
                Model::Tcp(Box::new(TcpEnd::new(is_sender, mtu as usize, stream().next_u64())))
            }
            Traffic::TestCard => {
                let picture = test_card();
                file(name.into(), name, picture.len() as u32, Cursor::new(picture))
            }
            Traffic::File(ref path) => {
                let opened = File::open(path).map_err(Error::at(path))?;
                let size = opened
                    .metadata()
                    .and_then(|it| u32::try_from(it.len()).map_err(io::Error::other));
                file(path.clone(), name, size.map_err(Error::at(path))?, BufReader::new(opened))
            }
        };
        let (start_s, stop_s) = (application.start_s, application.stop_s.unwrap_or(f64::INFINITY));
        Ok(Self {
            flow: FlowId(index),
            peer: application.peer.map(FlowId),
            model,
            start_s,
            stop_s,
            random,
        })
    }

    pub(super) fn tcp(&mut self) -> Option<&mut TcpEnd> {
        if let Model::Tcp(end) = &mut self.model { Some(end) } else { None }
    }

    /// Makes the SDUs that have arrived by a time.
    pub(super) fn feed(&mut self, now_s: f64, queue: &mut impl Queue) -> Result<(), Error> {
        let Self { start_s, stop_s, ref mut random, .. } = *self;
        let is_due = |time_s: f64| start_s + time_s <= now_s && start_s + time_s < stop_s;
        match &mut self.model {
            _ if start_s > 0.0 && now_s < start_s => {}
            Model::Backlogged { .. } if now_s >= stop_s => {
                queue.push(Vec::new(), Some(stop_s));
                self.model = Model::Stopped;
            }
            Model::Backlogged { sizes, full_bytes } => {
                while queue.bytes() < *full_bytes {
                    queue.push(filler(sizes.draw(random), random), None);
                }
            }
            Model::File { path, sdus } => {
                while queue.bytes() < QUEUE_BYTES
                    && let Some(sdu) = sdus.next()
                {
                    queue.push(sdu.map_err(Error::at(path))?, None);
                }
            }
            Model::Arrivals(arrivals) => {
                while let Some((time_s, bytes)) = arrivals.next_if(|&(time_s, _)| is_due(time_s)) {
                    queue.offer(filler(bytes, random), start_s + time_s);
                }
            }
            Model::Downloads { downloads, sizes, idle_since_s } if queue.bytes() == 0 => {
                let since_s = *idle_since_s.get_or_insert(now_s - start_s);
                let Some(download) = downloads.next_if(|it| is_due(since_s + it.pause_s)) else {
                    return Ok(());
                };
                for mut left in download.object_bytes {
                    while left > 0 {
                        let bytes =
                            sizes.as_ref().map_or(download.mtu, |it| it.draw(random)).min(left);
                        queue.push(
                            filler(bytes, random),
                            Some(start_s + since_s + download.pause_s),
                        );
                        left -= bytes;
                    }
                }
                *idle_since_s = None;
            }
            Model::Tcp(end) => {
                let now_s = now_s.max(0.0);
                end.poll(now_s, now_s < stop_s)
                    .into_iter()
                    .for_each(|packet| queue.offer(packet, now_s));
            }
            Model::Downloads { .. } | Model::Stopped => {}
        }
        Ok(())
    }
}

/// The backlog that keeps a flow from ever running dry. The MR-BS is fed before each frame, so there
/// two packets for each HARQ channel do, and the SDUs are still in the cache when they are sent.
fn full_bytes(flow: &Flow) -> usize {
    let is_fixed = flow.direction == Direction::Downlink && flow.adaptation == Adaptation::None;
    if is_fixed { 2 * Acid::COUNT * flow.packet_bytes() } else { QUEUE_BYTES }
}

fn filler(bytes: usize, random: &mut Random) -> Vec<u8> {
    let mut sdu = vec![FILLER; bytes];
    random.fill_bytes(&mut sdu[1..]);
    sdu
}

fn file(path: PathBuf, name: &str, size: u32, mut reader: impl Read + Send + 'static) -> Model {
    let manifest = Message::Manifest { size, name }.emit();
    let chunks = (0..size).step_by(CHUNK_BYTES as usize).map(move |offset| {
        let mut data = vec![0; CHUNK_BYTES.min((size - offset).into()) as usize];
        reader.read_exact(&mut data).map(|()| Message::Chunk { offset, data: &data }.emit())
    });
    let sdus =
        [Ok(manifest.clone())].into_iter().chain(chunks).chain([Ok(manifest), Ok(Vec::new())]);
    Model::File { path, sdus: Box::new(sdus) }
}
