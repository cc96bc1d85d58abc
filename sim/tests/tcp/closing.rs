//! Closing, and half-closed connections (RFC 9293 §3.6).

use crate::prelude::*;

#[test]
fn a_lost_fin_is_sent_again() {
    for (state, expected) in [(FinWait1, 1), (Closing, 2), (LastAck, 2)] {
        let mut peer = setup().in_state(state);
        peer.expect_after(RTO, fin().seq(1).ack(expected));
        peer.expect_after(RTO * 2, fin().seq(1).ack(expected));
    }
}

#[test]
fn the_fin_rides_on_the_last_data_and_is_resent_with_it() {
    let mut peer = Peer::established();
    peer.try_write(500, SendFlags::MORE).unwrap();
    peer.close();
    peer.expect(fin().seq(1).length(500));
    assert_eq!(peer.app().queued(), 501);
    peer.expect_after(RTO, fin().seq(1).length(500));
    peer.send(ack(501));
    assert_eq!((peer.state(), peer.app().queued()), (FinWait1, 1));
    peer.drain();
    peer.ready();
    peer.send(ack(502));
    assert_eq!((peer.state(), peer.app().queued()), (FinWait2, 0));
    assert!(peer.ready().writable);
}

#[test]
fn the_fin_waits_behind_data_that_the_window_holds_back() {
    let mut peer = setup().window(2000).established();
    peer.write(2500);
    peer.close();
    peer.expect_data(1..2001);
    assert_eq!(peer.state(), FinWait1);
    peer.send(ack(2001));
    peer.expect(fin().seq(2001).length(500));
    assert_eq!(peer.state(), FinWait1);
}

#[test]
fn an_ack_of_the_data_alone_does_not_end_closing_or_last_ack() {
    for (state, end) in [(Closing, TimeWait), (LastAck, Closed)] {
        let mut peer = in_flight(setup(), 1);
        if state == Closing {
            peer.close();
            peer.drain();
        }
        peer.send(fin().seq(1));
        if state == LastAck {
            peer.close();
        }
        peer.drain();
        peer.send(ack(1001));
        assert_eq!(peer.state(), state);
        peer.send(ack(1002));
        assert_eq!(peer.state(), end);
    }
}

#[test]
fn a_fin_that_acknowledges_ours_leads_straight_to_time_wait() {
    let mut peer = setup().in_state(FinWait1);
    peer.send(fin().seq(1).ack(2));
    peer.expect(ack(2).seq(2));
    assert_eq!(peer.state(), TimeWait);
}

#[test]
fn crossing_retransmissions_of_both_fins_end_the_close() {
    let mut peer = setup().in_state(Closing);
    peer.send(fin().seq(1).ack(2));
    peer.expect(ack(2).seq(2));
    assert_eq!(peer.state(), TimeWait);
}

#[test]
fn a_fin_beyond_a_gap_waits_for_the_gap() {
    for length in [0, 100] {
        let mut peer = Peer::established();
        peer.send(fin().seq(101).length(length));
        peer.expect(ack(1));
        assert_eq!(peer.state(), Established);
        peer.send(data(100).seq(1));
        peer.expect(ack(102 + length as i64));
        assert_eq!((peer.state(), peer.read()), (CloseWait, 100 + length));
    }
}

#[test]
fn data_held_beyond_the_fin_is_never_delivered() {
    let mut peer = Peer::established();
    peer.send(data(100).seq(101));
    peer.expect(ack(1));
    peer.send(fin().seq(1).length(50));
    peer.expect_soon(ack(52));
    peer.send(data(60).seq(51));
    peer.drain();
    assert_eq!(peer.read(), 50);
}

#[test]
fn a_fin_or_a_reset_is_a_hang_up_and_data_is_not() {
    for ending in [fin(), rst()] {
        let mut peer = Peer::established();
        peer.send(data(10).seq(1));
        assert!(!peer.ready().hang_up);
        peer.drain();
        peer.send(ending.seq(11));
        peer.drain();
        assert!(peer.ready().hang_up);
    }
}

#[test]
fn the_app_can_tell_a_close_from_an_abort() {
    let mut closed = Peer::established();
    closed.ready();
    closed.send(fin().seq(1));
    closed.expect_soon(ack(2));
    assert!(closed.ready().readable);
    assert_eq!((closed.try_read(1), closed.app().error()), (Ok(0), None));

    let mut aborted = Peer::established();
    aborted.ready();
    aborted.send(rst().seq(1));
    let ready = aborted.ready();
    assert!(ready.readable && ready.writable && ready.report && aborted.app().is_readable());
    assert_eq!(aborted.try_read(1), Err(Error::ConnectionReset));
    assert_eq!(
        aborted.try_write(1, SendFlags::PUSH),
        Err(Error::ConnectionReset)
    );
    assert_eq!(aborted.app().close(), Err(Error::ConnectionReset));
}

