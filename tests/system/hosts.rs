//! Stations on separate machines, which network namespaces stand for: SoapyRemote, and IP traffic.

use std::path::PathBuf;

use rustix::process::Signal;

use crate::namespaces::{Host, hosts, hosts_with_tun, system_command, wait_until};
use crate::support::{Lab, Running, count, flowgraph};

const SOAPY_PORT: u16 = 55132;
const IPERF_PORT: u16 = 5201;
/// Of the MR-BS, and of two mobiles.
const ADDRESSES: [&str; 3] = ["10.16.0.1", "10.16.0.2", "10.16.0.3"];
/// Only ends a test that has already failed.
const PATIENCE_SECONDS: u32 = 300;

/// A bus with no services, since `SoapySDRServer` needs one and must not reach the machine's Avahi.
const BUS: &str = r#"<busconfig>
  <listen>unix:abstract=hoplab-bus</listen>
  <policy context="default">
    <allow user="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>"#;

/// Starts a host's bus and its `SoapySDRServer`. An abstract socket belongs to one namespace.
fn serve_radio(lab: &Lab, host: &Host) -> [Running; 2] {
    let mut daemon = system_command("dbus-daemon --nofork --nosyslog --config-file");
    let mut bus = host.start(daemon.arg(lab.path("bus.conf")));
    wait_until(&mut bus, || host.run("ss -Hlx").text().contains("@hoplab-bus"));
    let mut server = system_command(&format!("SoapySDRServer --bind=127.0.0.1:{SOAPY_PORT}"));
    server.envs(hoplab_soapy_module::environment().unwrap()).current_dir(lab.path(""));
    server.env("DBUS_SYSTEM_BUS_ADDRESS", "unix:abstract=hoplab-bus");
    [host.serve(&server, SOAPY_PORT), bus]
}

/// The installed client of SoapyRemote.
fn remote_module(host: &Host) -> PathBuf {
    let info = host.run("SoapySDRUtil --info");
    let module = info.text().split_whitespace().find(|word| word.ends_with("/libremoteSupport.so"));
    module.expect("soapysdr-module-remote is installed").into()
}

#[test]
fn a_file_crosses_three_hosts_that_reach_their_radios_through_soapy_remote() {
    let Some(hosts) = hosts::<3>() else { return };
    let (lab, module) = (Lab::new(), remote_module(&hosts[0]));
    let data: Vec<u8> = (0..5000u32).flat_map(u32::to_be_bytes).collect();
    lab.write("data", &data);
    lab.write("bus.conf", BUS);
    let _servers = hosts.each_ref().map(|host| serve_radio(&lab, host));

    // The server reads ahead, which rules out lockstep. So time is slowed, and retries are many.
    let start = |host: &Host, role: &str, name: &str, personality: &str| {
        let mut command = lab.command(&format!(
            "{role} three-radios --send data --set harq.max_transmissions=32 --out {name} --json \
             --radio driver=remote,remote=tcp://127.0.0.1:{SOAPY_PORT},remote:driver=hoplab,\
             flowgraph=three-radios,station={name},air=air,speed=0.1,personality={personality}"
        ));
        // Without the virtual module of its own, a station can have no radio but the server's.
        host.start(command.env("SOAPY_SDR_PLUGIN_PATH", &module))
    };
    let mut base = start(&hosts[0], "bs", "bs", "b2xx");
    let mut relay = start(&hosts[1], "rs", "rs1", "lime");
    let mut mobile = start(&hosts[2], "ms", "ms", "b2xx");
    wait_until(&mut mobile, || {
        relay.assert_alive();
        base.has_ended()
    });
    for output in [base.wait(), relay.signal(Signal::INT), mobile.signal(Signal::INT)] {
        let delays = "with phy.lead_us = 10000, the delays in frames are \
                      ack_delay = 3, forward_delay = 3, retransmission_delay = 4";
        assert!(output.stderr.contains(delays), "{output:?}");
        assert!(count(&output.json()["stations"][0]["sent_bursts"]) > 0, "{output:?}");
    }
    assert!(lab.read("ms/received/data") == data);
}

/// Starts a station whose radio waits for all others, so that no burst is late. It writes to `name`.
fn start_in_lockstep(lab: &Lab, host: &Host, line: &str, name: &str) -> Running {
    host.start(&lab.command(&format!(
        "{line} --name {name} --radio driver=hoplab,lockstep=1,air=air --out {name} --json"
    )))
}

/// The same with an interface that has an address.
fn start_with_tun(lab: &Lab, host: &Host, line: &str, name: &str, address: &str) -> Running {
    let mut station = start_in_lockstep(lab, host, &format!("{line} --tun hop0"), name);
    host.assign(&mut station, "hop0", address);
    station
}

