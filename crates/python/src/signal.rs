//! The signal path, a step at a time. Complex values cross as pairs of float32.

use hoplab_channel::{Link, Noise, Oscillator, Path, Propagation};
use hoplab_fec::{Code, Decoder, Encoder, Mcs, Observation, POINTS_PER_SLOT, Profile, SoftBurst};
use hoplab_flowgraph::Draft;
use hoplab_mac::Network;
use hoplab_phy::{
    BurstSignal, DownlinkReceiver, FrameClock, Modulator, NoFaults, SUBCARRIER_POWER, Samples,
    Search, Tracker,
};
use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, Cell, Cid, DownlinkPlan, DownlinkZone, FRAME_TICKS, Fft,
    FrameNumber, HARQ_CRC_BYTES, HarqInfo, Schedule, Slots, StationId,
};
use num_complex::Complex32;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes, PyDict};

use crate::{InputError, raised};

/// The bursts of a frame leave so many pairs of symbols to its FCH and MAP.
const MAP_COLUMNS: u16 = 2;
const FREQUENCY_HZ: f64 = 2.5e9;

fn refuse<T>(cause: String) -> PyResult<T> {
    Err(InputError::new_err(cause))
}

fn named<T: Copy>(
    what: &str,
    written: &str,
    all: &[T],
    name: impl Fn(T) -> &'static str,
) -> PyResult<T> {
    let found = all.iter().copied().find(|&it| name(it).eq_ignore_ascii_case(written));
    let names = || all.iter().map(|&it| name(it)).collect::<Vec<_>>().join(", ");
    found.map_or_else(|| refuse(format!("{what} must be one of {}, not {written:?}", names())), Ok)
}

fn profile(mcs: &str, code: &str) -> PyResult<Profile> {
    let (mcs, code) =
        (named("mcs", mcs, &Mcs::ALL, Mcs::name)?, named("code", code, &Code::ALL, Code::name)?);
    Profile::new(code, mcs, 1)
        .map_or_else(|| refuse(format!("the code {} has no {mcs}", code.name())), Ok)
}

fn fft(size: usize) -> PyResult<Fft> {
    let found = Fft::ALL.into_iter().find(|fft| fft.size() == size);
    found.map_or_else(|| refuse(format!("fft must be 512 or 1024, not {size}")), Ok)
}

/// The cell of an MR-BS without relays, and the CID of its mobile.
fn lone_cell(fft: Fft) -> PyResult<(Cell, Cid)> {
    let keys = [format!("phy.fft={}", fft.size()), "phy.map_repetition=1".into()];
    let text =
        "station = [{ name = 'bs', role = 'bs' }, { name = 'ms', role = 'ms', parent = 'bs' }]
        link = [{ between = ['bs', 'ms'] }]
        flow = [{ from = 'bs', to = 'ms', burst_bytes = 60 }]";
    let mut draft = Draft::parse("a cell", text).map_err(raised)?;
    keys.iter().try_for_each(|key| draft.set(key)).map_err(raised)?;
    Ok((
        draft.resolve().map_err(raised)?.network.cells[0].clone(),
        Network::basic_cid(StationId(1)),
    ))
}

pub(crate) fn array<'py, T: bytemuck::Pod>(
    py: Python<'py>,
    values: &[T],
) -> Bound<'py, PyByteArray> {
    PyByteArray::new(py, bytemuck::cast_slice(values))
}

fn values<T: bytemuck::Pod>(bytes: &[u8]) -> Vec<T> {
    bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect()
}

