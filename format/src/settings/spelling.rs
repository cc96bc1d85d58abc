//! Telling a misspelt setting from a word that is meant for Linux.

use super::table::NAMES;
use alloc::vec::Vec;

/// Keys that VMMs, boot loaders and their guides put on a command line.
const LINUX_KEYS: &str = "-- 8250 BOOT_IMAGE acpi apic clocksource console cryptomgr debug \
    earlycon earlyprintk i8042 ifnames init initrd iommu ipv6 loglevel lpj mem mitigations net \
    no_timer_check noacpi noapic nokaslr nomodule nomodules noreplace-smp nosmp panic pci quiet \
    random rcupdate reboot ro root rootflags rootfstype rootwait rw swiotlb systemd tsc \
    tsc_early_khz virtio_mmio";

/// Longer keys are compared by their start alone, which bounds the work.
const MAX_COMPARED: usize = 64;

pub(super) fn is_for_linux(key: &str) -> bool {
    // Linux's own `ipv6` keys all have a dot; without one it is a guess at `ip6`.
    key != "ipv6" && LINUX_KEYS.split(' ').any(|known| known == family(key))
}

/// Whether `key` is a setting, is in a family of ours such as `tcp.`, or is a typo away from one.
pub(super) fn resembles_setting(key: &str) -> bool {
    NAMES.contains(&key)
        || NAMES.iter().any(|known| {
            let typos: usize = 1 + known.len() / 8;
            family(known) == family(key) || distance(key, known) <= typos
        })
}

/// The setting that `key` most resembles, with or without its family.
pub(super) fn nearest(key: &str) -> &'static str {
    let names = NAMES.iter().copied();
    let score = |name: &&str| {
        let short: &str = name.rsplit('.').next().unwrap_or(name);
        (2 * distance(key, name)).min(2 * distance(key, short) + 1)
    };
    names.min_by_key(score).unwrap_or_default()
}

fn family(key: &str) -> &str {
    key.split_once('.').map_or(key, |(family, _)| family)
}

/// Edit distance: the insertions, deletions, replacements and swaps of neighbours.
fn distance(typed: &str, known: &str) -> usize {
    let typed: &[u8] = &typed.as_bytes()[..typed.len().min(MAX_COMPARED)];
    let known: &[u8] = known.as_bytes();
    let same = |row: usize, column: usize| typed[row].eq_ignore_ascii_case(&known[column]);
    let mut older: Vec<usize> = Vec::new();
    let mut above: Vec<usize> = (0..=known.len()).collect();
    for row in 0..typed.len() {
        let mut costs: Vec<usize> = alloc::vec![row + 1];
        for column in 0..known.len() {
            let replace: usize = above[column] + usize::from(!same(row, column));
            let mut cost: usize = replace.min(above[column + 1] + 1).min(costs[column] + 1);
            if row > 0 && column > 0 && same(row, column - 1) && same(row - 1, column) {
                cost = cost.min(older[column - 1] + 1);
            }
            costs.push(cost);
        }
        older = core::mem::replace(&mut above, costs);
    }
    above[known.len()]
}
