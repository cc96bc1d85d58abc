//! What a connection's user has yet to be told.

use super::status::{Ready, Report};
use crate::IcmpError;
use core::mem::take;

#[derive(Default)]
pub(super) struct PendingEvents {
    pub ready: Ready,
    urgent: bool,
    stalled: bool,
    icmp: Option<IcmpError>,
}

impl PendingEvents {
    /// Only the latest report of each kind is kept.
    pub fn report(&mut self, report: Report) {
        match report {
            Report::Urgent => self.urgent = true,
            Report::Stalled => self.stalled = true,
            Report::Icmp(error) => self.icmp = Some(error),
        }
        self.ready.report = true;
    }

    pub fn next_report(&mut self) -> Option<Report> {
        take(&mut self.urgent)
            .then_some(Report::Urgent)
            .or_else(|| self.icmp.take().map(Report::Icmp))
            .or_else(|| take(&mut self.stalled).then_some(Report::Stalled))
    }

    /// Every call now has an answer.
    pub fn on_end(&mut self) {
        self.ready = Ready {
            readable: true,
            writable: true,
            report: true,
            hang_up: true,
        };
    }
}
