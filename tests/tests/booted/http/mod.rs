//! The HTTP appliance.

pub mod browser;
mod client;
mod folders;
mod limits;
mod nginx;
mod overload;
mod proxy;
mod sites;
mod stopping;

use eyot_tests::*;
use std::net::Ipv4Addr;

const SITE: (Ipv4Addr, u16) = (GUEST4, 80);

/// A guest with metrics, to be booted.
fn guest(network: &Network, image: &Image) -> VmBuilder {
    Vm::new(image)
        .tap(network.tap())
        .set(STATIC4)
        .set("metrics.port=9100")
}

/// The value of a series such as `name{label="value"}`.
#[track_caller]
fn metric(series: &str) -> u64 {
    let text = get((GUEST4, 9100), "/metrics").text();
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value
        .unwrap_or_else(|| panic!("no {series} in\n{text}"))
        .parse()
        .unwrap()
}

#[track_caller]
fn dropped(reason: &str) -> u64 {
    metric(&format!(
        "eyot_http_connections_dropped_total{{reason=\"{reason}\"}}"
    ))
}
