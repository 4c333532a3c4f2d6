//! One end of a TCP connection, in smoltcp's stack and on the air's clock.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{Device, DeviceCapabilities, Medium, RxToken, TxToken};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer};
use smoltcp::time::Instant;
use smoltcp::wire::{HardwareAddress, IpCidr};

/// Each end's buffer, and so the most that is under way. It fits the flow's queue.
const WINDOW_BYTES: usize = 96 << 10;
/// From the range that RFC 5737 keeps for examples.
const SENDER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const RECEIVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const PORT: u16 = 5001;

/// The IP packets between the stack and the MAC.
struct Packets {
    incoming: VecDeque<Vec<u8>>,
    outgoing: Vec<Vec<u8>>,
    mtu: usize,
}

struct Incoming(Vec<u8>);
struct Outgoing<'a>(&'a mut Vec<Vec<u8>>);

impl RxToken for Incoming {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl TxToken for Outgoing<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, bytes: usize, write: F) -> R {
        let mut packet = vec![0; bytes];
        let result = write(&mut packet);
        self.0.push(packet);
        result
    }
}

impl Device for Packets {
    type RxToken<'a> = Incoming;
    type TxToken<'a> = Outgoing<'a>;

    fn receive(&mut self, _: Instant) -> Option<(Incoming, Outgoing<'_>)> {
        Some((Incoming(self.incoming.pop_front()?), Outgoing(&mut self.outgoing)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Outgoing<'_>> {
        Some(Outgoing(&mut self.outgoing))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        (capabilities.medium, capabilities.max_transmission_unit) = (Medium::Ip, self.mtu);
        capabilities
    }
}

pub(super) struct TcpEnd {
    interface: Interface,
    sockets: SocketSet<'static>,
    socket: SocketHandle,
    packets: Packets,
    is_sender: bool,
    /// The bytes that its application has read, and that are not logged yet.
    pub(super) received_bytes: usize,
}

impl TcpEnd {
    pub(super) fn new(is_sender: bool, mtu: usize, seed: u64) -> Self {
        let mut packets = Packets { incoming: VecDeque::new(), outgoing: Vec::new(), mtu };
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed;
        let mut interface = Interface::new(config, &mut packets, Instant::ZERO);
        let own = if is_sender { SENDER } else { RECEIVER };
        interface.update_ip_addrs(|addresses| addresses.extend([IpCidr::new(own.into(), 24)]));
        let [incoming, outgoing] = [(); 2].map(|()| SocketBuffer::new(vec![0; WINDOW_BYTES]));
        let (mut socket, mut sockets) =
            (Socket::new(incoming, outgoing), SocketSet::new(Vec::new()));
        socket.set_congestion_control(CongestionControl::Cubic);
        let socket = sockets.add(socket);
        Self { interface, sockets, socket, packets, is_sender, received_bytes: 0 }
    }

    pub(super) fn handle_packet(&mut self, packet: Vec<u8>) {
        self.packets.incoming.push_back(packet);
    }

    /// Runs the stack up to a time, and gives the packets that it sends. An end that finds its
    /// connection reset, since the other was restarted, opens a new one.
    pub(super) fn poll(&mut self, now_s: f64, has_data: bool) -> Vec<Vec<u8>> {
        let now = Instant::from_micros((1e6 * now_s) as i64);
        loop {
            let socket = self.sockets.get_mut::<Socket>(self.socket);
            match (socket.is_open(), self.is_sender) {
                (true, _) => {}
                (false, true) => socket
                    .connect(self.interface.context(), (RECEIVER, PORT), PORT)
                    .expect("it is closed"),
                (false, false) => socket.listen(PORT).expect("it is closed"),
            }
            // The buffers are rings, so each takes two turns. What is sent is their zeros.
            for _ in 0..2 {
                self.received_bytes += socket.recv(|data| (data.len(), data.len())).unwrap_or(0);
                if self.is_sender && has_data {
                    let _ = socket.send(|room| (room.len(), ()));
                }
            }
            // The stack makes one segment in each pass, and answers only what it has read so far.
            let before = self.packets.outgoing.len();
            self.interface.poll_egress(now, &mut self.packets, &mut self.sockets);
            if self.packets.outgoing.len() == before {
                if self.packets.incoming.is_empty() {
                    return std::mem::take(&mut self.packets.outgoing);
                }
                self.interface.poll_ingress_single(now, &mut self.packets, &mut self.sockets);
            }
        }
    }
}