/// The fields of `Burst` in `phy.py`.
pub(crate) fn burst_fields<'py>(
    py: Python<'py>,
    signal: &BurstSignal,
    fft: Fft,
) -> PyResult<Bound<'py, PyDict>> {
    let BurstSignal { frame, result, points, subcarriers } = signal;
    let equalised: Vec<_> = points.iter().map(|point| point.matched / point.snr).collect();
    let gain = |(&(_, received), point): (&(u16, Complex32), &Complex32)| {
        received / point / SUBCARRIER_POWER.sqrt()
    };
    let offset = |&(bin, _): &(u16, _)| i32::from(bin) - fft.size() as i32 / 2;
    let data = if let BurstOutcome::Decoded(data) = &result.outcome {
        Some(PyBytes::new(py, data))
    } else {
        None
    };
    let fields = PyDict::new(py);
    fields.set_item("frame", frame.0)?;
    fields.set_item("cid", result.allocation.cid.basic().0)?;
    fields.set_item("acid", result.allocation.harq.map(|harq| harq.acid.0))?;
    fields.set_item("mcs", result.allocation.profile.mcs().name())?;
    fields.set_item("copies", result.copies)?;
    fields.set_item("data", data)?;
    fields.set_item("points", array(py, &equalised))?;
    fields.set_item("snr", array(py, &points.iter().map(|point| point.snr).collect::<Vec<_>>()))?;
    fields.set_item(
        "channel",
        array(py, &subcarriers.iter().zip(&equalised).map(gain).collect::<Vec<_>>()),
    )?;
    fields
        .set_item("subcarriers", array(py, &subcarriers.iter().map(offset).collect::<Vec<_>>()))?;
    Ok(fields)
}

#[pyfunction]
pub(crate) fn mcs_names() -> Vec<&'static str> {
    Mcs::ALL.map(Mcs::name).into()
}

#[pyfunction]
pub(crate) fn encode<'py>(
    py: Python<'py>,
    data: &[u8],
    mcs: &str,
    code: &str,
) -> PyResult<Bound<'py, PyByteArray>> {
    let profile = profile(mcs, code)?;
    let mut points = vec![Complex32::ZERO; profile.slots_for(data.len()) * POINTS_PER_SLOT];
    py.detach(|| Encoder::default().encode(profile, data, &mut points));
    Ok(array(py, &points))
}

#[pyfunction]
pub(crate) fn decode(
    py: Python,
    points: &[u8],
    snrs: &[u8],
    mcs: &str,
    code: &str,
) -> PyResult<Vec<u8>> {
    let (profile, points) = (profile(mcs, code)?, values::<Complex32>(points));
    if !points.len().is_multiple_of(POINTS_PER_SLOT) {
        return refuse(format!("{} points are no whole slots of {POINTS_PER_SLOT}", points.len()));
    }
    let observe = |(point, snr): (Complex32, f32)| Observation { matched: point * snr, snr };
    let heard: Vec<_> = points.into_iter().zip(values(snrs)).map(observe).collect();
    let (mut soft, mut data) = (SoftBurst::default(), Vec::new());
    py.detach(|| {
        soft.demap(profile, &heard);
        Decoder::default().decode(&[&soft], std::slice::from_mut(&mut data));
    });
    Ok(data)
}

#[pyfunction]
pub(crate) fn modulate<'py>(
    py: Python<'py>,
    packets: Vec<Vec<u8>>,
    mcs: &str,
    code: &str,
    size: usize,
) -> PyResult<Bound<'py, PyByteArray>> {
    let (profile, (cell, cid)) = (profile(mcs, code)?, lone_cell(fft(size)?)?);
    let most_bytes = hoplab_mac::Combining::Chase.max_packet_bytes() - HARQ_CRC_BYTES;
    if packets.len() > Acid::COUNT || packets.iter().any(|packet| packet.len() > most_bytes) {
        return refuse(format!(
            "a frame takes at most {} packets, of at most {most_bytes} bytes",
            Acid::COUNT
        ));
    }
    let start = MAP_COLUMNS * cell.downlink_height();
    let (mut zone, mut first) = (DownlinkZone::default(), start);
    for (acid, data) in (0..).map(Acid).zip(packets) {
        let count = profile.slots_for(data.len() + HARQ_CRC_BYTES) as u16;
        let (slots, harq) = (Slots { first, count }, Some(HarqInfo::chase(acid, false)));
        zone.bursts.push(Burst { allocation: Allocation { cid, slots, profile, harq }, data });
        first += count;
    }
    if first > cell.downlink_slots() {
        let [needed, room] = [first, cell.downlink_slots()].map(|end| end - start);
        return refuse(format!("these packets take {needed} slots, and the frame has {room}"));
    }
    let downlink = zone.bursts.iter().map(|burst| burst.allocation).collect();
    zone.map_burst =
        Schedule { downlink, ..Schedule::default() }.to_map(&cell, FrameNumber(0)).emit();
    let mut samples = Vec::new();
    Modulator::new(&cell).downlink(
        &zone,
        &FrameClock::master(cell.fft, 0),
        FrameNumber(0),
        &mut samples,
    );
    samples.resize(cell.fft.samples(FRAME_TICKS) as usize, Complex32::ZERO);
    Ok(array(py, &samples))
}

