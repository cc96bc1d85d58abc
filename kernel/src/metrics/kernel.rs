//! The kernel's own metrics.

use super::exposition::Exposition;
use super::exposition::Kind::{Counter, Gauge};
use crate::net::{self, SocketLayer};
use crate::nic::{Nic, NicCounters};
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
    .sample(&[], console::dropped_lines());
    net::with(|layer| {
        describe_load(page, layer);
        describe_counts(page, layer);
    });
}

fn describe_load(page: &mut Exposition, layer: &SocketLayer) {
    let (used, limit) = layer.memory();
    gauge(
        page,
        "eyot_network_memory_limit_bytes",
        "The network's memory budget.",
        limit,
    );
    gauge(
        page,
        "eyot_network_memory_used_bytes",
        "Memory held by connections and buffers.",
        used,
    );
    page.family("eyot_tcp_connections", Gauge, "TCP connections by state.");
    for (state, count) in layer.stack.connections() {
        page.sample(&[("state", state.name())], count as u64);
    }
}

fn describe_counts(page: &mut Exposition, layer: &SocketLayer) {
    let SocketLayer { stack, nic, .. } = layer;
    let counts: NicCounters = nic.counters();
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
        "Frames, kicks, interrupts and resets.",
    );
    page.sample(&[("event", "frames_received")], counts.frames_received);
    page.sample(&[("event", "frames_sent")], counts.frames_sent);
    page.sample(&[("event", "kicks")], counts.kicks);
    page.sample(&[("event", "interrupts")], counts.interrupts);
    page.sample(&[("event", "resets")], counts.resets);
    page.family(
        "eyot_nic_drops_total",
        Counter,
        "Frames that the driver dropped, by reason.",
    );
    page.sample(&[("reason", "receive_malformed")], counts.receive_malformed);
    page.sample(&[("reason", "transmit_refused")], counts.transmit_refused);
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
