//! The built-in table, in the form that the model reads it in.

use std::sync::{LazyLock, OnceLock};

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::{Codebook, Direction};

use crate::curve::{Curve, MARGINS, interpolate};
use crate::decoding::Decoder;
use crate::table::{CODEBOOKS, Grade, Subject};
use crate::{Row, Table};

/// At this margin a word is lost in the noise, and its channel is as good as silent.
const SILENT_MARGIN: f32 = -3.0;

pub(crate) static CALIBRATION: LazyLock<Calibration> =
    LazyLock::new(|| Calibration::new(Table::built_in()));

impl Table {
    /// # Panics
    ///
    /// If the table is older than the list of rows. A test guards against that.
    pub(crate) fn figures<const N: usize>(&self, subject: Subject) -> [f32; N] {
        let figures = self.get(Row(subject)).and_then(|figures| figures.first_chunk());
        *figures.unwrap_or_else(|| panic!("`hoplab fit` has not measured `{}`", Row(subject)))
    }
}

/// How one codebook's words are read.
pub(crate) struct Words {
    pub(crate) curve: Curve,
    /// The share of errors that are wrong words: in silence, and then at each of `MARGINS`.
    misread: [f32; 5],
}

impl Words {
    pub(crate) fn false_alarm_rate(&self) -> f32 {
        self.misread[0]
    }

    pub(crate) fn misread_share(&self, margin: f32) -> f32 {
        let [a, b, c, last] = MARGINS;
        interpolate(
            &[SILENT_MARGIN, a, b, c, last],
            &self.misread,
            margin.clamp(SILENT_MARGIN, last),
        )
    }
}

pub(crate) struct Calibration {
    table: Table,
    /// By direction, code and MCS. Each takes some milliseconds, so it is made when first used.
    decoders: [[[OnceLock<Decoder>; Mcs::ALL.len()]; Code::ALL.len()]; 2],
    words: [Words; CODEBOOKS.len()],
    pub(crate) prefix: Curve,
    pub(crate) ranging: Curve,
    pub(crate) report_code: Curve,
}

impl Calibration {
    fn new(table: Table) -> Self {
        let words = CODEBOOKS.map(|(codebook, _)| {
            let [a, b, c, d, misread @ ..] = table.figures::<9>(Subject::Word(codebook));
            Words { curve: Curve::new([a, b, c, d]), misread }
        });
        let curve = |subject| Curve::new(table.figures(subject));
        let [ranging, report_code] =
            [false, true].map(|is_report| curve(Subject::Code { is_report }));
        let prefix = curve(Subject::Prefix);
        Self { table, decoders: Default::default(), words, prefix, ranging, report_code }
    }

    pub(crate) fn decoder(&self, direction: Direction, profile: Profile) -> &Decoder {
        let (code, mcs) = (profile.code(), profile.mcs());
        self.decoders[direction as usize][code as usize][mcs as usize].get_or_init(|| {
            let profile = Profile::new(code, mcs, 1).expect("a profile need not be repeated");
            Decoder::new(Grade { direction, profile }, &self.table)
        })
    }

    pub(crate) fn words(&self, codebook: Codebook) -> &Words {
        let index = CODEBOOKS.iter().position(|(known, _)| *known == codebook);
        &self.words[index.expect("every codebook is measured")]
    }
}
