//! The retransmission timeout (RFC 6298, RFC 8961) and giving up (RFC 9293 §3.8.3).

use crate::prelude::*;

/// Sends one more segment, which the peer acknowledges after `rtt`.
fn exchange(peer: &mut Peer, rtt: Duration) {
    peer.write(1000);
    let end = peer.expect(data(1000)).end();
    peer.expect_silence(rtt);
    peer.send(ack(end));
}

#[test]
fn with_no_sample_the_timeout_is_a_second() {
    let mut client = setup().connecting();
    client.expect(syn());
    let mut server = setup().listening();
    server.send(syn());
    server.expect(syn_ack());
    for delay in [1, 2, 4, 8] {
        client.expect_after(seconds(delay), syn());
        server.expect_after(seconds(delay), syn_ack());
    }
}

#[test]
fn a_lost_syn_leaves_a_timeout_of_three_seconds_and_two_leave_a_window_of_one() {
    for (delays, sent) in [(&[1][..], 3000), (&[1, 2], 1000)] {
        let mut peer = setup().in_state(SynSent);
        for &delay in delays {
            peer.expect_after(seconds(delay), syn());
        }
        peer.write(3000);
        peer.send(syn_ack());
        peer.expect_data(1..sent + 1);
        assert_eq!(peer.status().srtt, None);
        peer.expect_after(seconds(3), segment(1));
    }
}

#[test]
fn the_timeout_follows_the_mean_and_the_variation() {
    let mut peer = setup().rtt(ms(800)).established();
    assert_eq!((peer.status().srtt, peer.rto()), (Some(ms(800)), ms(2400)));
    // RTTVAR = 3/4 × 400 + 1/4 × 800, and SRTT = 7/8 × 800 + 1/8 × 1600.
    exchange(&mut peer, ms(1600));
    assert_eq!((peer.status().srtt, peer.rto()), (Some(ms(900)), ms(2900)));
    // RTTVAR = 3/4 × 500 + 1/4 × 400, and SRTT = 7/8 × 900 + 1/8 × 500.
    exchange(&mut peer, ms(500));
    assert_eq!((peer.status().srtt, peer.rto()), (Some(ms(850)), ms(2750)));
    peer.write(1000);
    peer.expect(segment(3));
    peer.expect_after(ms(2750), segment(3));
}

#[test]
fn samples_are_taken_for_as_long_as_data_flows() {
    let mut peer = Peer::established();
    for rtt in [ms(150), ms(20)] {
        (0..50).for_each(|_| exchange(&mut peer, rtt));
        assert!(peer.status().srtt.unwrap().abs_diff(rtt) < ms(1));
    }
}

#[test]
fn on_a_steady_path_the_timeout_stays_50_ms_above_the_round_trip() {
    let mut peer = setup().rtt(ms(400)).established();
    (0..50).for_each(|_| exchange(&mut peer, ms(400)));
    assert_eq!(peer.rto(), ms(450));
}

#[test]
fn the_timeout_has_a_floor_that_can_be_set() {
    let near = || setup().rtt(ms(1));
    assert!((ms(200)..=ms(201)).contains(&near().established().rto()));
    let raised = near().tcp(|tcp| tcp.rto_min = seconds(1));
    assert!((ms(1000)..=ms(1001)).contains(&raised.established().rto()));
}

#[test]
fn a_retransmitted_segment_gives_no_sample_and_the_back_off_stays() {
    let mut peer = in_flight(setup(), 1);
    peer.expect_after(RTO, segment(1));
    peer.wait(ms(10));
    peer.send(ack(1001));
    assert_eq!((peer.status().srtt, peer.rto()), (Some(RTT), RTO * 2));
    exchange(&mut peer, RTT);
    assert!(peer.rto() <= RTO);
}

#[test]
fn an_ack_that_a_retransmission_released_gives_no_sample() {
    let mut peer = in_flight(setup(), 3);
    peer.expect_after(RTO, segment(1));
    peer.wait(RTT);
    peer.send(ack(3001));
    assert_eq!(peer.status().srtt, Some(RTT));
}

#[test]
fn each_timeout_doubles_the_next_up_to_a_minute() {
    let mut peer = in_flight(small(), 3);
    for doublings in 0..12 {
        peer.expect_after((RTO * (1 << doublings)).min(seconds(60)), data(500).seq(1));
    }
    assert_eq!(
        (
            peer.counter("tcp_timeouts"),
            peer.counter("tcp_retransmissions")
        ),
        (12, 12)
    );
}

#[test]
fn new_acks_restart_the_timer_and_new_data_does_not() {
    let mut peer = in_flight(setup().no_keep_alive(), 2);
    peer.wait(RTT);
    peer.send(ack(1001));
    let rto = peer.rto();
    peer.wait(ms(50));
    peer.write(1000);
    peer.expect(segment(3));
    peer.send(ack(1001));
    peer.expect_after(rto - ms(50), segment(2));
    peer.send(ack(3001));
    peer.expect_silence(HOUR);
}

#[test]
fn a_timeout_is_a_sign_of_congestion() {
    for (setup, ssthresh) in [(newreno(), 2500), (setup(), 3500)] {
        let mut peer = in_flight(setup.mss(500), 5);
        for delay in [RTO, RTO * 2] {
            peer.expect_after(delay, data(500).seq(1));
            assert_eq!(
                (peer.status().cwnd, peer.status().ssthresh),
                (500, Some(ssthresh))
            );
        }
        peer.wait(RTT);
        peer.send(ack(501));
        peer.expect_data(501..1501);
        peer.wait(RTT);
        peer.send(ack(1001));
        peer.expect_data(1501..2501);
    }
}

