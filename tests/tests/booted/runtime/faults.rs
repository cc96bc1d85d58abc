//! Faults in the middle of a transfer. Each must end in the right bytes or a reported error.

use super::client::echo_server;
use super::support::*;
use eyot_tests::*;
use nix::sys::socket::{setsockopt, sockopt};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

/// Echoes 4 MiB, and has `fault` happen after the first.
fn echo_through(fault: impl FnOnce()) {
    let mut fault = Some(fault);
    echo_with((GUEST4, 7), big_file(), |offset| {
        if let Some(fault) = fault.take_if(|_| offset > 1 << 20) {
            fault();
        }
    });
}

fn cut_link(seconds: u64) {
    let network = require!(Network::new());
    small_host_buffers();
    let _vm = guest(&network, Image::echo()).boot();
    echo_through(|| {
        network.loss(100.0);
        sleep(Duration::from_secs(seconds));
        wait_until("a frame to be lost", || network.lost() > 0);
        network.end_loss();
    });
}

#[test]
fn a_transfer_survives_a_brief_cut() {
    cut_link(1);
}

#[test]
#[ignore = "takes a minute"]
fn a_transfer_survives_a_link_that_is_cut_for_thirty_seconds() {
    cut_link(30);
}

fn pause(seconds: u64) {
    let network = require!(Network::new());
    small_host_buffers();
    let vm = guest(&network, site()).boot();
    let download = big_download();
    vm.qmp("stop", "{}");
    std::thread::scope(|scope| {
        scope.spawn(|| expect_bytes(&download, big_file(), |_| {}).unwrap());
        sleep(Duration::from_secs(seconds));
        vm.qmp("cont", "{}");
    });
    assert!(Metrics::scrape().event("tcp_timeouts") <= 1);
}

#[test]
fn a_download_survives_a_brief_pause() {
    pause(1);
}

#[test]
#[ignore = "takes a minute"]
fn a_download_survives_a_vm_that_is_paused_for_a_minute() {
    pause(60);
}

#[test]
fn a_download_survives_a_migration() {
    let network = require!(Network::new());
    small_host_buffers();
    let taps = network.bridge(2);
    let (image, scratch) = (site(), Scratch::new());
    let channel = format!("unix:{}", scratch.join("migration").display());
    let vm = |tap: &String| {
        Vm::new(&image)
            .memory("32M")
            .tap(tap)
            .set(STATIC4)
            .set(METRICS)
    };
    let source = vm(&taps[0]).boot();
    let destination = vm(&taps[1]).args(["-incoming", &channel]).start();
    destination.qmp("query-status", "{}");
    let capture = Capture::start(&taps[1]);

    let download = big_download();
    source.qmp("migrate", &format!(r#"{{"uri": "{channel}"}}"#));
    let mut migrating = true;
    let slowly = |_| {
        migrating = migrating && source.qmp("query-migrate", "{}")["status"] != "completed";
        sleep(Duration::from_millis(if migrating { 1000 } else { 0 }));
    };
    expect_bytes(&download, big_file(), slowly).unwrap();
    assert!(!migrating, "the download ended first");

    destination.wait_for("resumed");
    let announces = |frame: &Frame| {
        let bytes = &frame.bytes;
        bytes[12..14] == [8, 6]
            && bytes[28..32] == GUEST4.octets()
            && bytes[38..42] == GUEST4.octets()
    };
    wait_until("a gratuitous ARP", || {
        capture.frames().iter().any(announces)
    });
    assert!(Metrics::scrape().event("tcp_timeouts") <= 1);
}

#[test]
fn a_peer_that_reboots_is_reported() {
    let network = require!(Network::new());
    let listener = TcpListener::bind((HOST4, 7)).unwrap();
    let settings = "app.server=192.0.2.1:7 app.bytes=1g tcp.keepalive=1s";
    let vm = guest(&network, compile("apps/client", None))
        .set(settings)
        .start();
    vm.wait_for("connected");
    let (stream, _) = listener.accept().unwrap();
    // To the guest, a host that forgets a connection without a word has rebooted.
    network.cut(Direction::ToGuest);
    let at_once = nix::libc::linger {
        l_onoff: 1,
        l_linger: 0,
    };
    setsockopt(&stream, sockopt::Linger, &at_once).unwrap();
    drop(stream);
    network.end_loss();
    vm.wait_for("eyot: error: the peer reset the connection");
    assert!(!vm.wait_exit().success());
}

/// The peer is behind the gateway. If `silently`, the gateway never mentions its new MAC.
fn change_gateway_mac(silently: bool) {
    let network = require!(Network::new());
    let mac = "52:54:00:00:00:07";
    sh("ip address add 198.51.100.1/32 dev lo; echo 2 > /proc/sys/net/ipv4/conf/all/arp_announce");
    let server = format!(
        "app.server={} app.bytes=8m",
        echo_server(Ipv4Addr::new(198, 51, 100, 1))
    );
    network.lose(Direction::FromGuest, "meta length > 200");
    let vm = guest(&network, compile("apps/client", None))
        .mac(mac)
        .set(&server)
        .start();
    vm.wait_for("connected");
    network.cut(Direction::ToGuest);
    sh("ip link set tap0 address 02:00:00:00:00:99");
    match silently {
        true => sh(&format!(
            "ip neighbour replace {GUEST4} lladdr {mac} dev tap0 nud permanent"
        )),
        false => String::new(),
    };
    network.end_loss();
    if !silently {
        sh(
            "echo 1 > /proc/sys/net/ipv4/conf/tap0/arp_notify; ip link set tap0 address 02:00:00:00:00:98",
        );
    }
    vm.wait_for("came back unchanged");
}

#[test]
fn a_transfer_survives_a_gateway_that_announces_a_new_mac() {
    change_gateway_mac(false);
}

#[test]
#[ignore = "takes a minute"]
fn a_transfer_survives_a_gateway_that_silently_changes_its_mac() {
    change_gateway_mac(true);
}

#[test]
fn a_changed_lease_ends_the_old_connections_and_serves_the_new_address() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    let lease = |address: &str| {
        let options = "--no-daemon --conf-file=/dev/null --port=0 --interface=tap0 --leasefile-ro \
            --no-ping --dhcp-authoritative --dhcp-option=option:T1,3";
        let range = format!("--dhcp-range={address},{address},2m");
        let server = Process::spawn(Command::new("dnsmasq").args(options.split(' ')).arg(range));
        server.wait_for("IP range");
        server
    };
    let server = lease("192.0.2.2");
    let vm = Vm::new(Image::echo())
        .tap(network.tap())
        .set("log=debug")
        .boot();
    let mut stream = connect((GUEST4, 7));
    stream.write_all(b"x").unwrap();
    stream.read_exact(&mut [0]).unwrap();
    drop(server);
    let _server = lease("192.0.2.3");
    vm.wait_for(&format!(
        "{}: the connection was aborted",
        stream.local_addr().unwrap()
    ));
    echo((Ipv4Addr::new(192, 0, 2, 3), 7), b"moved");
}

#[test]
fn a_download_gets_through_a_black_hole_for_large_packets() {
    let network = require!(Network::new());
    let _vm = guest(&network, site()).offloads(false).boot();
    network.lose(Direction::FromGuest, "meta length > 1300");
    expect_bytes(&big_download(), big_file(), |_| {}).unwrap();
    assert!(network.lost() > 0);
}
