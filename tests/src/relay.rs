//! A long path between the host and a guest: delay, a bottleneck with a drop-tail buffer, and loss.
//!
//! ```text
//! guest ── tap0 ── bridge ── relay-guest ══ the relay's thread ══ relay-host ── the host's TCP
//! ```
//!
//! The guest keeps its offloads. The relay's own taps offer none, so Linux cuts each burst into
//! segments first, as a NIC would, and the relay delays and loses single packets.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use tappers::{Interface, Tap};

use crate::capture::Direction;
use crate::command::sh;
use crate::network::{HOST4, HOST6, Network};

const HOST_TAP: &str = "relay-host";
const GUEST_TAP: &str = "relay-guest";
const BRIDGE: &str = "relay-bridge";
/// Frames that a tap holds until the thread reads them. It must never be what drops one.
const TAP_QUEUE: usize = 20_000;
/// Frames read from one tap before the others get their turn.
const BATCH: usize = 64;
/// How soon the thread notices that its relay has been dropped.
const MAX_SLEEP: Duration = Duration::from_millis(100);

/// What a path does to frames. It treats both directions alike.
#[derive(Clone, Copy, Debug)]
pub struct LongPath {
    /// The bottleneck's rate in Mbit/s, counting Ethernet headers.
    pub megabits_per_second: f64,
    /// The round-trip time when nothing is queued.
    pub rtt: Duration,
    /// The size of the bottleneck's buffer, as the time that it takes to drain.
    pub buffer: Duration,
    /// The percentage of frames lost at random, before they reach the bottleneck.
    pub loss: f64,
}

/// What happened to the frames that went one way.
#[derive(Clone, Copy, Debug, Default)]
pub struct RelayCounts {
    /// Frames that the bottleneck accepted.
    pub forwarded: u32,
    /// Frames lost at random.
    pub lost: u32,
    /// Frames that found the buffer full.
    pub overflowed: u32,
    /// The time that the forwarded frames spent in the buffer, all together.
    pub queued: Duration,
}

impl RelayCounts {
    /// How long a forwarded frame waited in the buffer, on average.
    pub fn mean_queueing_delay(&self) -> Duration {
        self.queued.checked_div(self.forwarded).unwrap_or_default()
    }
}

/// Carries frames until it is dropped.
#[derive(Debug)]
pub struct Relay(Arc<Mutex<[OneWay; 2]>>);

impl Relay {
    /// Puts `path` between the host's addresses and the guest on [`Network::tap`]. The same `seed`
    /// loses the same frames, counting from the first in each direction.
    pub fn start(network: &Network, path: LongPath, seed: u64) -> Self {
        let taps: [Tap; 2] = [HOST_TAP, GUEST_TAP].map(open_tap);
        let tap: &str = network.tap();
        // The bridge must not answer for the host's addresses, or frames would bypass the relay.
        sh(&format!(
            "ip address flush dev {tap}
             ip link add {BRIDGE} type bridge forward_delay 0 mcast_snooping 0
             for device in {BRIDGE} {tap} {GUEST_TAP}; do
                 echo 1 > /proc/sys/net/ipv6/conf/$device/disable_ipv6
             done
             ip link set {BRIDGE} arp off up
             ip link set {tap} master {BRIDGE} txqueuelen {TAP_QUEUE}
             ip link set {GUEST_TAP} master {BRIDGE} txqueuelen {TAP_QUEUE} up
             ip link set {HOST_TAP} txqueuelen {TAP_QUEUE} up
             ip address add {HOST4}/24 dev {HOST_TAP}
             ip address add {HOST6}/64 dev {HOST_TAP} nodad"
        ));
        let ways = Arc::new(Mutex::new(
            [seed, !seed].map(|seed| OneWay::new(path, seed)),
        ));
        let shared: Weak<Mutex<[OneWay; 2]>> = Arc::downgrade(&ways);
        thread::spawn(move || run(&taps, &shared));
        Self(ways)
    }

    /// The device that has the host's addresses.
    pub fn host_device(&self) -> &'static str {
        HOST_TAP
    }

    /// Stops the bottleneck from the guest for `time`, as a radio link may. Its buffer still fills.
    pub fn pause(&self, time: Duration) {
        let way: &mut OneWay = &mut lock(&self.0)[index_of(Direction::FromGuest)];
        way.drained_at = way.drained_at.max(Some(Instant::now() + time));
    }

    /// Returns one direction's counts, and starts them again from zero.
    pub fn take_counts(&self, direction: Direction) -> RelayCounts {
        std::mem::take(&mut lock(&self.0)[index_of(direction)].counts)
    }
}

fn index_of(direction: Direction) -> usize {
    match direction {
        Direction::ToGuest => 0,
        Direction::FromGuest => 1,
    }
}

fn open_tap(name: &str) -> Tap {
    let name = Interface::new(name).expect("the name is short enough");
    let mut tap = Tap::new_named(name).expect("a tap opens in our own namespace");
    tap.set_nonblocking(true).expect("the tap is open");
    tap
}

