use super::*;
use eyot_sim::packet::Datagram;
use std::net::Ipv4Addr;

const LEASE: &str = "--dhcp-range=192.0.2.2,192.0.2.2,2m";
/// A cloud's lease: one address, whose router lies outside it.
const SINGLE: &str = "--dhcp-option=option:netmask,255.255.255.255";
const RENEW_SOON: &str = "--dhcp-option=option:T1,3 --dhcp-option=option:T2,6";

/// A network where 198.51.100.1 can be reached only through the router.
fn routed() -> Result<Network, Skip> {
    let network = Network::new()?;
    tool("dnsmasq").and(tool("ping"))?;
    sh("ip address add 198.51.100.1/32 dev lo; echo 1 > /proc/sys/net/ipv4/conf/tap0/arp_ignore");
    Ok(network)
}

/// Pings from beyond the router, and checks that the reply is cut to an MTU of 1460.
#[track_caller]
fn check_router_and_mtu(network: &Network) {
    let capture = network.capture();
    ping("-I 198.51.100.1 -s 1472 192.0.2.2");
    wait_until("a fragment that fits the leased MTU", || {
        capture
            .frames()
            .iter()
            .any(|frame| frame.direction == Direction::FromGuest && frame.bytes.len() == 14 + 1460)
    });
}

/// The source and destination of each of the guest's DHCP messages.
fn requests(capture: &Capture) -> Vec<(IpAddr, IpAddr)> {
    let frames = capture
        .frames()
        .into_iter()
        .filter(|frame| frame.direction == Direction::FromGuest);
    let datagrams = frames.filter_map(|frame| Datagram::parse(&frame.bytes));
    let requests = datagrams
        .filter(|datagram| datagram.protocol == 17 && datagram.payload[..4] == [0, 68, 0, 67]);
    requests
        .map(|datagram| (datagram.header.source, datagram.header.destination))
        .collect()
}

#[track_caller]
fn wait_for_request(capture: &Capture, source: Ipv4Addr, destination: Ipv4Addr) {
    wait_until(&format!("a request from {source} to {destination}"), || {
        requests(capture).contains(&(source.into(), destination.into()))
    });
}

fn acknowledgments(server: &Process) -> usize {
    server.log().matches("DHCPACK").count()
}

#[test]
fn a_late_slow_server_leases_one_address_with_a_router_outside_it() {
    let network = require!(routed());
    let capture = network.capture();
    let vm = Vm::new(Image::echo()).tap(network.tap()).start();
    wait_until("the guest to ask in vain", || requests(&capture).len() >= 3);
    let server = dnsmasq(&format!(
        "{LEASE} {SINGLE} --dhcp-option=option:mtu,1460 --dhcp-reply-delay=2"
    ));
    assert!(vm.wait_for("ready").contains("192.0.2.2:7"));
    check_router_and_mtu(&network);
    echo((GUEST4, 7), 1 << 20);

    let before = acknowledgments(&server);
    vm.monitor("set_link nic0 off");
    vm.wait_for("the link is down");
    vm.monitor("set_link nic0 on");
    wait_until("the lease to be checked when the link returns", || {
        acknowledgments(&server) > before
    });
    echo((GUEST4, 7), 100);
}

#[test]
fn a_lease_with_classless_routes_is_renewed_rebound_and_refused() {
    let network = require!(routed());
    let capture = network.capture();
    // The router option names nobody, so only the classless routes can work.
    let options = "--dhcp-option=option:router,192.0.2.99 --dhcp-option=option:mtu,1460 \
        --dhcp-option=121,192.0.2.1/32,0.0.0.0,0.0.0.0/0,192.0.2.1";
    let server = dnsmasq(&format!("{LEASE} {SINGLE} {RENEW_SOON} {options}"));
    let vm = Vm::new(Image::echo()).tap(network.tap()).boot();
    check_router_and_mtu(&network);

    drop(server);
    let server = dnsmasq(&format!(
        "{LEASE} {SINGLE} {RENEW_SOON} --dhcp-option=option:router --dhcp-authoritative"
    ));
    wait_for_request(&capture, GUEST4, HOST4);
    server.wait_for("DHCPACK");
    check_router_and_mtu(&network);

    network.lose(Direction::FromGuest, "ip daddr 192.0.2.1 udp dport 67");
    let (capture, before) = (network.capture(), acknowledgments(&server));
    wait_for_request(&capture, GUEST4, Ipv4Addr::BROADCAST);
    wait_until("the lease to be rebound", || {
        acknowledgments(&server) > before
    });
    network.end_loss();

    drop(server);
    let server = dnsmasq("--dhcp-range=192.0.2.3,192.0.2.3,2m --dhcp-authoritative");
    server.wait_for("DHCPNAK");
    vm.wait_for("has taken 192.0.2.2 back");
    ping("-I 198.51.100.1 192.0.2.3");
}

#[test]
#[ignore = "takes two minutes, which is dnsmasq's shortest lease"]
fn a_lease_expires_and_is_taken_again_when_the_server_returns() {
    let network = require!(routed());
    let server = dnsmasq(LEASE);
    let vm = Vm::new(Image::echo()).tap(network.tap()).boot();
    drop(server);
    let capture = network.capture();
    wait_for_request(&capture, GUEST4, HOST4);
    vm.wait_for("the DHCP lease of 192.0.2.2 has expired");
    assert!(
        !output(Command::new("ping").args(["-c1", "-w2", "192.0.2.2"]))
            .status
            .success()
    );
    let _server = dnsmasq(LEASE);
    echo((GUEST4, 7), 100);
}

#[test]
#[ignore = "takes two minutes, which is dnsmasq's shortest lease"]
fn a_lease_expires_while_the_vm_is_paused() {
    let network = require!(routed());
    let server = dnsmasq(LEASE);
    let vm = Vm::new(Image::echo()).tap(network.tap()).boot();
    drop(server);
    vm.qmp("stop", "{}");
    std::thread::sleep(std::time::Duration::from_secs(125));
    let capture = network.capture();
    vm.qmp("cont", "{}");
    vm.wait_for("the DHCP lease of 192.0.2.2 has expired");
    assert!(
        !requests(&capture).contains(&(GUEST4.into(), HOST4.into())),
        "it tried to renew"
    );
}