/// Pings until three replies have come, and checks their bytes.
fn ping(from: &Host, address: &str, bytes: usize) {
    let output =
        from.run(&format!("ping -n -c 3 -i 0.2 -w {PATIENCE_SECONDS} -s {bytes} {address}"));
    let is_harmed = ["wrong data", "DUP!", "BAD CHECKSUM"].map(|it| output.text().contains(it));
    assert_eq!(is_harmed, [false; 3], "{output:?}");
}

#[test]
fn ping_and_iperf3_cross_a_relay() {
    let Some([near, middle, far]) = hosts_with_tun() else { return };
    let lab = Lab::new();
    let mut base = start_with_tun(&lab, &near, "bs three-radios", "bs", ADDRESSES[0]);
    let _mobile = start_with_tun(&lab, &far, "ms three-radios", "ms", ADDRESSES[1]);
    let _relay = start_in_lockstep(&lab, &middle, "rs three-radios", "rs1");
    lab.await_events(&mut base, "bs", "bs", "enter", 2);

    ping(&near, ADDRESSES[1], 56);
    // Larger than both a burst and the interface's MTU.
    ping(&far, ADDRESSES[0], 2000);
    // Both ends send, each for a count of bytes and not for a time.
    for (client, server, address) in [(&near, &far, ADDRESSES[1]), (&far, &near, ADDRESSES[0])] {
        let _server = server.serve(&system_command("iperf3 --server --one-off"), IPERF_PORT);
        // In reverse the client receives, so it cannot finish with the bytes still in a buffer.
        let report = client.run(&format!("iperf3 -c {address} -R -n 64K -l 8K --json")).json();
        assert!(count(&report["end"]["sum_received"]["bytes"]) >= 64 << 10, "{report}");
    }
}

/// The IPv4 packets that came to a host and were for another.
fn strays(host: &Host) -> u64 {
    let counters = host.run("cat /proc/net/snmp");
    let mut rows = counters.text().lines().map(str::split_whitespace);
    let columns = rows.next().unwrap().zip(rows.next().unwrap());
    // Where forwarding could not be turned off, they are counted as forwarded.
    let strays = columns.filter(|(name, _)| ["InAddrErrors", "ForwDatagrams"].contains(name));
    strays.map(|(_, value)| value.parse::<u64>().unwrap()).sum()
}

#[test]
fn a_packet_goes_only_to_the_mobile_that_is_known_to_have_its_address() {
    let Some([near, middle, first, second]) = hosts_with_tun() else { return };
    let lab = Lab::new();
    let other = "[[station]]\nname = 'other'\nrole = 'ms'\nparent = 'rs1'\n\
                 [[link]]\nbetween = ['rs1', 'other']\n\
                 [[flow]]\nfrom = 'bs'\nto = 'other'\n\
                 [[flow]]\nfrom = 'other'\nto = 'bs'\n";
    lab.write("four.toml", flowgraph("three-radios") + other);
    let mut base = start_with_tun(&lab, &near, "bs four.toml", "bs", ADDRESSES[0]);
    let _stations = [
        start_with_tun(&lab, &first, "ms four.toml", "ms", ADDRESSES[1]),
        start_with_tun(&lab, &second, "ms four.toml", "other", ADDRESSES[2]),
        start_in_lockstep(&lab, &middle, "rs four.toml", "rs1"),
    ];
    lab.await_events(&mut base, "bs", "bs", "enter", 3);

    // A flow keeps its order, so a mobile that answers has had all that was sent to it before.
    let strays_after_pings = || {
        [1, 2, 1].into_iter().for_each(|mobile| ping(&near, ADDRESSES[mobile], 56));
        [&first, &second].map(strays)
    };
    let while_learning = strays_after_pings();
    assert!(while_learning.iter().all(|&packets| packets > 0), "{while_learning:?}");
    assert_eq!(strays_after_pings(), while_learning);
}

#[test]
fn a_recording_of_ip_traffic_replays_without_the_interface() {
    let Some([near, far]) = hosts_with_tun() else { return };
    let lab = Lab::new();
    let mut base = start_with_tun(&lab, &near, "bs two-radios --record", "bs", ADDRESSES[0]);
    let mobile = start_with_tun(&lab, &far, "ms two-radios --record", "ms", ADDRESSES[1]);
    lab.await_events(&mut base, "bs", "bs", "enter", 1);
    ping(&near, ADDRESSES[1], 1000);

    for (name, output) in
        [("bs", base), ("ms", mobile)].map(|(name, it)| (name, it.signal(Signal::INT)))
    {
        output.json();
        lab.json(&format!("hoplab replay {name}/{name}.h5 --out again-{name}"));
        let again = format!("again-{name}");
        let offered: u64 =
            lab.events_of(&again, name, "offer").iter().map(|it| count(&it["bytes"])).sum();
        assert!(offered >= 3000, "{name} offered {offered} bytes");
        assert_eq!(lab.events(&again, name), lab.events(name, name));
    }
}
