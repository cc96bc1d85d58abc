//! The kernel's own metrics.

use super::exposition::Exposition;
use super::exposition::Kind::{Counter, Gauge};
use crate::net::{self, Interface};
use crate::time::{self, Duration, Instant};
use crate::{console, machine, task};

pub(super) fn describe(page: &mut Exposition) {
    let uptime: Duration = time::now() - Instant::ZERO;
    page.family("eyot_build_info", Gauge, "The kernel's version.")
        .sample(&[("version", env!("CARGO_PKG_VERSION"))], 1);
    gauge(
        page,
        "eyot_uptime_seconds",
        "Time since boot.",
        uptime.as_secs() as usize,
    );
    gauge(page, "eyot_tasks", "Tasks that are alive.", task::count());
    gauge(
        page,
        "eyot_heap_size_bytes",
        "The heap.",
        machine::memory().heap,
    );
    gauge(
        page,
        "eyot_heap_used_bytes",
        "Heap in use.",
        machine::memory().used,
    );
    page.family(
        "eyot_console_lines_dropped_total",
        Counter,
        "Lines that the serial port had no time for.",
    )
    .sample(&[], console::DROPPED_LINES.get());
    net::with(|interface| {
        describe_load(page, interface);
        describe_counts(page, interface);
    });
}

fn describe_load(page: &mut Exposition, interface: &Interface) {
    let (used, limit) = interface.memory();
    gauge(
        page,
        "eyot_network_memory_limit_bytes",
        "The network's memory budget.",
        limit,
    );
    gauge(
        page,
        "eyot_network_memory_used_bytes",
        "Budget held by connections and buffers.",
        used,
    );
    page.family("eyot_tcp_connections", Gauge, "TCP connections by state.");
    for (state, count) in interface.stack.connections() {
        page.sample(&[("state", state.name())], count as u64);
    }
}

fn describe_counts(page: &mut Exposition, interface: &Interface) {
    let Interface { stack, nic, .. } = interface;
    page.family(
        "eyot_network_events_total",
        Counter,
        "Retransmissions, probes and other events in the stack.",
    );
    samples(page, "event", &mut stack.counters());
    page.family(
        "eyot_network_drops_total",
        Counter,
        "Packets that the stack dropped, by reason.",
    );
    samples(page, "reason", &mut stack.drops());
    page.family(
        "eyot_nic_events_total",
        Counter,
        "Frames, kicks and interrupts.",
    );
    samples(page, "event", &mut nic.counters());
    page.family(
        "eyot_nic_drops_total",
        Counter,
        "Frames that the driver dropped, by reason.",
    );
    samples(page, "reason", &mut nic.drops());
}

fn gauge(page: &mut Exposition, name: &'static str, help: &str, value: usize) {
    page.family(name, Gauge, help).sample(&[], value as u64);
}

fn samples(
    page: &mut Exposition,
    label: &str,
    counts: &mut dyn Iterator<Item = (&'static str, u64)>,
) {
    for (name, count) in counts {
        page.sample(&[(label, name)], count);
    }
}
