use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use eyot_tests::*;

use super::probe::{ask, guest};

/// A reading of the guest's clock, taken between two of the host's. All are in seconds.
fn reading(origin: Instant) -> [f64; 3] {
    let one = |_| {
        let before = origin.elapsed().as_secs_f64();
        let [micros] = ask("clock");
        [before, micros as f64 / 1e6, origin.elapsed().as_secs_f64()]
    };
    let width = |reading: &[f64; 3]| reading[2] - reading[0];
    (0..10)
        .map(one)
        .min_by(|a, b| width(a).total_cmp(&width(b)))
        .unwrap()
}

/// Goes on until the delays of the readings cannot decide the outcome.
pub fn check_rate() {
    let origin = Instant::now();
    let first = reading(origin);
    wait_until("a precise measurement", || {
        sleep(Duration::from_millis(200));
        let last = reading(origin);
        let guest = last[1] - first[1];
        let (slowest, fastest) = (guest / (last[2] - first[0]), guest / (last[0] - first[2]));
        assert!(
            slowest < 1.01 && fastest > 0.99,
            "the rate is {slowest} to {fastest}"
        );
        slowest > 0.99 && fastest < 1.01
    });
}

pub fn check_date() {
    let host = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let (before, [guest], after) = (host(), ask("date"), host());
    assert!(
        (before - 2..=after + 2).contains(&guest),
        "{guest} at {before}"
    );
}

pub fn check_timers() {
    let start = Instant::now();
    assert!(ask::<1>("timers")[0] >= 330_000);
    assert!(start.elapsed() >= Duration::from_millis(326));
}

#[test]
fn each_way_to_calibrate_is_right_within_one_percent() {
    let network = require!(Network::new());
    for (machine, reference) in [
        ("q35", "by the PM timer"),
        ("microvm", "by the PIT"),
        ("microvm,pit=off,pic=off", "by the APIC"),
    ] {
        let vm = guest(&network, machine).boot();
        vm.wait_for(reference);
        check_rate();
        check_timers();
        check_date();
    }
}

#[test]
fn the_date_is_the_vms() {
    let network = require!(Network::new());
    let _vm = guest(&network, "pc")
        .args(["-rtc", "base=2040-02-29T23:00:00"])
        .boot();
    let [date] = ask("date");
    assert!((2_214_169_200..2_214_169_500).contains(&date), "{date}");
}

#[test]
fn a_pause_is_noticed_and_the_date_catches_up() {
    let network = require!(Network::new());
    let vm = guest(&network, "microvm").boot();
    vm.qmp("stop", "{}");
    sleep(Duration::from_secs(4));
    vm.qmp("cont", "{}");
    wait_until("the guest to notice", || {
        ask::<1>("clock");
        vm.log().contains("resumed: the date jumped")
    });
    check_date();
}
