//! The first ping of `docs/how-to/radios.md`, with a network namespace for each machine.

use super::{Kind, commands, filled_in};
use crate::namespaces::{hosts_with_tun, wait_until};
use crate::support::{Lab, repository};

#[test]
fn the_first_ping_is_answered_with_and_without_a_relay() {
    let lines = commands(&repository("docs/how-to/radios.md"), Kind::Host);
    let [bs, bs_address, ms, ms_address, ping, rs] = &lines[..] else { panic!("{lines:?}") };
    for (name, relay) in [("two-radios", None), ("three-radios", Some(rs))] {
        let Some([near, middle, far]) = hosts_with_tun() else { return };
        let lab = Lab::new();
        // In lockstep no burst is late, however slow the machine.
        lab.write("lab.toml", filled_in(name, "driver=hoplab,lockstep=1,air=air"));
        let _relay = relay.map(|line| middle.start(&lab.command(line)));
        let _ends =
            [(&near, bs, bs_address), (&far, ms, ms_address)].map(|(host, line, address)| {
                let mut station = host.start(&lab.command(line));
                wait_until(&mut station, || host.run(address).code == Some(0));
                station
            });
        assert!(far.run(&format!("{ping} -c 1 -i 0.2 -w 300")).text().contains("bytes from"));
    }
}
