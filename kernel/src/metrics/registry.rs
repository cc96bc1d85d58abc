//! The app's counters.

use super::exposition::{self, Exposition, Kind, Labels};
use alloc::vec::Vec;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use spin::Mutex;

/// A count that only goes up.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// A counter at zero.
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Adds one.
    #[inline]
    pub fn increment(&self) {
        self.add(1);
    }

    /// Adds `amount`.
    #[inline]
    pub fn add(&self, amount: u64) {
        // With one CPU there is no need for a locked addition.
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    /// The count so far.
    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

struct Series {
    name: &'static str,
    help: &'static str,
    labels: &'static Labels<'static>,
    counter: &'static Counter,
}

/// In order of registration, but with the series of one name together. Not per-CPU: the
/// counters are the app's own statics, and a scrape must find them all.
static REGISTRY: Mutex<Vec<Series>> = Mutex::new(Vec::new());

/// Shows `counter` in `/metrics`. The name should end in `_total`.
///
/// The same name with other labels adds a series; with the same labels it replaces one.
///
/// # Panics
///
/// If Prometheus would refuse the name, or the name of a label.
pub fn register(
    name: &'static str,
    help: &'static str,
    labels: &'static [(&'static str, &'static str)],
    counter: &'static Counter,
) {
    for name in labels.iter().map(|(label, _)| *label).chain([name]) {
        assert!(
            exposition::is_name(name),
            "`{name}` is no metric name: use letters, digits and _"
        );
    }
    let registry: &mut Vec<Series> = &mut REGISTRY.lock();
    registry.retain(|series| (series.name, series.labels) != (name, labels));
    let sibling: Option<usize> = registry.iter().rposition(|series| series.name == name);
    let series = Series {
        name,
        help,
        labels,
        counter,
    };
    registry.insert(sibling.map_or(registry.len(), |place| place + 1), series);
}

static DESCRIBER: Mutex<Option<fn(&mut Exposition)>> = Mutex::new(None);

/// Calls `describer` at the end of each page, to add series that come and go or are not counters.
pub fn describe_with(describer: fn(&mut Exposition)) {
    *DESCRIBER.lock() = Some(describer);
}

pub(super) fn describe(page: &mut Exposition) {
    for family in REGISTRY.lock().chunk_by(|one, next| one.name == next.name) {
        page.family(family[0].name, Kind::Counter, family[0].help);
        for series in family {
            page.sample(series.labels, series.counter.get());
        }
    }
    if let Some(describer) = *DESCRIBER.lock() {
        describer(page);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_of_a_name_stay_together_and_text_is_escaped() {
        static COUNTERS: [Counter; 2] = [Counter::new(), Counter::new()];
        register("a_total", "One\nline\\.", &[("x", "1")], &COUNTERS[1]);
        register("b_total", "B.", &[], &COUNTERS[0]);
        register("a_total", "One\nline\\.", &[("x", "1")], &COUNTERS[0]);
        register("c_total", "C.", &[("x", "1"), ("y", "\"\n")], &COUNTERS[1]);
        register("a_total", "Ignored.", &[("x", "2")], &COUNTERS[1]);
        COUNTERS[1].add(5);
        let mut page = Exposition::default();
        describe(&mut page);
        let expected = r#"# HELP b_total B.
# TYPE b_total counter
b_total 0
# HELP a_total One\nline\\.
# TYPE a_total counter
a_total{x="1"} 0
a_total{x="2"} 5
# HELP c_total C.
# TYPE c_total counter
c_total{x="1",y="\"\n"} 5
"#;
        assert_eq!(page.finish(), expected);
    }

    #[test]
    #[should_panic(expected = "`two words` is no metric name")]
    fn a_bad_name_is_refused() {
        static COUNTER: Counter = Counter::new();
        register("two words", "", &[], &COUNTER);
    }
}
