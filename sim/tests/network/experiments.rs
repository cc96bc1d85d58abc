//! What docs/congestion.md claims.

use eyot_sim::experiments;

#[test]
fn one_flow_fills_a_long_fat_path() {
    let outcome = experiments::long_fat_path();
    assert!(outcome.figure("CUBIC", "Goodput") >= 90.0, "{outcome}");
}

#[test]
fn the_loss_probe_saves_most_timeouts() {
    let outcome = experiments::tail_loss();
    let both = |column| {
        (
            outcome.figure("RACK-TLP", column),
            outcome.figure("Without", column),
        )
    };
    let (with, without) = both("Timeouts");
    assert!(without > 100.0 && with <= without / 2.0, "{outcome}");
    let (with, without) = both("99th");
    assert!(with < without, "{outcome}");
}

#[test]
fn rack_adapts_to_reordering() {
    let outcome = experiments::reordering();
    assert!(outcome.figure("RACK", "Retransmitted") < 1.0, "{outcome}");
    assert!(
        outcome.figure("Counting duplicates", "Retransmitted") > 1.0,
        "{outcome}"
    );
}

#[test]
fn abe_raises_throughput_and_keeps_the_queue_short() {
    let outcome = experiments::short_queue();
    for (gentle, classic) in [("CUBIC, ABE", "CUBIC"), ("NewReno, ABE", "NewReno")] {
        assert!(
            outcome.figure(gentle, "Goodput") > outcome.figure(classic, "Goodput"),
            "{outcome}"
        );
        assert!(outcome.figure(gentle, "Queueing") < 5.0, "{outcome}");
    }
}

#[test]
fn sharing_makes_no_fetch_slower() {
    let outcome = experiments::sharing();
    for workload in ["Alike", "Short flows", "One NAT"] {
        for column in ["Median", "Mean", "99th"] {
            let time = |variant| outcome.figure(&format!("{workload}, {variant}"), column);
            // A repeated SYN is timed by its timestamp, which is up to a millisecond coarser.
            assert!(time("sharing") < time("without") + 1.0, "{outcome}");
        }
    }
}

#[test]
fn four_flows_share_a_bottleneck_fairly() {
    let outcome = experiments::fairness();
    assert!(outcome.figure("CUBIC", "Jain") >= 0.95, "{outcome}");
    assert!(outcome.figure("CUBIC", "Goodput") >= 36.0, "{outcome}");
}

#[test]
fn a_policed_flow_gets_most_of_its_rate() {
    let outcome = experiments::policer();
    assert!(outcome.figure("RACK", "Goodput") >= 8.0, "{outcome}");
}
