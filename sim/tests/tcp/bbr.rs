//! BBR (draft-ietf-ccwg-bbr). Its states show on the wire as pacing rates.

use crate::bottleneck::Download;
use crate::prelude::*;

/// The pacing gains in percent, less the margin of 1%.
const DRAIN: f64 = 49.5;
const DOWN: f64 = 89.1;
const CRUISE: f64 = 99.0;
const UP: f64 = 123.75;

fn bbr() -> Setup {
    setup().options(|options| options.congestion = Congestion::Bbr)
}

#[track_caller]
fn until_paced_at(flow: &mut Download, percent: f64) -> Duration {
    flow.until(seconds(6), |flow| flow.is_paced_at(percent))
}

/// A download that has left Startup and Drain, and has seen its queue gone.
fn cruising(setup: Setup) -> Download {
    let mut flow = Download::new(setup);
    until_paced_at(&mut flow, DRAIN);
    until_paced_at(&mut flow, CRUISE);
    flow.run(RTT * 3);
    flow
}

/// The segments that leave in each of the next round trips.
fn flights<const N: usize>(flow: &mut Download) -> [u64; N] {
    std::array::from_fn(|_| flow.run(RTT))
}

/// A download whose next round trip, in Startup, has about 80 segments and room for far more.
fn starting(setup: Setup) -> Download {
    let mut flow = Download::new(setup);
    flow.service = TICK * 10;
    flow.run(RTT * 3 - TICK);
    flow
}

#[track_caller]
fn assert_near(actual: u64, expected: u64) {
    assert!(
        actual.abs_diff(expected) <= 1 + expected / 50,
        "{actual} is not near {expected}"
    );
}

#[test]
fn the_first_window_leaves_at_once() {
    let mut peer = in_flight(bbr(), 10);
    peer.write(1000);
    peer.expect_silence(RTT);
}

#[test]
fn startup_doubles_the_flight_each_round_trip() {
    let [first, second, third] = flights(&mut starting(bbr().sack()));
    assert!((75..=80).contains(&first), "{first}");
    assert_eq!([second, third], [2 * first, 4 * first]);
}

#[test]
fn startup_ends_after_three_rounds_without_growth_and_drain_empties_the_queue() {
    let mut flow = Download::new(bbr().sack());
    let startup = until_paced_at(&mut flow, DRAIN);
    // The fifth round trip fills the path and the sixth shows it. The next three have a queue.
    assert!((RTT * 8..RTT * 14).contains(&startup), "{startup:?}");
    assert!(flow.queue() >= RTT / 2);
    until_paced_at(&mut flow, CRUISE);
    assert!(flow.queue() <= ms(2), "{:?}", flow.queue());
    assert_near(flow.run(seconds(1)), 990);
    assert_near(flow.cwnd(), 200);
}

#[test]
fn drain_gives_up_on_a_queue_that_stays() {
    let mut flow = Download::new(bbr().sack());
    until_paced_at(&mut flow, DRAIN);
    flow.service = TICK * 2100;
    flow.until(seconds(5), |flow| {
        flow.peer.counter("tcp_bbr_bandwidth_probes") == 1
    });
    assert!(flow.queue() > RTT);
    assert_eq!(flow.peer.counter("tcp_bbr_rtt_probes"), 0);
}

#[test]
fn six_losses_in_a_round_trip_end_startup_and_five_do_not() {
    for (losses, goes_on) in [(5, true), (6, false)] {
        let mut flow = starting(bbr().sack());
        flow.lose(losses, 8);
        let [.., last] = flights::<5>(&mut flow);
        assert_eq!(last > 500, goes_on, "{losses}: {last}");
    }
}

#[test]
fn without_sack_one_loss_ends_startup() {
    let mut flow = Download::new(bbr());
    flow.buffer = ms(10);
    flow.until(seconds(2), |flow| {
        flow.peer.counter("tcp_fast_recoveries") == 1
    });
    flow.run(RTT * 3);
    assert!(flow.cwnd() <= 100, "{}", flow.cwnd());
}

#[test]
fn an_app_that_sends_little_does_not_end_startup() {
    let mut flow = Download::new(bbr().sack());
    (flow.is_greedy, flow.service) = (false, TICK * 10);
    for _ in 0..20 {
        flow.peer.write(5000);
        assert_eq!(flow.run(RTT * 2), 5);
    }
    flow.is_greedy = true;
    let [first, _, _, fourth] = flights(&mut flow);
    assert!(fourth >= 6 * first, "{first}, {fourth}");
}

#[test]
fn every_two_to_three_seconds_it_probes_up_and_then_drains_the_queue() {
    let mut flow = cruising(bbr().sack());
    let wait = RTT * 3 + until_paced_at(&mut flow, UP);
    assert!(
        (seconds(2)..seconds(3) + RTT * 2).contains(&wait),
        "{wait:?}"
    );
    assert_eq!(flow.peer.counter("tcp_bbr_bandwidth_probes"), 1);
    let probe = until_paced_at(&mut flow, DOWN);
    assert!((RTT * 3..RTT * 5).contains(&probe), "{probe:?}");
    assert!(flow.queue() > RTT * 3 / 4);
    until_paced_at(&mut flow, CRUISE);
    assert!(flow.queue() <= ms(2));
}

