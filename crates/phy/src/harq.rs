//! The receiving half of the burst modem: soft buffers, combining and the HARQ CRC.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hoplab_fec::{Decoder, Observation, SoftBurst, crc16};
use hoplab_wire::{BurstOutcome, BurstRequest, BurstResult, FrameNumber, HarqChannelId};

use crate::dsp::effective_snr_db;
use crate::{Faults, Scope};

/// What a burst's slots held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SlotContent {
    Nothing,
    Pilots,
    Data,
}

/// The soft bits of a packet that has not decoded yet.
struct HarqBuffer {
    soft: SoftBurst,
    ai_sn: bool,
    copies: u8,
    expires: FrameNumber,
}

/// Soft buffers by channel. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct HarqBuffers(Arc<Mutex<BTreeMap<HarqChannelId, HarqBuffer>>>);

impl HarqBuffers {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<HarqChannelId, HarqBuffer>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct Job {
    /// The burst's index among the zone's results.
    result: usize,
    request: BurstRequest,
    fresh: SoftBurst,
    /// Earlier copies, with the fresh one added.
    combined: Option<HarqBuffer>,
    /// The same points as a first subpacket, if they may be one though another was asked for.
    as_new: Option<SoftBurst>,
}

/// Collects the bursts of one zone, and decodes them together.
///
/// It holds at most one buffer for each HARQ channel that the MAC asks for, and each expires.
#[derive(Default)]
pub(crate) struct BurstDecoder {
    pub(crate) decoder: Decoder,
    pub(crate) kept: HarqBuffers,
    pub(crate) scope: Scope,
    spare: Vec<SoftBurst>,
    jobs: Vec<Job>,
    results: Vec<BurstResult>,
}

impl BurstDecoder {
    /// Adds a burst, which is not decoded if it has no data or `is_ignored`. Returns whether a
    /// fault erased it.
    pub(crate) fn push(
        &mut self,
        frame: FrameNumber,
        request: BurstRequest,
        (content, points): (SlotContent, &[Observation]),
        is_ignored: bool,
        faults: &mut dyn Faults,
    ) -> bool {
        let allocation = request.allocation;
        let kept = allocation.channel().and_then(|channel| self.kept.lock().remove(&channel));
        let kept = kept.filter(|kept| {
            frame <= kept.expires && allocation.harq.is_some_and(|harq| harq.ai_sn == kept.ai_sn)
        });
        let outcome = match content {
            _ if is_ignored => BurstOutcome::Ignored,
            SlotContent::Data => BurstOutcome::Failed,
            SlotContent::Nothing | SlotContent::Pilots => BurstOutcome::Empty,
        };
        let is_read = outcome == BurstOutcome::Failed;
        let copies = kept.as_ref().map_or(0, |kept| kept.copies);
        self.results.push(BurstResult {
            allocation,
            outcome,
            copies,
            snr_db: (content != SlotContent::Nothing).then(|| effective_snr_db(points)),
            symbols: None,
        });

        if is_read && allocation.harq.is_some() {
            self.scope.add(allocation.profile.mcs(), points);
        }
        let is_erased = is_read
            && allocation.harq.is_some()
            && faults.erases_burst(request.from, frame, &allocation);
        if is_erased || !is_read {
            self.kept.lock().extend(allocation.channel().zip(kept));
            return is_erased;
        }
        let mut fresh = self.spare.pop().unwrap_or_default();
        fresh.demap(allocation.coding(), points);
        let mut combined = kept.filter(|kept| kept.soft.matches(&fresh));
        if let Some(kept) = &mut combined {
            kept.soft.combine(&fresh);
            kept.copies = kept.copies.saturating_add(1);
        }
        let first = allocation.with_spid(0);
        let as_new = (request.may_be_new && first != allocation).then(|| {
            let mut soft = self.spare.pop().unwrap_or_default();
            soft.demap(first.coding(), points);
            soft
        });
        self.jobs.push(Job { result: self.results.len() - 1, request, fresh, combined, as_new });
        false
    }

    /// Decodes what was pushed, and gives the results in that order.
    pub(crate) fn finish(&mut self, frame: FrameNumber) -> Vec<BurstResult> {
        let mut jobs = std::mem::take(&mut self.jobs);
        self.attempt(jobs.iter().map(|job| match &job.combined {
            Some(kept) => (job.result, &kept.soft, kept.copies),
            None => (job.result, &job.fresh, 1),
        }));
        // One bit of AI_SN cannot show a packet that was missed whole, so what was kept may belong
        // to another packet.
        let doubtful: Vec<_> = (jobs.iter())
            .filter(|job| {
                job.combined.is_some() && self.results[job.result].outcome == BurstOutcome::Failed
            })
            .map(|job| (job.result, &job.fresh, 1))
            .collect();
        self.attempt(doubtful.into_iter());
        let failed =
            jobs.iter().filter(|job| self.results[job.result].outcome == BurstOutcome::Failed);
        let renewed: Vec<_> =
            failed.filter_map(|job| Some((job.result, job.as_new.as_ref()?, 1))).collect();
        if !renewed.is_empty() {
            self.attempt(renewed.into_iter());
        }
        jobs.drain(..).for_each(|job| self.keep_or_recycle(frame, job));
        self.jobs = jobs;
        self.kept.lock().retain(|_, kept| frame <= kept.expires);
        self.scope.release(frame, &self.results);
        std::mem::take(&mut self.results)
    }

    fn attempt<'a>(&mut self, bursts: impl Iterator<Item = (usize, &'a SoftBurst, u8)> + Clone) {
        let soft: Vec<_> = bursts.clone().map(|(_, soft, _)| soft).collect();
        let mut decoded = vec![Vec::new(); soft.len()];
        self.decoder.decode(&soft, &mut decoded);
        for ((index, _, copies), bytes) in bursts.zip(decoded) {
            let result = &mut self.results[index];
            let packet =
                if result.allocation.harq.is_some() { checked(bytes) } else { Some(bytes) };
            result.copies = if packet.is_some() { copies } else { result.copies.max(copies) };
            result.outcome = packet.map_or(BurstOutcome::Failed, BurstOutcome::Decoded);
        }
    }

    fn keep_or_recycle(&mut self, frame: FrameNumber, job: Job) {
        let BurstRequest { allocation, keep_frames, .. } = job.request;
        self.spare.extend(job.as_new);
        let kept = match job.combined {
            Some(kept) => {
                self.spare.push(job.fresh);
                kept
            }
            None => {
                let ai_sn = allocation.harq.is_some_and(|harq| harq.ai_sn);
                HarqBuffer { soft: job.fresh, ai_sn, copies: 1, expires: frame + keep_frames }
            }
        };
        let is_wanted = keep_frames > 0 && self.results[job.result].outcome == BurstOutcome::Failed;
        match allocation.channel().filter(|_| is_wanted) {
            Some(channel) => drop(self.kept.lock().insert(channel, kept)),
            None => self.spare.push(kept.soft),
        }
    }
}

/// A HARQ packet without its CRC-16, if that holds.
fn checked(mut packet: Vec<u8>) -> Option<Vec<u8>> {
    let (body, &crc) = packet.split_last_chunk()?;
    (crc16(body) == u16::from_be_bytes(crc)).then_some(body.len()).map(|len| {
        packet.truncate(len);
        packet
    })
}
