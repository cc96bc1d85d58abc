//! BBR in a booted image, with Linux as the receiver.

use super::support::*;
use eyot_tests::*;
use std::time::Duration;

#[test]
fn bbr_serves_a_lossy_path_and_then_probes_it() {
    let network = require!(Network::new());
    let path = LongPath {
        megabits_per_second: 7.0,
        rtt: Duration::from_millis(60),
        buffer: Duration::from_millis(120),
        loss: 1.0,
    };
    let _relay = Relay::start(&network, path, 1);
    let _vm = guest(&network, site()).set("tcp.congestion=bbr").boot();
    // This takes over four seconds, and a probe for bandwidth waits three at most.
    assert!(get((GUEST4, 80), "/big").body == big_file());
    let metrics = Metrics::scrape();
    for event in ["tcp_bbr_tolerated_losses", "tcp_bbr_bandwidth_probes"] {
        assert!(metrics.event(event) > 0, "{event}");
    }
}
