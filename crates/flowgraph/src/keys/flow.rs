//! The keys of a `[[flow]]`.

use std::path::{Path, PathBuf};

use hoplab_fec::{Code, Mcs};
use hoplab_mac::{Adaptation, Arq, BuiltInPolicy, Combining, MIN_PACKET_BYTES, Service};
use hoplab_wire::StationId;

use super::Scope::{Local, Shared, Through};
use super::harq::{name, named};
use super::harq_names::{FEEDBACKS, Names};
use super::{Entry, Given, Section, key, optional, schema, set, some, unless_zero};
use crate::error::{Origin, Result};
use crate::flows::{most_slots, robust};
use crate::{Application, ClockDivider, TEST_CARD, Traffic};

const AUTO: &str = "auto";
pub(crate) const MAX_SDU_BYTES: u32 = 65_535;
/// The length of the longest run.
pub(crate) const MAX_SECONDS: f64 = 5e6;
const MAX_SDU_SIZES: usize = 1000;
const MAX_MILLISECONDS: f64 = 1e6;

/// A value of the key `traffic`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Model {
    Constant,
    Poisson,
    OnOff,
    Voip,
    Web,
    Ftp,
    Tcp,
    TcpAck,
    Trace,
}

pub(crate) const MODELS: Names<Model, 9> = [
    (Model::Constant, "constant"),
    (Model::Poisson, "poisson"),
    (Model::OnOff, "on-off"),
    (Model::Voip, "voip"),
    (Model::Web, "web"),
    (Model::Ftp, "ftp"),
    (Model::Tcp, "tcp"),
    (Model::TcpAck, "tcp-ack"),
    (Model::Trace, "trace"),
];
const ARQS: Names<Arq, 3> =
    [(Arq::None, "none"), (Arq::EndToEnd, "end-to-end"), (Arq::HopByHop, "hop-by-hop")];

/// A `[[flow]]` as it was written, and what the ranges of its keys depend on.
pub(crate) struct FlowKeys {
    code: Code,
    combining: Combining,
    /// Where the files that the flowgraph names are looked for.
    folder: PathBuf,
    pub(crate) ends: [StationId; 2],
    /// `None` stands for link adaptation.
    pub(crate) mcs: Option<Mcs>,
    pub(crate) burst_bytes: Option<u32>,
    pub(crate) burst_slots: Option<u32>,
    pub(crate) model: Option<Model>,
    /// A file to send, or that of a trace.
    pub(crate) file: Option<Traffic>,
    pub(crate) rate_bps: Option<f64>,
    pub(crate) on_s: Option<f64>,
    pub(crate) off_s: Option<f64>,
    pub(crate) application: Application,
    pub(crate) service: Service,
    clock_divider: ClockDivider,
}

impl FlowKeys {
    pub(crate) fn new(
        code: Code,
        combining: Combining,
        clock_divider: ClockDivider,
        folder: &Path,
    ) -> Self {
        Self {
            code,
            combining,
            folder: folder.into(),
            ends: [StationId(0); 2],
            mcs: Some(Mcs::Qpsk12),
            burst_bytes: None,
            burst_slots: None,
            model: None,
            file: None,
            rate_bps: None,
            on_s: None,
            off_s: None,
            application: Application::default(),
            service: Service::default(),
            clock_divider,
        }
    }
}