#[test]
fn only_what_is_unacknowledged_is_sent_again() {
    let mut peer = in_flight(setup(), 1);
    peer.wait(RTT);
    peer.send(ack(401));
    let rto = peer.rto();
    peer.expect_after(rto, data(600).seq(401));
}

#[test]
fn at_r1_the_app_is_told_and_ip_checks_the_gateway() {
    for (setup, r1) in [(setup(), 3), (setup().options(|options| options.r1 = 5), 5)] {
        let mut peer = in_flight(setup, 1);
        peer.sought.clear();
        for count in 1..=r1 {
            peer.next_segment(HOUR).unwrap();
            assert_eq!(peer.ready().report, count == r1);
            assert_eq!(peer.sought.contains(&ROUTER4.into()), count == r1);
        }
        assert_eq!(
            (peer.reports(), peer.state()),
            (vec![Report::Stalled], Established)
        );
    }
}

/// How long the stack goes on retransmitting before it reports a timeout.
fn patience(peer: &mut Peer) -> Duration {
    let start = peer.now();
    while peer.state() != Closed {
        assert!(peer.now() - start < HOUR, "the stack never gives up");
        peer.wait(seconds(1));
    }
    let time = peer.now() - start;
    peer.drain();
    assert_eq!(peer.try_read(1), Err(Error::TimedOut));
    assert_eq!(peer.counter("tcp_connections_timed_out"), 1);
    peer.expect_silence(HOUR);
    time
}

#[test]
fn by_default_r2_is_a_quarter_of_an_hour() {
    assert!((seconds(900)..=seconds(960)).contains(&patience(&mut in_flight(setup(), 1))));
}

#[test]
fn the_app_can_set_r2_even_to_infinity() {
    let mut peer = in_flight(setup(), 1);
    peer.set_options(|options| options.r2 = seconds(9));
    assert!((seconds(9)..=seconds(10)).contains(&patience(&mut peer)));

    let mut peer = in_flight(setup().options(|options| options.r2 = Duration::MAX), 1);
    peer.wait(HOUR * 6);
    assert!(peer.drain().len() > 360);
    peer.send(ack(1001));
    assert_eq!(peer.state(), Established);
}

#[test]
fn progress_starts_r2_afresh() {
    let mut peer = in_flight(setup().options(|options| options.r2 = seconds(20)), 10);
    for count in 1..=9 {
        peer.wait(seconds(15));
        peer.drain();
        peer.send(ack_segments(count));
    }
    peer.drain();
    assert_eq!(peer.state(), Established);
}

/// The seconds between the copies of an unanswered SYN.
const SYN_GAPS: [u64; 7] = [1, 2, 4, 8, 16, 32, 60];

#[test]
fn a_syn_is_reported_at_r1_and_retried_for_three_minutes() {
    let mut peer = setup().in_state(SynSent);
    for (count, gap) in (1..).zip(SYN_GAPS) {
        peer.expect_after(seconds(gap), syn());
        assert_eq!(peer.reports() == [Report::Stalled], count == 3);
    }
    peer.expect_silence(seconds(180 - SYN_GAPS.iter().sum::<u64>()) - TICK);
    assert_eq!(peer.state(), SynSent);
    peer.wait(TICK);
    assert_eq!(peer.app().error(), Some(Error::TimedOut));

    let mut brief = setup()
        .options(|options| options.r2_syn = seconds(7))
        .in_state(SynSent);
    assert_eq!(patience(&mut brief), seconds(7));
}

#[test]
fn a_half_open_connection_is_retried_for_three_minutes_and_then_forgotten() {
    let mut peer = setup().listening();
    peer.send(syn());
    peer.expect(syn_ack());
    for gap in SYN_GAPS {
        peer.expect_after(seconds(gap), syn_ack());
    }
    peer.expect_silence(seconds(180 - SYN_GAPS.iter().sum::<u64>()) - TICK);
    assert_eq!(peer.count(SynReceived), 1);
    peer.wait(TICK);
    assert_eq!((peer.count(SynReceived), peer.acceptable()), (0, 0));
    peer.expect_silence(HOUR);
}

#[test]
fn the_user_timeout_ends_a_connection_whose_data_does_not_move() {
    let impatient = || setup().options(|options| options.user_timeout = Some(seconds(5)));
    let mut idle = impatient().no_keep_alive().established();
    idle.expect_silence(HOUR);
    idle.write(1000);
    assert_eq!(patience(&mut idle), seconds(5));

    let mut blocked = impatient().window(0).no_keep_alive().established();
    blocked.write(1000);
    let start = blocked.now();
    while blocked.next_segment(HOUR).is_some() && blocked.state() != Closed {
        blocked.send(ack(1).window(0));
    }
    assert_eq!(
        (blocked.now() - start, blocked.app().error()),
        (seconds(5), Some(Error::TimedOut))
    );
}

#[test]
fn r2_runs_from_the_last_progress() {
    let mut peer = in_flight(setup().options(|options| options.r2 = seconds(5)), 2);
    peer.wait(RTT);
    peer.send(ack(1001));
    assert_eq!(patience(&mut peer), seconds(5));
}

#[test]
fn without_rack_a_timeout_marks_even_the_newest_segment_lost() {
    let mut peer = in_flight(setup().sack().tcp(|tcp| tcp.rack = false), 1);
    peer.wait(RTO - TICK);
    peer.write(1000);
    peer.expect(segment(2));
    peer.expect_after(TICK, segment(1));
    peer.send(ack(1001));
    peer.expect(segment(2));
}

#[test]
fn the_user_timeout_leaves_a_half_open_connection_to_r2() {
    let timeout = Some(seconds(5));
    let mut peer = (setup().options(|options| options.user_timeout = timeout)).listening();
    peer.send(syn());
    peer.wait(seconds(179));
    assert_eq!(peer.count(SynReceived), 1);
    peer.drain();
}
