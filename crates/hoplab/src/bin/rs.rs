//! A relay.

fn main() -> std::process::ExitCode {
    hoplab::station_main(hoplab_mac::Role::Relay)
}
