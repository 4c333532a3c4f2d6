//! User data: where it comes from, its form as SDUs, and where it goes.

mod arrivals;
mod clock;
mod feeder;
mod message;
mod sinks;
mod sources;
mod tcp;
mod test_card;
mod tun;

pub(crate) use sinks::Sinks;
pub use sinks::{ReceivedFile, received_folder};
pub(crate) use sources::Sources;
pub use test_card::test_card;
pub use tun::Tun;

/// Hands on the SDUs that a MAC has delivered.
pub(crate) fn pass_on(mac: &mut hoplab_mac::Mac, sinks: &mut Sinks, sources: &mut Sources) {
    for (flow, sdu) in mac.poll_sdus() {
        match sources.tcp_end_for(flow) {
            Some(end) => end.handle_packet(sdu),
            None => sinks.write(flow, &sdu),
        }
    }
}
