//! Load and faults mixed for a long time, with every byte checked.

use super::overload::GET_SMALL;
use super::peer::*;
use super::support::*;
use eyot_sim::packet::{Flags, TcpOption};
use eyot_tests::*;
use std::io::{self, Write};
use std::net::{IpAddr, TcpStream};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

const FAULTS: u32 = 8;

/// Downloads until `end`, and gives the numbers of whole and of failed downloads.
fn download_until(end: Instant, address: IpAddr, target: &str, expected: &[u8]) -> [u32; 2] {
    let download = || -> io::Result<()> {
        let mut stream = connect((address, 80));
        begin_download(&mut stream, target)?;
        expect_bytes(&stream, expected, |_| {})
    };
    let mut counts = [0, 0];
    let mut served_at = Instant::now();
    while Instant::now() < end {
        assert!(served_at.elapsed() < WAIT_TIMEOUT, "{target} is starved");
        match download() {
            Ok(()) => (counts[0], served_at) = (counts[0] + 1, Instant::now()),
            // The guest may shed a connection, but must say so.
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => counts[1] += 1,
            Err(error) => panic!("{target} from {address}: {error}"),
        }
        sleep(Duration::from_millis(2));
    }
    counts
}

/// Pieces out of order and unacknowledged replies, from hosts that then fall silent.
fn exhaust_buffers(peer: &mut Peer) {
    let requests = GET_SMALL.repeat(40);
    for mut flow in peer.open(200_000..200_400, &[TcpOption::Mss(1460)]) {
        for part in 0..45 {
            let payload = if part < 30 { &requests[..] } else { b"x" };
            peer.send(&flow.segment(Flags::ACK, &[], payload));
            flow.seq = flow.seq.wrapping_add(requests.len() as u32);
        }
    }
}

fn inflict(round: u32, network: &Network, vm: &Vm, peer: &mut Peer) {
    let mss = [TcpOption::Mss(1460)];
    match round % FAULTS {
        0 => network.loss(3.0),
        1 => network.loss(100.0),
        2 => drop(vm.qmp("stop", "{}")),
        3 => (0..20_000)
            .for_each(|number| peer.send(&Flow::new(number).segment(Flags::SYN, &mss, b""))),
        4 => drop(peer.open(100_000..130_000, &mss)),
        5 => drop(vm.qmp("set_link", r#"{"name": "nic0", "up": false}"#)),
        6 => exhaust_buffers(peer),
        _ => {
            let abandon = |mut stream: TcpStream| stream.write(b"GET /big HTTP/1.0\r\n\r\n");
            (0..500).for_each(|_| drop(abandon(connect((GUEST4, 80)))));
        }
    }
    sleep(Duration::from_secs(2));
    network.end_loss();
    vm.qmp("cont", "{}");
    vm.qmp("set_link", r#"{"name": "nic0", "up": true}"#);
    sleep(Duration::from_secs(1));
    peer.replies();
}

#[test]
#[ignore = "takes ten minutes, or as long as EYOT_SOAK says"]
fn soak() {
    let network = require!(Network::new());
    let length = std::env::var("EYOT_SOAK").unwrap_or("10min".into());
    let length = eyot_format::settings::parse_duration(&length).expect("EYOT_SOAK is a duration");
    let vm = guest(&network, site())
        .memory("32M")
        .mac(GUEST_MAC)
        .offloads(false);
    let vm =
        vm.set("tcp.msl=1s tcp.connect_timeout=10s tcp.keepalive=5s tcp.keepalive_interval=2s");
    let vm = vm
        .set("tcp.retry_timeout=30s")
        .timeout(length + 4 * WAIT_TIMEOUT)
        .boot();
    let baseline = Metrics::scrape();
    let mut peer = Peer::new(&network);
    let end = Instant::now() + length;
    thread::scope(|scope| {
        let mut clients = Vec::new();
        for address in [GUEST4.into(), GUEST6.into()] {
            for (target, expected) in [("/small", SMALL_PAGE), ("/big", big_file())] {
                clients.push(scope.spawn(move || download_until(end, address, target, expected)));
            }
        }
        let mut rounds = 0;
        while rounds < FAULTS || Instant::now() < end {
            inflict(rounds, &network, &vm, &mut peer);
            rounds += 1;
        }
        for client in clients {
            let [whole, reset] = client.join().unwrap();
            println!("{whole} downloads were whole, and {reset} were reset");
            assert!(whole > 10 * reset && whole >= rounds / FAULTS);
        }
    });
    let metrics = Metrics::scrape();
    for event in [
        "tcp_retransmissions",
        "tcp_cookies_sent",
        "tcp_connections_shed",
    ] {
        assert_ne!(metrics.event(event), 0, "no fault led to {event}");
    }
    assert_ne!(metrics.drops("tcp_no_memory"), 0);
    baseline.wait_for_return();
}