#[test]
fn connections_do_not_probe_in_step() {
    let waits = [1, 1000, 2000].map(|isn| {
        let setup = bbr().options(|options| options.initial_sequence = Some(isn));
        until_paced_at(&mut cruising(setup.sack()), UP)
    });
    assert!(
        waits[0].abs_diff(waits[1]) > RTT && waits[1].abs_diff(waits[2]) > RTT,
        "{waits:?}"
    );
}

#[test]
fn a_short_path_is_probed_as_often_as_reno_would_fill_it() {
    let mut flow = Download::new(bbr().sack().rtt(ms(10)));
    flow.rtt = ms(10);
    flow.run(seconds(2));
    // Ten round trips of waiting, one to refill and three to probe.
    let probes = flow.peer.counter("tcp_bbr_bandwidth_probes");
    assert!((8..=14).contains(&probes), "{probes}");
}

#[test]
fn after_five_seconds_probe_rtt_halves_the_flight_for_200_ms() {
    let mut flow = Download::new(bbr().sack());
    let due = flow.until(seconds(6), |flow| {
        flow.peer.counter("tcp_bbr_rtt_probes") == 1
    });
    assert_near(due.as_millis() as u64, 5100);
    assert_near(flow.cwnd(), 50);
    flow.until(RTT * 2, |flow| flow.peer.status().unacknowledged <= 50_000);
    let held = flow.until(seconds(1), |flow| flow.cwnd() > 51);
    assert!((ms(200)..ms(300)).contains(&held), "{held:?}");
    assert_near(flow.run(seconds(1)), 990);
}

#[test]
fn a_longer_round_trip_is_learnt_within_ten_seconds() {
    let mut flow = cruising(bbr().sack());
    flow.rtt = RTT * 3;
    flow.run(seconds(3));
    assert!(flow.run(seconds(1)) < 800);
    flow.run(seconds(16));
    flow.until(seconds(6), |flow| {
        flow.is_paced_at(CRUISE) && flow.cwnd() >= 590
    });
}

#[test]
fn after_an_idle_time_it_paces_at_the_bandwidth_and_skips_probe_rtt() {
    let mut flow = cruising(bbr().sack());
    flow.is_greedy = false;
    flow.run(seconds(20));
    flow.is_greedy = true;
    for flight in flights::<2>(&mut flow) {
        assert_near(flight, 99);
    }
    assert!(flow.queue() <= ms(2));
    assert_eq!(flow.peer.counter("tcp_bbr_rtt_probes"), 0);
}

#[test]
fn an_app_that_slows_down_does_not_lower_the_bandwidth() {
    let mut flow = cruising(bbr().sack());
    flow.is_greedy = false;
    flow.run(seconds(1));
    for _ in 0..1500 {
        flow.peer.write(1000);
        flow.run(ms(20));
    }
    flow.is_greedy = true;
    assert!(flow.run(RTT * 5) >= 400);
}

#[test]
fn it_follows_a_tenfold_rise_and_fall_in_bandwidth() {
    let mut flow = Download::new(bbr().sack());
    (flow.service, flow.buffer) = (ms(5), RTT);
    flow.run(seconds(3));
    flow.service /= 10;
    flow.until(seconds(12), |flow| {
        flow.queue() > ms(20) && flow.cwnd() > 200
    });
    flow.service *= 10;
    flow.run(seconds(10));
    assert!((900..=1050).contains(&flow.run(seconds(5))));
}

#[test]
fn a_path_that_holds_under_a_segment_is_paced_at_its_rate() {
    let mut flow = Download::new(bbr().sack());
    flow.service = RTT;
    flow.run(seconds(20));
    assert_near(flow.run(seconds(20)), 200);
    flow.until(seconds(6), |flow| flow.cwnd() == 4);
}

#[test]
fn acks_in_bursts_widen_the_window_and_not_the_rate() {
    let mut flow = cruising(bbr().sack());
    flow.ack_slot = ms(150);
    flow.run(ms(600));
    assert!(flow.cwnd() >= 320, "{}", flow.cwnd());
    assert_near(flow.run(ms(600)), 594);
}

#[test]
fn rare_losses_without_a_queue_are_tolerated() {
    let mut flow = cruising(bbr().sack());
    flow.lose(10, 100);
    assert_near(flow.run(ms(1200)), 1188);
    assert!(flow.is_paced_at(CRUISE));
    assert_eq!(flow.peer.counter("tcp_bbr_tolerated_losses"), 10);
}

#[test]
fn losses_above_two_percent_slow_it_down_until_the_next_probe() {
    let mut flow = cruising(bbr().sack());
    flow.lose(40, 10);
    flow.run(RTT * 7);
    let slowed = flow.run(RTT);
    assert!((70..=90).contains(&slowed), "{slowed}");
    until_paced_at(&mut flow, UP);
}