#[test]
fn a_half_closed_connection_carries_data_the_other_way_for_as_long_as_it_likes() {
    let mut receiving = setup().no_keep_alive().in_state(FinWait2);
    receiving.expect_silence(HOUR);
    receiving.send(fin().seq(1).length(700));
    receiving.expect(ack(702));
    receiving.expect_silence(HOUR);
    assert_eq!((receiving.read(), receiving.try_read(1)), (700, Ok(0)));

    let mut sending = setup().no_keep_alive().in_state(CloseWait);
    sending.expect_silence(HOUR);
    sending.write(3000);
    sending.expect_data(1..3001);
}

#[test]
fn a_released_connection_finishes_alone() {
    let mut peer = setup().window(1000).established();
    peer.write(1500);
    peer.app().release();
    peer.expect(segment(1));
    peer.send(ack(1001));
    peer.expect(fin().seq(1001).length(500));
    peer.send(fin().seq(1).ack(1502));
    peer.expect(ack(2).seq(1502));
    assert_eq!(peer.count(TimeWait), 1);
}

#[test]
fn releasing_with_unread_data_resets() {
    let mut peer = Peer::established();
    peer.send(data(10).seq(1));
    peer.expect_soon(ack(11));
    peer.app().release();
    peer.expect(rst().seq(1).ack(11));
    peer.expect_silence(HOUR);
}

#[test]
fn data_that_arrives_after_a_release_resets() {
    for state in [FinWait1, FinWait2] {
        let mut peer = setup().in_state(state);
        peer.app().release();
        peer.send(data(10).seq(1));
        peer.expect(rst().seq(2).with(Flags::ACK));
        assert_eq!(peer.count(state), 0);
    }
}

#[test]
fn an_orphan_waits_a_minute_in_fin_wait_2() {
    for state in [FinWait1, FinWait2] {
        let mut peer = setup().in_state(state);
        peer.app().release();
        peer.send(ack(2));
        peer.expect_silence(seconds(60) - TICK);
        assert_eq!(peer.count(FinWait2), 1);
        peer.wait(TICK);
        assert_eq!(peer.count(FinWait2), 0);
        peer.drain();
    }
}

#[test]
fn a_stream_that_arrived_whole_can_be_read_after_a_reset_but_not_after_an_abort() {
    for is_abort in [false, true] {
        let mut peer = Peer::established();
        peer.send(fin().length(100));
        peer.expect(ack(102));
        if is_abort {
            peer.app().abort();
            peer.expect(rst().ack(102));
        } else {
            peer.send(rst());
        }
        assert_eq!(peer.read(), if is_abort { 0 } else { 100 });
    }
}

#[test]
fn an_abort_after_both_have_closed_resets_if_data_is_still_owed() {
    let mut peer = setup().in_state(CloseWait);
    peer.write(100);
    peer.close();
    peer.expect(fin().length(100));
    peer.app().abort();
    peer.expect(rst().ack(2).seq(102));
}

#[test]
fn an_orphans_minute_starts_at_its_release() {
    let mut peer = setup().no_keep_alive().in_state(FinWait2);
    peer.expect_silence(HOUR);
    peer.app().release();
    peer.expect_after(seconds(60), rst().ack(1));
}

#[test]
fn a_release_does_not_restart_the_user_timeout() {
    let timeout = |options: &mut eyot_net::tcp::Options| options.user_timeout = Some(seconds(10));
    let mut peer = small().options(timeout).established();
    peer.write(10);
    peer.close();
    peer.wait(seconds(9));
    peer.app().release();
    peer.wait(seconds(1));
    assert!(peer.drain().last().unwrap().flags.has(Flags::RST));
}

#[test]
fn after_the_read_side_is_closed_data_is_acknowledged_and_discarded() {
    let mut peer = with_buffer(2000).established();
    peer.send_together([segment(1), segment(2)]);
    peer.expect(ack_segments(2).window(0));
    peer.ready();
    peer.app().close_read();
    assert!(peer.ready().readable);
    peer.expect(ack_segments(2).window(2000));
    for pair in 1..50 {
        peer.send_together([segment(2 * pair + 2), segment(2 * pair + 1)]);
        peer.expect(ack_segments(2 * pair + 2).window(2000));
        assert_eq!(peer.try_read(1), Ok(0));
    }
    peer.write(10);
    peer.app().release();
    peer.expect(fin().length(10));
}
