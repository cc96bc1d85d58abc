//! A graceful stop loses no request.

use super::client::{Client, request_for};
use super::{SITE, guest};
use eyot_tests::*;

#[test]
fn requests_in_flight_are_finished_before_power_off() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let large = pattern(16 << 20);
    folder.write("large", &large);
    folder.write("small", "small");
    let vm = guest(&network, &Image::http(&folder))
        .memory("64M")
        .set("stop.timeout=5min")
        .boot();
    let [mut idle, mut asking, mut downloading] = [SITE; 3].map(Client::new);
    downloading.send(request_for("/large", &[]));
    downloading.head().unwrap();
    asking.send("GET /small HTTP/1.1\r\n");
    assert_eq!(idle.get("/small", &[]).text(), "small");

    vm.qmp("system_powerdown", "{}");
    vm.wait_for("stopping");
    assert!(idle.reply().is_none());
    asking.send("Host: eyot\r\n\r\n");
    let reply = asking.reply().unwrap();
    assert_eq!(
        (&*reply.text(), reply.header("Connection")),
        ("small", Some("close"))
    );
    assert!(vm.is_running());
    assert!(downloading.bytes(large.len()) == large);
    assert!(vm.wait_exit().success());
}
