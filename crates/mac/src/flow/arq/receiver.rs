//! The receiving end of an ARQ connection. It delivers in order, and waits for every block that its
//! transmitter has not discarded.

use hoplab_wire::{ArqMessage, Fragment, FrameNumber, Pdu, ResetStep};

use super::window::{ReceiveWindow, blocks_in};
use super::{ArqSettings, WINDOW, blocks_ahead};
use crate::Kind;
use crate::flow::assembler::{Assembler, Piece};
use crate::flow::name::FlowName;
use crate::output::Output;

#[derive(Clone)]
pub(crate) struct ArqReceiver {
    flow: u16,
    pub(crate) settings: ArqSettings,
    /// The step of a Reset that it keeps sending, until the next has come.
    reset: Option<ResetStep>,
    /// The first frame in which an open connection heeds a Reset.
    resets_from: FrameNumber,

    window: ReceiveWindow<Piece>,
    assembler: Assembler,
    /// The PDU SNs that the window's start had reached at the last two multiples of its length. A PDU
    /// that is older than the first has only old blocks, whose BSNs may be in use again.
    marks: [u64; 2],
    last_sn: u64,
}

impl ArqReceiver {
    pub(crate) fn new(name: FlowName, settings: ArqSettings) -> Self {
        Self {
            flow: name.index(),
            settings,
            resets_from: FrameNumber(0),
            reset: Some(ResetStep::Request),
            window: ReceiveWindow::new(),
            assembler: Assembler::new(name),
            marks: [0; 2],
            last_sn: 0,
        }
    }

    /// Follows a new entry into the network, after which PDU SNs may start lower.
    pub(crate) fn forget_numbers(&mut self) {
        (self.marks, self.last_sn) = ([0; 2], 0);
    }

    /// Takes in the PDUs of a packet, of which the first has the number `sn`.
    pub(crate) fn handle_pdus(&mut self, pdus: &[Pdu], sn: u64, out: &mut Output) {
        if self.reset.is_some() || sn < self.marks[0] {
            return;
        }
        let decoded_us = out.time_us();
        for Fragment { fc, fsn, data } in
            pdus.iter().flat_map(|it| blocks_in(it, self.settings.block_bytes))
        {
            self.window.insert(fsn, || Piece { fc, data: data.to_vec(), sn, decoded_us });
        }
        self.deliver(0, out);
    }

    /// Passes so many blocks whether they are there or not, and then all that are.
    fn deliver(&mut self, discarded: usize, out: &mut Output) {
        let end = self.window.start + discarded as u64;
        while self.window.start < end || self.window.has_next() {
            let place = self.window.start;
            if let Some(piece) = self.window.advance() {
                self.last_sn = piece.sn;
                self.assembler.add(place..place + 1, piece, out);
            }
            if place.is_multiple_of(WINDOW as u64) {
                self.marks = [self.marks[1], self.last_sn];
            }
        }
        self.assembler.forget_before(self.window.start);
    }

    pub(crate) fn handle_message(&mut self, message: ArqMessage, out: &mut Output) {
        match (message, self.reset) {
            (ArqMessage::Reset(_), None) if out.frame < self.resets_from => {}
            (ArqMessage::Reset(ResetStep::Request), _) => {
                (self.reset, self.window) = (Some(ResetStep::Answer), ReceiveWindow::new());
                self.assembler.clear();
                self.forget_numbers();
            }
            (ArqMessage::Reset(ResetStep::Confirmation), Some(ResetStep::Answer)) => {
                (self.reset, self.resets_from) = (None, out.frame + self.settings.stale_frames);
                out.log(Kind::ArqReset { flow: self.flow });
            }
            (ArqMessage::Discard(bsn), None) => {
                let count = blocks_ahead(bsn, self.window.start) + 1;
                self.deliver(if count <= WINDOW { count } else { 0 }, out);
            }
            _ => {}
        }
    }

    /// What it has to tell its transmitter now.
    pub(crate) fn poll_message(&mut self) -> ArqMessage {
        self.reset.map_or_else(|| ArqMessage::Feedback(self.window.feedback()), ArqMessage::Reset)
    }
}
