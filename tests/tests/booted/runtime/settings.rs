//! Settings as a guest reads them, and their page of the manual.

use super::support::*;
use eyot_format::settings::KEYS;
use eyot_tests::*;
use std::fs;

#[test]
fn the_manual_lists_the_table() {
    let manual = fs::read_to_string(workspace().join("docs/settings.md")).unwrap();
    let row = |key: &eyot_format::settings::Key| {
        format!(
            "| `{}` | `{}` | {} | {} |\n",
            key.name, key.default, key.expects, key.help
        )
    };
    let table = format!(
        "|---|---|---|---|\n{}\n",
        KEYS.iter().map(row).collect::<String>()
    );
    assert!(
        manual.contains(&table),
        "docs/settings.md should have this table:\n{table}"
    );
}

#[test]
fn the_command_line_overrides_packed_settings() {
    let network = require!(Network::new());
    let image = Image::pack(["echo", "--set", "port=70", "--set", "metrics.port=71"]);
    let line = "console=ttyS0 reboot=k ip=192.0.2.2::192.0.2.1:255.255.255.0::eth0:off port=72 hugepages=4";
    let vm = Vm::new(image).tap(network.tap()).set(line).boot();
    vm.wait_for("ready: listening on 192.0.2.2:72");
    assert!(vm.log().contains("`hugepages=4`") && !vm.log().contains("`console"));
    echo((GUEST4, 72), b"hello");
    assert_eq!(get((GUEST4, 71), "/healthz").status, 200);
}

#[test]
fn a_wrong_setting_stops_the_boot_with_a_line_that_names_it() {
    let image = Image::echo();
    for (line, complaint) in [
        (
            "tcp.keepalive=soon",
            "setting `tcp.keepalive` cannot be `soon`",
        ),
        ("prot=80", "unknown setting `prot`; the nearest is `port`"),
        ("ip=off ip6=off", "settings `ip` and `ip6`"),
        ("mtu=600 ip6=2001:db8::2/64", "setting `ip6` needs an `mtu`"),
        ("metrics.port=7", "setting `metrics.port`"),
        (
            "tcp.congestion=bbr tcp.pacing=off",
            "setting `tcp.congestion=bbr` needs",
        ),
    ] {
        let vm = Vm::new(&image).user(&[]).set(line).start();
        vm.wait_for(&format!("eyot: error: {complaint}"));
        assert!(!vm.wait_exit().success());
    }
}
