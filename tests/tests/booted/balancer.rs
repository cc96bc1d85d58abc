//! Appliances behind a balancer: the HAProxy configuration in `deploy/`, and direct routing.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;

use eyot_tests::*;

const SERVERS: [&str; 3] = ["a", "b", "c"];

fn site(text: &str) -> Image {
    let folder = Scratch::new();
    folder.write("index.html", text);
    Image::pack([
        "http",
        folder.to_str().unwrap(),
        "--set",
        "metrics.port=9100",
        "--set",
        "stop.delay=2s",
    ])
}

/// A column of HAProxy's statistics for one server.
fn statistic(server: &str, column: &str) -> String {
    let table = request((Ipv4Addr::LOCALHOST, 8404), "GET /;csv HTTP/1.0\r\n\r\n").text();
    let index = table.split(',').position(|name| name == column).unwrap();
    let row = table
        .lines()
        .find(|row| row.starts_with(&format!("appliances,{server},")))
        .unwrap();
    row.split(',').nth(index).unwrap().to_owned()
}

fn wait_until_in_service(server: &str) {
    let replies = || statistic(server, "hrsp_2xx").parse::<u64>().unwrap();
    let before = replies();
    wait_until("replies from the server", || {
        statistic(server, "status") == "UP" && replies() > before + 100
    });
}

#[test]
fn a_rolling_replacement_loses_no_request() {
    let network = require!(Network::new());
    require!(tool("wrk"));
    let haproxy = require!(unpack(&["haproxy"]));
    let taps = network.bridge(SERVERS.len());
    let boot = |image: &Image, index: usize, generation: usize| {
        let (address, mac) = (
            format!("ip=192.0.2.1{}/24", index + 1),
            format!("02:00:00:00:0{generation}:1{index}"),
        );
        Vm::new(image)
            .tap(&taps[index])
            .mac(&mac)
            .set(&address)
            .boot()
    };
    let (old, new) = (site("old"), site("new"));
    let mut fleet = [0, 1, 2].map(|index| boot(&old, index, 1));
    let balancer = Process::spawn(
        haproxy
            .command("usr/sbin/haproxy")
            .arg("-db")
            .arg("-f")
            .arg(workspace().join("deploy/haproxy.cfg")),
    );
    assert_eq!(get((HOST4, 80), "/").text(), "old");

    let load = Process::spawn(Command::new("wrk").args([
        "-t1",
        "-c12",
        "-d200s",
        "--timeout",
        "60s",
        "http://192.0.2.1/",
    ]));
    SERVERS.into_iter().for_each(wait_until_in_service);
    for (index, server) in SERVERS.into_iter().enumerate() {
        fleet[index].qmp("system_powerdown", "{}");
        assert!(fleet[index].wait_exit().success());
        // The health check took it out of service while it still answered, so no retry was needed.
        balancer.wait_for(&format!(
            "appliances/{server} is DOWN, reason: Layer7 wrong status, code: 503"
        ));
        fleet[index] = boot(&new, index, 2);
        wait_until_in_service(server);
    }
    load.signal(Signal::SIGINT);
    assert!(load.wait_exit().success());

    let report = load.log();
    assert!(report.contains("Requests/sec"), "{report}");
    assert!(
        !report.contains("Socket errors") && !report.contains("Non-2xx"),
        "{report}"
    );
    for _ in 0..2 * SERVERS.len() {
        assert_eq!(get((HOST4, 80), "/").text(), "new");
    }
}

/// The host is the balancer: it spreads flows over the guests, and leaves their packets unchanged.
#[test]
fn direct_routing_reaches_each_guest_at_one_shared_address() {
    let network = require!(Network::new());
    let taps = network.bridge(2);
    let _fleet = [0, 1].map(|index| {
        Vm::new(site(SERVERS[index]))
            .tap(&taps[index])
            .mac(&format!("02:00:00:00:00:1{index}"))
            .set(&format!("ip=192.0.2.1{index}/24 ip6=2001:db8::1{index}/64"))
            .set("ip.extra=192.0.2.100 ip.extra=2001:db8::100")
            .boot()
    });
    sh("echo 1 > /proc/sys/net/ipv4/fib_multipath_hash_policy
        echo 1 > /proc/sys/net/ipv6/fib_multipath_hash_policy
        ip route add 192.0.2.100 nexthop via 192.0.2.10 nexthop via 192.0.2.11
        ip route add 2001:db8::100 nexthop via 2001:db8::10 nexthop via 2001:db8::11");
    for shared in ["192.0.2.100", "2001:db8::100"] {
        let address = (shared.parse::<IpAddr>().unwrap(), 80);
        let answers: BTreeSet<String> = (0..40).map(|_| get(address, "/").text()).collect();
        assert_eq!(Vec::from_iter(answers), ["a", "b"], "{shared}");
    }
}