#[test]
fn one_loss_in_a_queue_cuts_the_window_by_beta_at_most() {
    let mut flow = cruising(bbr().sack());
    flow.service += TICK * 100;
    flow.until(RTT * 2, |flow| flow.queue() > ms(10));
    let before = flow.cwnd();
    flow.lose(1, 1);
    flow.run(RTT * 4);
    assert_near(flow.cwnd(), before * 7 / 10);
    assert_eq!(flow.peer.counter("tcp_bbr_tolerated_losses"), 0);
}

#[test]
fn a_probe_that_overflows_the_buffer_ends_and_leaves_headroom() {
    let mut flow = cruising(bbr().sack());
    flow.buffer = ms(10);
    until_paced_at(&mut flow, UP);
    flow.until(RTT * 2, |flow| flow.cwnd() < 200);
    // The path and its buffer hold 110 segments, and lost ones count as in flight for a while.
    let bound = flow.cwnd();
    assert!((110..=118).contains(&bound), "{bound}");
    flow.run(RTT * 5);
    assert_near(flow.cwnd(), bound * 85 / 100);

    // The next probe stops at the bound. If nothing is lost, another follows at once.
    flow.buffer = HOUR;
    flow.until(seconds(6), |flow| {
        flow.peer.counter("tcp_bbr_bandwidth_probes") == 2
    });
    flow.until(RTT * 5, |flow| {
        assert!(flow.cwnd() <= bound + 2);
        flow.peer.counter("tcp_bbr_bandwidth_probes") == 3
    });
    flow.until(RTT * 9, |flow| flow.cwnd() > bound + 15);
}

#[test]
fn a_mark_ends_startup_and_cuts_the_flight() {
    let mut flow = starting(bbr().sack().ecn());
    flow.marks = true;
    let [.., last] = flights::<4>(&mut flow);
    assert!(last <= 34, "{last}");

    let mut flow = cruising(bbr().sack().ecn());
    flow.marks = true;
    flow.run(RTT);
    assert_near(flow.cwnd(), 85);
    assert_near(flow.run(RTT * 5), 5 * 85);
    until_paced_at(&mut flow, UP);
    flow.marks = true;
    flow.run(RTT);
    assert!(flow.run(RTT) <= 90);
}

#[test]
fn a_timeout_leaves_one_segment_and_the_rate_returns_after_it() {
    let mut flow = cruising(bbr().sack());
    flow.lose(1000, 1);
    flow.until(seconds(1), |flow| flow.peer.counter("tcp_loss_probes") == 1);
    flow.losses.clear();
    flow.until(seconds(1), |flow| flow.peer.counter("tcp_timeouts") == 1);
    assert_eq!(flow.cwnd(), 1);
    flow.until(seconds(8), |flow| {
        flow.is_paced_at(CRUISE) && flow.cwnd() > 100
    });
}

#[test]
fn a_spurious_timeout_is_undone() {
    let mut flow = cruising(bbr().sack());
    flow.rtt = ms(500);
    flow.run(TICK * 1100);
    flow.rtt = RTT;
    flow.until(seconds(1), |flow| {
        flow.peer.counter("tcp_spurious_recoveries") == 1
    });
    assert_eq!(flow.peer.counter("tcp_timeouts"), 1);
    assert!(flow.cwnd() >= 200);
    flow.run(RTT * 2);
    // No faster than a probe.
    assert!((290..=375).contains(&flow.run(RTT * 3)));
}

#[test]
fn a_spurious_recovery_resumes_the_probe_that_it_ended() {
    let mut flow = cruising(bbr().sack());
    until_paced_at(&mut flow, UP);
    flow.run(RTT);
    flow.rtt = ms(600);
    flow.run(ms(1));
    flow.rtt = RTT;
    flow.until(seconds(1), |flow| {
        flow.peer.counter("tcp_spurious_recoveries") == 1
    });
    flow.until(RTT * 4, |flow| {
        flow.peer.counter("tcp_bbr_bandwidth_probes") == 2
    });
}

#[test]
fn the_pacer_makes_up_for_a_late_timer() {
    let mut flow = cruising(bbr().sack());
    let mut sent = 0;
    for _ in 0..100 {
        flow.peer.pause(ms(1));
        sent += flow.run(ms(2));
    }
    assert_near(sent, 297);
}

#[test]
fn a_pause_of_the_machine_leaves_the_model_as_it_was() {
    let mut flow = cruising(bbr().sack());
    flow.peer.pause(HOUR);
    flow.run(seconds(1));
    assert!((950..=1100).contains(&flow.run(seconds(1))));
}

#[test]
fn only_bbr_pays_for_its_state_and_an_idle_connection_frees_its_samples() {
    let [cubic, bbr] = [setup(), bbr()].map(|setup| {
        let mut peer = setup.no_keep_alive().established();
        let fresh = peer.memory();
        peer.write(1000);
        peer.expect(segment(1));
        peer.send(ack_segments(1));
        peer.wait(seconds(60));
        assert_eq!(peer.memory(), fresh);
        fresh
    });
    assert!((1..=512).contains(&(bbr - cubic)), "{}", bbr - cubic);
}