pub(crate) static FLOW: Section<FlowKeys> = Section {
    name: "flow",
    entries: Some(|flowgraph| flowgraph.traffic.len()),
    keys: &[
        key(
            "name",
            Local,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.application.name, Some(super::station::name(given)?))
            },
            |entry| optional(entry.application().name.as_deref()),
        ),
        key(
            "from",
            Shared,
            |given, keys: &mut FlowKeys| set(&mut keys.ends[0], given.station()?),
            |entry| Some(entry.name(entry.flow().ends(entry.network)[0])),
        )
        .required(),
        key(
            "to",
            Shared,
            |given, keys: &mut FlowKeys| set(&mut keys.ends[1], given.station()?),
            |entry| Some(entry.name(entry.flow().ends(entry.network)[1])),
        )
        .required(),
        key(
            "mcs",
            Through(agreed_mcs),
            |given, keys: &mut FlowKeys| {
                let choices: Vec<_> = Mcs::ALL.into_iter().map(Some).chain([None]).collect();
                set(&mut keys.mcs, given.choice(&choices, |mcs| mcs.map_or(AUTO, Mcs::name))?)
            },
            |entry| some(mcs_name(entry)),
        ),
        key(
            "burst_bytes",
            Through(agreed_size),
            |given, keys: &mut FlowKeys| {
                let most = keys.combining.max_packet_bytes() as u32;
                set(&mut keys.burst_bytes, Some(given.integer(MIN_PACKET_BYTES as u32..=most)?))
            },
            |entry| optional((!grows(entry)).then(|| entry.flow().packet_bytes() as u32)),
        ),
        key(
            "burst_slots",
            Local,
            |given, keys: &mut FlowKeys| burst_slots(given, keys),
            |entry| optional(grows(entry).then(|| u32::from(entry.flow().slots))),
        )
        .shaped(schema::count),
        key(
            "traffic",
            Local,
            |given, keys: &mut FlowKeys| set(&mut keys.model, Some(named(given, &MODELS)?)),
            |entry| model(entry.traffic()).map(|model| name(model, &MODELS)),
        ),
        key(
            "file",
            Local,
            |given, keys: &mut FlowKeys| set(&mut keys.file, Some(file(given, &keys.folder)?)),
            |entry| match entry.traffic() {
                Traffic::File(path) | Traffic::Trace(path) => some(path.to_string_lossy().as_ref()),
                Traffic::TestCard => some(TEST_CARD),
                _ => None,
            },
        ),
        key(
            "rate_bps",
            Local,
            |given, keys: &mut FlowKeys| match (&keys.file, keys.model) {
                (Some(_), None) => {
                    given.refuse("cannot stand beside `file`, which is sent as fast as it goes")
                }
                _ => set(&mut keys.rate_bps, Some(given.number(100.0..=1e8)?)),
            },
            |entry| optional(entry.traffic().rate_bps()),
        )
        .idle_if(|entry| entry.traffic().rate_bps().is_none().then_some(NOT_FOR_THIS_TRAFFIC)),
        key(
            "sdu_bytes",
            Local,
            |given, keys: &mut FlowKeys| set(&mut keys.application.sdu_bytes, sdu_sizes(given)?),
            |entry| {
                optional(
                    Some(entry.application().sdu_bytes.clone())
                        .filter(|it| !it.is_empty() && takes_sizes(entry)),
                )
            },
        )
        .shaped(schema::one_or_list)
        .idle_if(|entry| (!takes_sizes(entry)).then_some(NOT_FOR_THIS_TRAFFIC)),
        key(
            "on_s",
            Local,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.on_s, Some(given.number(1e-3..=MAX_SECONDS)?))
            },
            |entry| optional(spells_s(entry)[0]),
        )
        .idle_if(|entry| spells_s(entry)[0].is_none().then_some(NOT_FOR_THIS_TRAFFIC)),
        key(
            "off_s",
            Local,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.off_s, Some(given.number(1e-3..=MAX_SECONDS)?))
            },
            |entry| optional(spells_s(entry)[1]),
        )
        .idle_if(|entry| spells_s(entry)[1].is_none().then_some(NOT_FOR_THIS_TRAFFIC)),
        key(
            "start_s",
            Local,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.application.start_s, given.number(0.0..=MAX_SECONDS)?)
            },
            |entry| unless_zero(entry.application().start_s),
        ),
        key(
            "stop_s",
            Local,
            |given, keys: &mut FlowKeys| match given.number(0.0..=MAX_SECONDS)? {
                stop_s if stop_s <= keys.application.start_s => given.refuse(format!(
                    "must be later than the start, at {} s",
                    keys.application.start_s
                )),
                stop_s => set(&mut keys.application.stop_s, Some(stop_s)),
            },
            |entry| optional(entry.application().stop_s.filter(|_| !entry.flow().is_finite)),
        )
        .idle_if(|entry| entry.flow().is_finite.then_some("on a file, which is sent to its end")),
        key(
            "priority",
            Shared,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.service.priority, given.integer(0..=7)? as u8)
            },
            |entry| optional(Some(entry.flow().service.priority).filter(|&priority| priority > 0)),
        ),
        key(
            "deadline_ms",
            Through(agreed_deadline),
            |given, keys: &mut FlowKeys| {
                set(
                    &mut keys.service.deadline_us,
                    Some(keys.clock_divider.nominal_us(given.number(1.0..=MAX_MILLISECONDS)?)),
                )
            },
            |entry| entry.milliseconds(entry.flow().service.deadline_us),
        ),
        key(
            "arq",
            Through(agreed_arq),
            |given, keys: &mut FlowKeys| set(&mut keys.service.arq, named(given, &ARQS)?),
            |entry| has_arq(entry).then(|| name(entry.flow().service.arq, &ARQS)),
        ),
        key(
            "arq_lifetime_ms",
            Local,
            |given, keys: &mut FlowKeys| {
                set(
                    &mut keys.service.block_lifetime_us,
                    Some(keys.clock_divider.nominal_us(given.number(1.0..=MAX_MILLISECONDS)?)),
                )
            },
            |entry| {
                entry
                    .milliseconds(entry.flow().service.block_lifetime_us.filter(|_| has_arq(entry)))
            },
        )
        .idle_if(|entry| (!has_arq(entry)).then_some("without `arq`")),
        key(
            "feedback",
            Shared,
            |given, keys: &mut FlowKeys| {
                set(&mut keys.service.feedback, Some(named(given, &FEEDBACKS)?))
            },
            |entry| entry.flow().service.feedback.map(|feedback| name(feedback, &FEEDBACKS)),
        )
        .ignored_if(|entry| !entry.has_scheme(&["rs-assisted"]))
        .idle_if(|entry| {
            entry
                .network
                .assistance_of(entry.flow())
                .is_none()
                .then_some("on a flow that passes no relay")
        }),
    ],
};

