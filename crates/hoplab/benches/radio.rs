//! IP traffic across a relay, in real time at 11.2 Msps through SoapySDR: `cargo bench --bench radio`.

#[path = "../../../tests/system/namespaces.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod namespaces;
#[path = "../../../tests/system/support.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod support;

use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Adaptation, Role};
use hoplab_wire::{FRAME_TICKS, FramePrefix, GsmtapType, TICKS_PER_SECOND};
use rustix::process::Signal;
use serde_json::Value;

use namespaces::{hosts_with_tun, system_command};
use support::{Finished, Lab, count};

const FLOWGRAPH: &str = "three-radios";
const SETTINGS: [&str; 4] = [
    "phy.fft=1024",
    "link.*.snr_db=25",
    "flow.*.mcs=16qam-1/2",
    // Bursts start with a column of 30 slots, and a repeated MAP would reach into a second one.
    "phy.relay_map_repetition=1",
];
const BASE: &str = "10.16.0.1";
const MOBILE: &str = "10.16.0.2";
const IPERF_PORT: u16 = 5201;
/// A machine that cannot keep up may never get a packet across.
const PATIENCE_SECONDS: u32 = 30;
const FRAMES_PER_SECOND: f64 = TICKS_PER_SECOND as f64 / FRAME_TICKS as f64;

#[derive(Parser)]
struct Options {
    /// How long iperf3 sends.
    #[arg(long, default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,
    /// Change a key of the flowgraph, such as phy.lead_us=8000.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    let options = Options::parse();
    // On a disk, writing the air's rings back would stall the radios.
    let air = tempfile::tempdir_in("/dev/shm").expect("Linux has shared memory");
    let radio =
        format!("station.*.radio=driver=hoplab,personality=b2xx,air={}", air.path().display());
    let settings =
        SETTINGS.into_iter().chain([radio.as_str()]).chain(options.set.iter().map(String::as_str));
    let flowgraph = match resolve(settings) {
        Ok(flowgraph) => flowgraph,
        Err(error) => {
            eprintln!("{error}");
            return ExitCode::FAILURE;
        }
    };
    let Some([near, middle, far]) = hosts_with_tun() else { return ExitCode::FAILURE };
    let lab = Lab::new();
    lab.write("bench.toml", flowgraph.to_string());
    let command =
        |role, more| lab.command(&format!("{role} bench.toml {more} --out {role} --json"));
    let mut base = near.start(&command("bs", "--tun hop0"));
    let relay = middle.start(&command("rs", ""));
    let mut mobile = far.start(&command("ms", "--tun hop0"));
    near.assign(&mut base, "hop0", BASE);
    far.assign(&mut mobile, "hop0", MOBILE);

    let first_ping = near.run(&format!("ping -n -c 1 -i 0.2 -w {PATIENCE_SECONDS} {MOBILE}"));
    let traffic = (first_ping.code == Some(0)).then(|| {
        let _server = far.serve(&system_command("iperf3 --server --one-off"), IPERF_PORT);
        let (seconds, limit) = (options.seconds, options.seconds + PATIENCE_SECONDS);
        let ping = near.run(&format!("ping -nq -c 20 -i 0.103 {MOBILE}"));
        // The server counts whole blocks, and the default one is many frames long.
        let iperf = format!("timeout {limit} iperf3 -c {MOBILE} -t {seconds} -l 8K --json");
        (ping, near.run(&iperf))
    });
    let summaries = [mobile, relay, base].map(|station| station.signal(Signal::INT).json());

    let msps = flowgraph.sample_rate() / 1e6;
    println!("{FLOWGRAPH} at {msps} Msps, with a lead of {} us", flowgraph.lead_us);
    report_lateness(&summaries);
    let Some((ping, iperf)) = traffic else {
        println!("no ping was answered in {PATIENCE_SECONDS} s");
        return ExitCode::FAILURE;
    };
    println!("ping, on an idle link:");
    let figures = ping.stdout.lines().filter(|line| line.contains("loss") || line.contains("rtt"));
    figures.for_each(|line| println!("  {line}"));
    report_goodput(&iperf, report_capacity(&lab, &flowgraph))
}

fn resolve<'a>(
    mut settings: impl Iterator<Item = &'a str>,
) -> Result<Flowgraph, Box<dyn std::error::Error>> {
    let mut draft = Draft::open(Path::new(FLOWGRAPH))?;
    settings.try_for_each(|setting| draft.set(setting))?;
    let flowgraph = draft.resolve()?;
    if flowgraph.network.flows[0].adaptation != Adaptation::None {
        return Err("capacity is counted at one MCS, so flow.0.mcs cannot be auto".into());
    }
    Ok(flowgraph)
}

