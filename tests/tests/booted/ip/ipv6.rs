use super::*;
use std::net::Ipv6Addr;

#[test]
fn slaac_gives_an_address_a_router_and_an_mtu() {
    let network = require!(Network::new());
    require!(tool("dnsmasq").and(tool("ping")));
    sh("ip address add fe80::1/64 dev tap0 nodad; ip address add 2001:db8:ff::1/128 dev lo");
    let _router = dnsmasq("--enable-ra --dhcp-range=2001:db8::,ra-only --ra-param=tap0,mtu:1400,4");
    let vm = Vm::new(Image::echo())
        .tap(network.tap())
        .mac(MAC)
        .set("ip=off")
        .boot();
    let formed: Ipv6Addr = "2001:db8::ff:fe00:2".parse().unwrap();
    assert!(vm.wait_for("ready").contains(&format!("[{formed}]:7")));
    ping("fe80::ff:fe00:2%tap0");
    echo((formed, 7), 1 << 20);

    let capture = network.capture();
    ping(&format!("-I 2001:db8:ff::1 -s 1452 {formed}"));
    wait_until("a fragment that fits the advertised MTU", || {
        capture
            .frames()
            .iter()
            .any(|frame| frame.direction == Direction::FromGuest && frame.bytes.len() == 14 + 1400)
    });
}

#[test]
fn an_address_that_linux_has_is_given_up_and_ours_is_defended() {
    let network = require!(Network::new());
    require!(tool("ping"));
    let vm = Vm::new(Image::echo())
        .tap(network.tap())
        .mac(MAC)
        .set(STATIC4)
        .set("ip6=2001:db8::1/64")
        .start();
    vm.wait_for("another host on the link is using 2001:db8::1");

    sh("ip address del 2001:db8::1/64 dev tap0; ip address add 2001:db8::3/64 dev tap0 nodad");
    wait_until("the guest to take the address", || {
        output(Command::new("ping").args(["-c1", "-w2", "2001:db8::1"]))
            .status
            .success()
    });
    sh("echo 1 > /proc/sys/net/ipv6/conf/tap0/accept_dad; ip address add 2001:db8::1/64 dev tap0");
    wait_until("Linux to find the address taken", || {
        sh("ip address show tap0").contains("dadfailed")
    });
}

#[test]
fn dhcpv6_leases_an_address_and_confirms_it_when_the_link_returns() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    sh("ip address add fe80::1/64 dev tap0 nodad");
    let server = dnsmasq("--enable-ra --dhcp-range=2001:db8::77,2001:db8::77,64,2m");
    let vm = Vm::new(Image::echo())
        .tap(network.tap())
        .set("ip=off")
        .boot();
    let leased: Ipv6Addr = "2001:db8::77".parse().unwrap();
    assert!(vm.wait_for("ready").contains(&format!("[{leased}]:7")));
    echo((leased, 7), 1 << 20);

    vm.monitor("set_link nic0 off");
    vm.wait_for("the link is down");
    vm.monitor("set_link nic0 on");
    server.wait_for("DHCPCONFIRM");
    echo((leased, 7), 100);
}

#[test]
#[ignore = "takes a minute, which is half of dnsmasq's shortest lease"]
fn dhcpv6_declines_an_address_that_is_taken_and_renews_the_next() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    sh("ip address add fe80::1/64 dev tap0 nodad");
    let server = dnsmasq(&format!(
        "--enable-ra --dhcp-range=2001:db8::77,2001:db8::77,64,2m --dhcp-host={MAC},[2001:db8::3]"
    ));
    // Linux defends an address that it is a proxy for, and dnsmasq does not know of it.
    sh("ip neighbour add proxy 2001:db8::3 dev tap0
        echo 1 > /proc/sys/net/ipv6/conf/tap0/proxy_ndp
        echo 1 > /proc/sys/net/ipv6/conf/all/forwarding");
    let _vm = Vm::new(Image::echo())
        .tap(network.tap())
        .mac(MAC)
        .set("ip=off")
        .start();
    server.wait_for("DHCPDECLINE");
    server.wait_for("DHCPRENEW");
    echo(("2001:db8::77".parse::<Ipv6Addr>().unwrap(), 7), 100);
}
