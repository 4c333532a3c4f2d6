//! A relay's part in hop-by-hop ARQ. It tells the station before it which blocks it has had, and
//! keeps each packet until the next station says the same.
//!
//! It cuts nothing anew and numbers nothing, and the source frees a block only on the sink's word.
//! So a relay that has lost count, after a Reset or its own restart, can cost time but no data.

use std::collections::VecDeque;

use hoplab_wire::{
    ArqMessage, ArqPdu, Cid, Direction, FrameNumber, MacUnit, Pdu, StationId, mac_units,
};

use super::window::{ReceiveWindow, blocks_in};
use super::{WINDOW, blocks_ahead};
use crate::flow::name::FlowName;
use crate::harq::Payload;
use crate::output::Output;
use crate::{FlowId, Kind, Label, Network, Role};

#[derive(Clone)]
struct Kept {
    payload: Payload,
    /// The BSNs of its blocks that the next station is not known to have.
    blocks: Vec<u16>,
    /// When HARQ was last seen to hold it.
    held_in: FrameNumber,
}

#[derive(Clone)]
struct Repeater {
    name: FlowName,
    block_bytes: usize,
    /// The basic CID of the next station.
    next: Cid,
    window: ReceiveWindow<()>,
    kept: VecDeque<Kept>,
}

/// The flows of one direction whose hop a relay repairs.
#[derive(Clone)]
pub(crate) struct Repeaters {
    flows: Vec<Repeater>,
    /// The relay's basic CID.
    cid: Cid,
    /// The frames for which the next station's feedback may be on its way.
    feedback_age: u32,
}

impl Repeaters {
    pub(crate) fn new(network: &Network, relay: StationId, direction: Direction) -> Self {
        let flows = network.flows.iter().enumerate().filter_map(|(index, flow)| {
            let is_own = flow.direction == direction && network.sites[relay.0].role == Role::Relay;
            let next = Network::basic_cid(is_own.then(|| network.next_arq_station(flow, relay))??);
            let (name, block_bytes) = (network.flow_name(FlowId(index)), flow.block_bytes());
            Some(Repeater {
                name,
                block_bytes,
                next,
                window: ReceiveWindow::new(),
                kept: VecDeque::new(),
            })
        });
        let feedback_age = network.delays.uplink_ack + network.delays.uplink_advance;
        Self { flows: flows.collect(), cid: Network::basic_cid(relay), feedback_age }
    }

    pub(crate) fn flows(&self) -> impl Iterator<Item = FlowId> {
        self.flows.iter().map(|repeater| repeater.name.id)
    }

    /// Notes a packet that the relay has queued.
    pub(crate) fn note(&mut self, payload: &Payload, now: FrameNumber) {
        let cid = Pdu::cid_of(&payload.data);
        let Some(own) = self.flows.iter_mut().find(|it| Some(it.name.id.transport_cid()) == cid)
        else {
            return;
        };
        let mut blocks = Vec::new();
        for (_, unit) in mac_units(&payload.data, own.name.direction) {
            if let Ok(MacUnit::Pdu(pdu)) = unit {
                blocks.extend(blocks_in(&pdu, own.block_bytes).map(|block| block.fsn));
            }
        }
        for &bsn in &blocks {
            // The source's window has passed a gap that will never be filled here.
            while (WINDOW..3 * WINDOW).contains(&blocks_ahead(bsn, own.window.start)) {
                own.window.advance();
            }
            own.window.insert(bsn, || ());
        }
        while own.window.has_next() {
            own.window.advance();
        }
        own.kept.push_front(Kept { payload: payload.clone(), blocks, held_in: now });
        own.kept.truncate(WINDOW);
    }

    /// The PDU that tells the station before the relay which of a flow's blocks it has had.
    pub(crate) fn feedback(&mut self, flow: FlowId) -> Option<Vec<u8>> {
        let own = self.flows.iter_mut().find(|repeater| repeater.name.id == flow)?;
        Some(own.name.arq_pdu(self.cid, ArqMessage::Feedback(own.window.feedback())))
    }

    /// Takes in the next station's feedback, and gives the packets to queue again. HARQ still has
    /// those that are `held`.
    pub(crate) fn handle_arq(
        &mut self,
        pdu: ArqPdu,
        held: &[Label],
        out: &mut Output,
    ) -> Vec<Payload> {
        let is_its = |it: &&mut Repeater| {
            (it.name.id.transport_cid(), it.next) == (pdu.connection, pdu.basic)
        };
        let (Some(own), ArqMessage::Feedback(feedback)) =
            (self.flows.iter_mut().find(is_its), pdu.message)
        else {
            return Vec::new();
        };
        let said = |bsn: u16| match blocks_ahead(feedback.cumulative, bsn.into()) < 2 * WINDOW {
            true => Some(true),
            false => {
                feedback.blocks().nth(blocks_ahead(bsn, feedback.first.into())).map(|(_, has)| has)
            }
        };
        let (mut again, mut blocks) = (Vec::new(), 0);
        own.kept.retain_mut(|kept| {
            kept.blocks.retain(|&bsn| said(bsn) != Some(true));
            if kept.payload.labels.iter().any(|label| held.contains(label)) {
                kept.held_in = out.frame;
            } else if kept.held_in + self.feedback_age < out.frame
                && kept.blocks.iter().any(|&bsn| said(bsn).is_some())
            {
                (kept.held_in, blocks) = (out.frame, blocks + kept.blocks.len());
                again.push(kept.payload.clone());
            }
            !kept.blocks.is_empty()
        });
        if blocks > 0 {
            out.log(Kind::ArqResend { flow: own.name.index(), blocks });
        }
        again
    }
}
