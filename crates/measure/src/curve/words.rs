//! Feedback words through the uplink receiver, whose detector never knows the channel.

use hoplab_fec::Code;
use hoplab_phy::{Modulator, NoFaults, SUBCARRIER_POWER, Samples, UplinkReceiver};
use hoplab_wire::{
    Codebook, FeedbackWord, FeedbackWordRequest, FrameNumber, StationId, UplinkPlan, UplinkZone,
};
use rand::RngExt;

use super::air::{self, Air};
use super::{Chance, Curve, batches};

/// A channel is half a slot.
const TILES_PER_CHANNEL: usize = 3;

pub(super) fn errors(curve: &Curve, codebook: Codebook, mut chance: Chance) -> u64 {
    let cell = air::cell(Code::Ctc);
    let mut air = curve.receiver.then(|| Air::new(&cell));
    let (mut modulator, mut stream) = (Modulator::new(&cell), Vec::new());
    let mut receiver = UplinkReceiver::new(&cell);
    if !curve.threshold {
        receiver = receiver.without_silence_threshold();
    }
    let (clock, ack_slots) = (air::base_clock(), cell.subchannels.end);
    let channels = (0..2 * ack_slots).step_by(codebook.tiles() / TILES_PER_CHANNEL);
    let mut errors = 0;
    for (frame, count) in (0..).map(FrameNumber).zip(batches(curve.blocks, channels.len())) {
        let word = |channel| FeedbackWord {
            channel,
            codebook,
            value: chance.data.random_range(0..codebook.words()),
        };
        let words = channels.clone().take(count).map(word).collect();
        let zone = UplinkZone { region_slots: ack_slots, words, ..UplinkZone::default() };
        let samples = if let Some(air) = &mut air {
            air.uplink(frame, &zone, &mut chance)
        } else {
            let start = modulator.uplink(&zone, &clock, frame, &mut stream);
            chance.add_noise(&mut stream, SUBCARRIER_POWER);
            Some(Samples { start, data: &stream })
        };

        let request = |it: &FeedbackWord| FeedbackWordRequest {
            channel: it.channel,
            codebook,
            from: StationId(1),
        };
        let words = zone.words.iter().map(request).collect();
        let plan = UplinkPlan { region_slots: ack_slots, words, ..UplinkPlan::default() };
        let report = samples.map(|it| receiver.receive(it, &clock, frame, &plan, &mut NoFaults));
        let pairs = zone.words.iter().zip(report.unwrap_or_default().words);
        errors += (count - pairs.filter(|(sent, it)| it.value == Some(sent.value)).count()) as u64;
    }
    errors
}
