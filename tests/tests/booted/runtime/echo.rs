//! The echo image against Linux.

use super::support::*;
use eyot_tests::*;
use std::net::{IpAddr, UdpSocket};
use std::process::Command;
use std::thread;
use std::time::Duration;

#[test]
fn a_hundred_mebibytes_come_back_to_a_client_that_pauses_and_half_closes() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo())
        .memory("16M")
        .set("tcp.msl=200ms")
        .boot();
    let baseline = Metrics::scrape();
    let mut pauses = 0;
    echo_with((GUEST4, 7), &pattern(100 << 20), |offset| {
        if offset > pauses * (40 << 20) {
            pauses += 1;
            thread::sleep(Duration::from_millis(500));
        }
    });
    baseline.wait_for_return();
}

#[test]
fn a_transfer_survives_five_percent_loss_each_way() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo()).offloads(false).boot();
    network.loss(5.0);
    echo((GUEST4, 7), &pattern(1 << 20));
    assert!(network.lost() > 30);
    network.end_loss();
    assert!(Metrics::scrape().event("tcp_retransmissions") > 10);
}

fn echo_datagrams(host: IpAddr, guest: IpAddr) {
    let socket = UdpSocket::bind((host, 0)).unwrap();
    socket.connect((guest, 7)).unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    for length in [0, 1, 1400, 5000] {
        let mut reply = [0; 6000];
        socket.send(&pattern(length)).unwrap();
        let received = socket.recv(&mut reply).unwrap();
        assert_eq!(reply[..received], pattern(length));
    }
}

#[test]
fn datagrams_come_back_unless_they_are_from_another_server() {
    let network = require!(Network::new());
    let _vm = guest(&network, Image::echo()).boot();
    let server = UdpSocket::bind((HOST4, 19)).unwrap();
    server.send_to(b"loop", (GUEST4, 7)).unwrap();
    echo_datagrams(HOST4.into(), GUEST4.into());
    echo_datagrams(HOST6.into(), GUEST6.into());
    server.set_nonblocking(true).unwrap();
    assert!(server.recv(&mut [0; 8]).is_err());
}

#[test]
fn tshark_finds_nothing_wrong_on_either_family() {
    let network = require!(Network::new());
    require!(tool("tshark"));
    let scratch = Scratch::new();
    let file = scratch.join("capture.pcap");
    let mac = "52:54:00:00:00:07";
    let vm = guest(&network, Image::echo())
        .mac(mac)
        .offloads(false)
        .capture(&file)
        .boot();
    for (host, guest) in [
        (IpAddr::from(HOST4), IpAddr::from(GUEST4)),
        (HOST6.into(), GUEST6.into()),
    ] {
        echo_datagrams(host, guest);
        assert!(std::net::TcpStream::connect((guest, 8)).is_err());
        network.lose(Direction::ToGuest, "tcp dport 7 numgen inc mod 30 == 29");
        echo((guest, 7), &pattern(100_001));
        network.end_loss();
    }
    vm.qmp("system_powerdown", "{}");
    assert!(vm.wait_exit().success());

    let count = |filter: &str| {
        let mut tshark = Command::new("tshark");
        tshark
            .arg("-nr")
            .arg(&file)
            .args(["-Y", &format!("eth.src == {mac} && ({filter})")]);
        for protocol in ["ip", "tcp", "udp"] {
            tshark.args(["-o", &format!("{protocol}.check_checksum:TRUE")]);
        }
        run(&mut tshark).lines().count()
    };
    let bad =
        ["ip", "tcp", "udp", "icmpv6"].map(|name| format!("{name}.checksum.status == \"Bad\""));
    assert_eq!(
        count(&format!(
            "_ws.malformed || _ws.expert.severity == error || {}",
            bad.join(" || ")
        )),
        0
    );
    assert!(count("tcp.checksum.status == \"Good\" && tcp.len > 0") >= 2 * 100_000 / 1460);
}
