//! Each name's last outcome and next attempt.

use super::failure::Outcome;
use eyot_kernel::platform::{Exposition, MetricKind};
use std::cell::RefCell;
use std::collections::BTreeMap;

thread_local! {
    static STATUSES: RefCell<BTreeMap<String, Status>> = const { RefCell::new(BTreeMap::new()) };
}

pub struct Status {
    pub outcome: Option<Outcome>,
    pub failures: u32,
    pub next_attempt: u64,
}

pub fn publish(name: &str, status: Status) {
    STATUSES.with_borrow_mut(|statuses| statuses.insert(name.into(), status));
}

pub fn describe(page: &mut Exposition) {
    STATUSES.with_borrow(|statuses| {
        if !statuses.is_empty() {
            describe_names(page, statuses);
        }
    });
}

fn describe_names(page: &mut Exposition, statuses: &BTreeMap<String, Status>) {
    let help: &str = "1 for how the last attempt to get each name's certificate ended.";
    page.family("eyot_acme_last_outcome", MetricKind::Gauge, help);
    for (name, status) in statuses {
        for (outcome, label) in Outcome::LABELS {
            let is_last: bool = status.outcome == Some(outcome);
            page.sample(&[("name", name), ("outcome", label)], is_last.into());
        }
    }
    let help: &str = "Attempts in a row that have failed.";
    page.family("eyot_acme_failures", MetricKind::Gauge, help);
    for (name, status) in statuses {
        page.sample(&[("name", name)], status.failures.into());
    }
    let help: &str = "When the next attempt or renewal is due, in seconds since 1970.";
    page.family("eyot_acme_next_attempt_seconds", MetricKind::Gauge, help);
    for (name, status) in statuses {
        page.sample(&[("name", name)], status.next_attempt);
    }
}
