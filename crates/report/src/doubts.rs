//! Warnings about a flow's figures.

use hoplab_flowgraph::Traffic;

use crate::flows::FlowTally;
use crate::{FlowSummary, SduSummary};

/// So large a share of a flow's SDUs, and so many, must be left at the end to put its delay in doubt.
const LEFT_PERCENT: u64 = 10;
const LEAST_LEFT: u64 = 100;

/// What makes a flow's figures mean less than they seem to.
pub(crate) fn of_flow(flow: &FlowSummary, traffic: &Traffic, tally: &FlowTally) -> Vec<String> {
    let Some(SduSummary { arrived, delivered, dropped, lost, in_flight, .. }) = flow.sdus else {
        return Vec::new();
    };
    let percent = |count: u64| 100.0 * count as f64 / arrived as f64;
    let mut doubts = Vec::new();
    if dropped > 0 && traffic.is_open_loop() {
        doubts.push(format!(
            "{dropped} of {arrived} SDUs ({:.1} %) met a full queue and were dropped, so the delay shows the queue's size; the flow is offered more than it carries",
            percent(dropped)));
    } else if traffic.is_open_loop()
        && delivered > 0
        && in_flight >= LEAST_LEFT
        && 100 * in_flight >= LEFT_PERCENT * arrived
    {
        doubts.push(format!(
            "{in_flight} of {arrived} SDUs ({:.0} %) were still waiting at the end, and the delay leaves them out; if the flow is overloaded, a longer run gives a longer delay",
            percent(in_flight)));
    }
    if lost > 0 && *traffic == Traffic::Tcp {
        doubts.push(format!("{lost} of its segments were lost, and this TCP recovers from that more slowly than Linux's; with `arq` the two agree"));
    }
    if delivered == 0 && arrived > 0 {
        doubts.push(format!("none of its {arrived} SDUs was delivered"));
    } else if arrived == 0 && *traffic == Traffic::Backlogged {
        doubts.push("it always had data, and never got a turn to send".into());
    }
    if let overflows @ 1.. = tally.overflows()
        && lost > 0
    {
        doubts.push(format!("a member with a full queue ignored {overflows} of its bursts, which adds to its loss; the members' own hop is the limit, so try a smaller `burst_bytes`"));
    }
    if let strays @ 1.. = tally.strays() {
        doubts.push(format!("{strays} SDUs reached the user twice, out of order or changed"));
    }
    doubts.into_iter().map(|doubt| format!("{}: {doubt}", flow.label("->"))).collect()
}