const NOT_FOR_THIS_TRAFFIC: &str = "on this kind of traffic";

fn model(traffic: &Traffic) -> Option<Model> {
    Some(match traffic {
        Traffic::Backlogged | Traffic::File(_) | Traffic::TestCard | Traffic::Constant(_) => {
            return None;
        }
        Traffic::Poisson(_) => Model::Poisson,
        Traffic::OnOff { .. } => Model::OnOff,
        Traffic::Voip => Model::Voip,
        Traffic::Web(_) => Model::Web,
        Traffic::Ftp(_) => Model::Ftp,
        Traffic::Tcp => Model::Tcp,
        Traffic::TcpAck => Model::TcpAck,
        Traffic::Trace(_) => Model::Trace,
    })
}

fn sdu_sizes(given: Given) -> Result<Vec<u32>> {
    if !(1..=MAX_SDU_SIZES).contains(&given.items().len()) {
        return given.refuse(format!("must be one size, or a list of 1 to {MAX_SDU_SIZES}"));
    }
    given.items().iter().map(|size| size.integer(1..=MAX_SDU_BYTES)).collect()
}

fn takes_sizes(entry: Entry) -> bool {
    !entry.flow().is_finite
        && !matches!(entry.traffic(), Traffic::Voip | Traffic::TcpAck | Traffic::Trace(_))
}

/// The mean times for which a source is on and off, as far as its model takes them.
fn spells_s(entry: Entry) -> [Option<f64>; 2] {
    match *entry.traffic() {
        Traffic::OnOff { on_s, off_s, .. } => [Some(on_s), Some(off_s)],
        Traffic::Web(reading_s) | Traffic::Ftp(reading_s) => [None, Some(reading_s)],
        _ => [None; 2],
    }
}

fn has_arq(entry: Entry) -> bool {
    entry.flow().service.arq != Arq::None
}

/// Both ends count in blocks of one size.
fn agreed_arq(entry: Entry) -> String {
    let flow = entry.flow();
    if has_arq(entry) {
        format!("{} {}", name(flow.service.arq, &ARQS), flow.block_bytes())
    } else {
        String::new()
    }
}

/// Only the policy `deadline` puts a deadline to use on the air.
fn agreed_deadline(entry: Entry) -> String {
    let deadline_us =
        entry.flow().service.deadline_us.filter(|_| entry.harq.policy == BuiltInPolicy::Deadline);
    deadline_us.map_or(String::new(), |us| us.to_string())
}

fn burst_slots(given: Given, keys: &mut FlowKeys) -> Result<bool> {
    if keys.mcs.is_some() || keys.burst_bytes.is_some() {
        return given.refuse("is for a flow with mcs = \"auto\" and no `burst_bytes`");
    }
    let profile = robust(keys.code, 1);
    let range =
        profile.slots_for(MIN_PACKET_BYTES) as u32..=most_slots(profile, keys.combining).into();
    set(&mut keys.burst_slots, Some(given.integer(range)?))
}

/// A name in a flowgraph starts from that flowgraph's folder, one in an option from the working one.
fn file(given: Given, folder: &Path) -> Result<Traffic> {
    let folder = if matches!(given.origin, Origin::Option(_)) { Path::new("") } else { folder };
    match given.text()? {
        TEST_CARD => Ok(Traffic::TestCard),
        "" => given.refuse("is empty"),
        name => std::path::absolute(folder.join(name))
            .map(Traffic::File)
            .or_else(|error| given.refuse(format!("cannot be found: {error}"))),
    }
}

fn grows(entry: Entry) -> bool {
    entry.flow().adaptation == Adaptation::LargerPackets
}

fn mcs_name(entry: Entry) -> &'static str {
    let flow = entry.flow();
    if flow.adaptation == Adaptation::None { flow.profile.mcs().name() } else { AUTO }
}

/// A mobile takes each burst's coding from the MAP, and needs to know only whether to report its
/// link. A relay lists the codings in its own DCD and UCD, for which the MR-BS leaves room.
fn agreed_mcs(entry: Entry) -> String {
    let name = mcs_name(entry);
    let is_shared = name == AUTO || entry.has_relays() || entry.network.has_per_hop_harq();
    if is_shared { name.into() } else { String::new() }
}

/// Only where HARQ ends at each hop do other stations than the MR-BS size bursts.
fn agreed_size(entry: Entry) -> String {
    if entry.network.has_per_hop_harq() {
        entry.flow().packet_bytes().to_string()
    } else {
        String::new()
    }
}