#[pyfunction]
pub(crate) fn demodulate<'py>(
    py: Python<'py>,
    samples: &[u8],
    size: usize,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let ((cell, cid), data) = (lone_cell(fft(size)?)?, values(samples));
    let (sender, signals) = crossbeam_channel::unbounded();
    py.detach(|| {
        let (samples, plan) = (
            Samples { start: 0, data: &data },
            DownlinkPlan { cids: vec![cid], ..Default::default() },
        );
        let (mut search, frame_samples) =
            (Search::only(cell.fft, cell.preamble), cell.fft.samples(FRAME_TICKS) as i64);
        // Spans that are centred on the frames' usual starts meet none at their edges.
        for number in 0..=data.len() as i64 / frame_samples {
            let start = number * frame_samples - frame_samples / 2;
            let Some(found) = search.find(samples, start..start + frame_samples).pop() else {
                continue;
            };
            let (mut receiver, sender) = (DownlinkReceiver::new(&cell), sender.clone());
            receiver.scope().tap(move |signal| {
                drop(sender.send(BurstSignal { frame: FrameNumber(number), ..signal }))
            });
            let clock = Tracker::new(cell.fft, &found).clock();
            receiver.receive(samples, &clock, FrameNumber(0), &plan, &mut NoFaults);
        }
    });
    signals.try_iter().map(|signal| burst_fields(py, &signal, cell.fft)).collect()
}

#[pyfunction]
pub(crate) fn channel<'py>(
    py: Python<'py>,
    samples: &[u8],
    snr_db: f32,
    fading: &str,
    speed_kmh: f64,
    size: usize,
    seed: u64,
) -> PyResult<Bound<'py, PyByteArray>> {
    let profile =
        named("profile", fading, &hoplab_channel::Profile::ALL, hoplab_channel::Profile::name)?;
    let propagation = Propagation { profile, speed_kmh, distance_m: 0.0 };
    if !propagation.is_valid() || snr_db.is_nan() || snr_db < -100.0 {
        return refuse(format!("no channel has snr_db = {snr_db} and speed_kmh = {speed_kmh}"));
    }
    let path =
        Path { sample_rate: fft(size)?.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
    let (clock, sent) = (Oscillator { start_s: 0.0, error_ppm: 0.0 }, values::<Complex32>(samples));
    let mut heard = vec![Complex32::ZERO; sent.len().next_multiple_of(Link::BLOCK)];
    py.detach(|| {
        let link = Link::new(clock, path, clock).through(propagation, seed);
        let sample =
            |at| usize::try_from(at).ok().and_then(|at| sent.get(at).copied()).unwrap_or_default();
        for (start, block) in (0..).step_by(Link::BLOCK).zip(heard.as_chunks_mut().0) {
            link.add(start, &link.source_span(start).map(sample).collect::<Vec<_>>(), block);
        }
        Noise::new(seed).add(&mut heard, SUBCARRIER_POWER / 10f32.powf(snr_db / 10.0));
    });
    Ok(array(py, &heard[..sent.len()]))
}