fn report_lateness(summaries: &[Value]) {
    let stations = || summaries.iter().map(|summary| (summary, &summary["stations"][0]));
    let [late, sent] = ["late_bursts", "sent_bursts"]
        .map(|key| stations().map(|(_, it)| count(&it[key])).sum::<u64>());
    let due = late + sent;
    let share = 100.0 * late as f64 / due as f64;
    println!("late bursts: {late} of {due}, {share:.3} % (aim: under 0.1 %)");
    for (summary, station) in stations().rev() {
        let cores = number(&station["cpu_seconds"]) / number(&summary["wall_seconds"]);
        println!(
            "  {}: {} late, {} sent, {} overflows, {cores:.2} cores",
            station["name"].as_str().expect("a name"),
            station["late_bursts"],
            station["sent_bursts"],
            station["overflows"],
        );
    }
}

/// Prints how the downlink's capacity is counted, and returns it in bits a second.
fn report_capacity(lab: &Lab, flowgraph: &Flowgraph) -> f64 {
    let network = &flowgraph.network;
    let flow = &network.flows[0];
    let path = network.path(flow.mobile);
    let (events, packets) = (lab.events("rs", "rs1"), lab.read("rs/rs1.pcapng"));
    println!("capacity, with the median MAP of the frames that carried data:");
    let free_slots = (1..).zip(path.windows(2)).map(|(hop, ends)| {
        let is_access = network.sites[ends[1].0].role == Role::Mobile;
        let mut cells = network.cells.iter();
        let cell = cells.find(|cell| cell.server == ends[0] && cell.is_access() == is_access);
        let slots = cell.expect("each hop has a cell").downlink_slots();
        let busy: BTreeSet<_> = (events.iter())
            .filter(|it| it["kind"] == "send" || it["kind"] == "receive")
            .filter(|it| it["hop"] == hop && it["direction"] == "downlink")
            .map(|it| count(&it["frame"]))
            .collect();
        let mut maps: Vec<_> = prefixes(&packets)
            .filter(|(at_hop, frame, _)| *at_hop == hop && busy.contains(frame))
            .map(|(_, _, prefix)| u16::from(prefix.slots))
            .collect();
        maps.sort_unstable();
        let (fch, map) = (FramePrefix::SLOTS, maps[maps.len() / 2]);
        let free = slots - fch - map;
        println!("  hop {hop}: {slots} downlink slots - {fch} of FCH - {map} of MAP = {free}");
        free
    });
    let slots = free_slots.min().expect("a path has hops");
    let (mcs, bytes) = (flow.profile.mcs().name(), flow.profile.bytes_in(1));
    let bps = f64::from(slots) * 8.0 * bytes as f64 * FRAMES_PER_SECOND;
    println!(
        "  {slots} slots x {bytes} bytes ({mcs}) x {FRAMES_PER_SECOND} frames/s = {:.3} Mbit/s",
        bps / 1e6
    );
    println!(
        "  the flow's bursts take {} slots, and its HARQ channels allow {:.2} a frame",
        flow.slots,
        flow.channel_limit(network)
    );
    bps
}

/// The hop, frame and contents of each FCH in a station's pcapng file.
fn prefixes(mut file: &[u8]) -> impl Iterator<Item = (u16, u64, FramePrefix)> {
    const PACKET_BLOCK: u32 = 6;
    /// After the headers of the block, of IPv4 and of UDP.
    const GSMTAP_AT: usize = 28 + 20 + 8;
    let word = |bytes: &[u8]| u32::from_ne_bytes(bytes[..4].try_into().expect("four bytes"));
    let blocks = std::iter::from_fn(move || file.split_off(..word(file.get(4..)?) as usize));
    blocks.filter(move |block| word(block) == PACKET_BLOCK).filter_map(|block| {
        let (header, data) = block[GSMTAP_AT..].split_first_chunk::<16>()?;
        let hop = u16::from_be_bytes(*header[4..].first_chunk()?);
        let frame = u32::from_be_bytes(*header[8..].first_chunk()?);
        let prefix = FramePrefix::parse(*data.first_chunk()?);
        (header[12] == GsmtapType::Fch as u8).then_some((hop, frame.into(), prefix))
    })
}

fn report_goodput(iperf: &Finished, capacity_bps: f64) -> ExitCode {
    let report: Value = serde_json::from_str(&iperf.stdout).unwrap_or_default();
    let received = &report["end"]["sum_received"];
    let Some(bps) = received["bits_per_second"].as_f64().filter(|_| iperf.code == Some(0)) else {
        println!("iperf3 did not finish: {} {}", report["error"], iperf.stderr);
        return ExitCode::FAILURE;
    };
    println!(
        "iperf3, TCP down for {:.0} s: {:.3} Mbit/s, {:.1} % of capacity (aim: over 85 %), {} segments resent",
        number(&received["seconds"]),
        bps / 1e6,
        100.0 * bps / capacity_bps,
        report["end"]["sum_sent"]["retransmits"]
    );
    ExitCode::SUCCESS
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}
