//! Name lookup, against a dnsmasq of the test's own that forwards nothing.

use super::calls::CALLS;
use super::{compare, finish, guest};
use eyot_tests::*;
use std::process::Command;

const BOTH: &str = "both.example: Ok([192.0.2.7, 2001:db8::7])\n";

fn dnsmasq(options: &str) -> Process {
    let common = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/#/ --leasefile-ro --no-ping \
        --host-record=both.example,192.0.2.7,2001:db8::7 --host-record=six.example,2001:db8::6 \
        --cname=alias.example,both.example";
    let server = Process::spawn(
        Command::new("dnsmasq")
            .args(common.split_whitespace())
            .args(options.split_whitespace()),
    );
    server.wait_for("started");
    server
}

#[test]
fn names_are_found_as_on_linux() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    // So many addresses do not fit in a datagram.
    let many: String = (100..160)
        .map(|host| format!("--host-record=many.example,192.0.2.{host} "))
        .collect();
    let _server = dnsmasq(&many);
    let folder = Scratch::new();
    folder.write(
        "etc/hosts",
        "127.0.0.1 localhost\n192.0.2.9 listed Other # both\n",
    );
    // Nothing listens at the first server.
    folder.write(
        "etc/resolv.conf",
        "nameserver 192.0.2.53\nnameserver 192.0.2.1\nsearch example\noptions timeout:1\n",
    );
    folder.write("etc/nsswitch.conf", "hosts: files dns\n");
    let names = [
        "both.example.",
        "six",
        "alias.example",
        "many.example",
        "absent.example",
        "other",
        "localhost",
    ];
    let arguments = [&["lookup"], &names[..]].concat();

    let mount = r#"for name in etc/*; do mount --bind "$name" "/$name"; done; exec "$@""#;
    let mut linux = Command::new("unshare");
    linux
        .args(["--mount", "sh", "-ec", mount, "sh"])
        .arg(CALLS.on_linux().get_program())
        .args(&arguments)
        .current_dir(folder.path());
    let image = CALLS.pack(&[folder.path().to_str().unwrap()]);
    let printed = compare(guest(&image, &network, &arguments), &linux);
    assert!(printed.contains("192.0.2.159") && printed.contains("six: Ok([2001:db8::6])"));
}

#[test]
fn name_servers_come_from_dhcp_or_from_routers() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    for (options, setting) in [
        ("--dhcp-range=192.0.2.10,192.0.2.20", "ip6=off"),
        (
            "--enable-ra --dhcp-range=2001:db8::,ra-only --dhcp-option=option6:dns-server,[2001:db8::1]",
            "ip=off",
        ),
    ] {
        let _server = dnsmasq(options);
        let vm = Vm::new(CALLS.image()).tap(network.tap()).set(setting);
        assert_eq!(
            finish(&vm.set("app.arg=lookup app.arg=both.example").start()),
            BOTH
        );
    }
}

#[test]
fn the_setting_names_servers_and_lost_queries_are_sent_again() {
    let network = require!(Network::new());
    require!(tool("dnsmasq"));
    let _server = dnsmasq("");
    let lookup = || guest(CALLS.image(), &network, &["lookup", "both.example"]);
    let without = lookup().start();
    assert!(finish(&without).contains("Temporary failure in name resolution"));
    without.wait_for("no name server is known");

    network.lose(Direction::FromGuest, "udp dport 53 quota until 150 bytes");
    assert_eq!(
        finish(&lookup().set("dns=2001:db8::1,192.0.2.1").start()),
        BOTH
    );
    assert!(network.lost() > 0);
}