fn lock(ways: &Mutex<[OneWay; 2]>) -> MutexGuard<'_, [OneWay; 2]> {
    ways.lock().expect("no holder panics")
}

/// Each direction reads from the tap of its own index, and writes to the other.
fn run(taps: &[Tap; 2], shared: &Weak<Mutex<[OneWay; 2]>>) {
    let mut buffer: Vec<u8> = vec![0; 1 << 16];
    while let Some(ways) = shared.upgrade() {
        let mut wake: Instant = Instant::now() + MAX_SLEEP;
        for (index, way) in lock(&ways).iter_mut().enumerate() {
            for _ in 0..BATCH {
                let Ok(length) = taps[index].recv(&mut buffer) else {
                    break;
                };
                way.push(&buffer[..length], Instant::now());
            }
            while let Some(frame) = way.pop(Instant::now()) {
                // A tap refuses frames only while it is down.
                let _ = taps[1 - index].send(&frame);
            }
            wake = way.next_arrival().map_or(wake, |arrival| wake.min(arrival));
        }
        let mut readable: [PollFd<'_>; 2] = taps
            .each_ref()
            .map(|tap| PollFd::new(tap.as_fd(), PollFlags::POLLIN));
        let timeout: Duration = wake.saturating_duration_since(Instant::now());
        // An interrupted wait only starts the next turn early.
        let _ = ppoll(&mut readable, Some(timeout.into()), None);
    }
}

/// One direction of a path. It does no I/O and reads no clock.
#[derive(Debug)]
struct OneWay {
    path: LongPath,
    random: fastrand::Rng,
    /// When the bottleneck will have sent all that it holds.
    drained_at: Option<Instant>,
    /// Frames in the buffer or on the wire, each with the time at which it reaches the far end.
    in_flight: VecDeque<(Instant, Vec<u8>)>,
    counts: RelayCounts,
}

impl OneWay {
    fn new(path: LongPath, seed: u64) -> Self {
        Self {
            path,
            random: fastrand::Rng::with_seed(seed),
            drained_at: None,
            in_flight: VecDeque::new(),
            counts: RelayCounts::default(),
        }
    }

    fn push(&mut self, frame: &[u8], now: Instant) {
        let start: Instant = self.drained_at.map_or(now, |drained| drained.max(now));
        if self.random.f64() * 100.0 < self.path.loss {
            self.counts.lost += 1;
        } else if start - now > self.path.buffer {
            self.counts.overflowed += 1;
        } else {
            let seconds: f64 = 8.0 * frame.len() as f64 / (self.path.megabits_per_second * 1e6);
            let sent: Instant = start + Duration::from_secs_f64(seconds);
            self.drained_at = Some(sent);
            self.in_flight
                .push_back((sent + self.path.rtt / 2, frame.to_vec()));
            self.counts.forwarded += 1;
            self.counts.queued += start - now;
        }
    }

    fn pop(&mut self, now: Instant) -> Option<Vec<u8>> {
        let (_, frame) = self
            .in_flight
            .pop_front_if(|(arrival, _)| *arrival <= now)?;
        Some(frame)
    }

    fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.front().map(|&(arrival, _)| arrival)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A frame of 1,000 bytes takes a millisecond.
    const PATH: LongPath = LongPath {
        megabits_per_second: 8.0,
        rtt: Duration::from_millis(100),
        buffer: Duration::from_millis(4),
        loss: 0.0,
    };

    #[test]
    fn a_burst_is_spread_at_the_rate_and_loses_its_tail() {
        let (mut way, start) = (OneWay::new(PATH, 0), Instant::now());
        for number in 0..8 {
            way.push(&[number; 1000], start);
        }
        for number in 0..5 {
            let arrival = start + Duration::from_millis(51 + u64::from(number));
            assert_eq!(way.pop(arrival - Duration::from_micros(1)), None);
            assert_eq!(way.pop(arrival), Some(vec![number; 1000]));
        }
        assert_eq!(way.next_arrival(), None);
        assert_eq!((way.counts.forwarded, way.counts.overflowed), (5, 3));
        assert_eq!(way.counts.mean_queueing_delay(), Duration::from_millis(2));
    }

    #[test]
    fn an_idle_bottleneck_saves_up_no_time_and_loss_is_at_its_rate() {
        let (mut way, start) = (
            OneWay::new(LongPath { loss: 1.0, ..PATH }, 0),
            Instant::now(),
        );
        for step in 0..100_000 {
            let now = start + Duration::from_secs(step);
            way.push(&[0; 1000], now);
            if let Some(arrival) = way.next_arrival() {
                assert_eq!(arrival - now, Duration::from_millis(51));
                way.pop(arrival);
            }
        }
        assert!((900..1100).contains(&way.counts.lost), "{:?}", way.counts);
    }
}
