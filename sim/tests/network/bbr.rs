//! What docs/congestion.md claims of BBR.

use eyot_sim::experiments::bbr;

const BUFFERS: [&str; 4] = [
    "2 ms buffer",
    "10 ms buffer",
    "40 ms buffer",
    "320 ms buffer",
];

#[test]
fn random_loss_of_one_percent_costs_little() {
    let outcome = bbr::random_loss();
    assert!(outcome.figure("1% lost", "BBR") >= 17.0, "{outcome}");
    assert!(outcome.figure("1% lost", "CUBIC") < 4.0, "{outcome}");
}

#[test]
fn one_flow_fills_the_link_with_a_short_queue_and_obeys_a_policer() {
    let outcome = bbr::alone();
    for (row, _) in &outcome.rows {
        let most_resent = if row == "Policer" { 3.0 } else { 0.3 };
        assert!(outcome.figure(row, "BBR: Mbit/s") >= 16.5, "{outcome}");
        assert!(outcome.figure(row, "BBR: queue") < 3.0, "{outcome}");
        assert!(
            outcome.figure(row, "BBR: resent") < most_resent,
            "{outcome}"
        );
    }
    assert!(
        outcome.figure("320 ms buffer", "CUBIC: queue") > 100.0,
        "{outcome}"
    );
}

#[test]
fn four_flows_share_every_kind_of_queue() {
    let outcome = bbr::fairness();
    for (row, _) in &outcome.rows {
        assert!(outcome.figure(row, "Jain") >= 0.85, "{outcome}");
        assert!(outcome.figure(row, "All") >= 18.0, "{outcome}");
        assert!(outcome.figure(row, "Resent") < 3.5, "{outcome}");
    }
}

#[test]
fn cubic_keeps_its_share_of_a_buffer_and_of_codel_with_ecn() {
    let outcome = bbr::against_cubic();
    for row in BUFFERS.into_iter().chain(["CoDel, ECN"]) {
        let ratio = outcome.figure(row, "BBR") / outcome.figure(row, "CUBIC");
        // CUBIC fills a deep buffer, while BBR keeps to twice its BDP.
        let least = if row == "320 ms buffer" { 0.33 } else { 0.5 };
        assert!((least..2.0).contains(&ratio), "{outcome}");
    }
    for (row, _) in &outcome.rows {
        assert!(outcome.figure(row, "Losses tolerated") < 20.0, "{outcome}");
    }
}

#[test]
fn acks_in_bursts_cost_neither_goodput_nor_delay() {
    let outcome = bbr::ack_bursts();
    for (row, _) in &outcome.rows {
        assert!(outcome.figure(row, "BBR: Mbit/s") >= 18.0, "{outcome}");
        assert!(outcome.figure(row, "BBR: queue") < 12.0, "{outcome}");
    }
}

#[test]
fn short_replies_take_no_longer_than_with_cubic() {
    let outcome = bbr::short_replies();
    for (row, _) in &outcome.rows {
        for reply in ["First", "Tenth", "After a pause"] {
            let time = |algorithm| outcome.figure(row, &format!("{reply}: {algorithm}"));
            assert!(time("BBR") <= 1.02 * time("CUBIC"), "{outcome}");
        }
    }
}
