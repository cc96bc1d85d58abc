//! docs/conformance.md has a row for each requirement, and names only tests that run.

use std::collections::BTreeSet;
use std::process::Command;

const PAGE: &str = include_str!("../../../docs/conformance.md");

/// Each family of IDs, and its numbers.
const REQUIREMENTS: [(&str, u32, u32); 12] = [
    ("MUST-", 1, 69),
    ("SHLD-", 1, 31),
    ("REC-", 1, 1),
    ("MAY-", 1, 18),
    ("Figure ", 5, 13),
    ("ROBUST-", 1, 9),
    ("FRTO-", 1, 6),
    ("TFO-", 1, 8),
    ("RTO-", 1, 4),
    ("BBR-", 1, 12),
    ("EDO-", 1, 22),
    ("SEQ64-", 1, 15),
];

/// The tests that this binary lists with `flags`.
fn listed(flags: &[&str]) -> BTreeSet<String> {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg("--list")
        .args(flags)
        .output()
        .unwrap();
    let lines = String::from_utf8(output.stdout).unwrap();
    lines
        .lines()
        .filter_map(|line| line.strip_suffix(": test"))
        .map(String::from)
        .collect()
}

/// Whether `name`, as `network::module::test`, is a test of the other binary that is not ignored.
fn is_network_test(name: &str) -> bool {
    let ["network", module, test] = name.split("::").collect::<Vec<_>>()[..] else {
        return false;
    };
    let path = format!("{}/tests/network/{module}.rs", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path)
        .is_ok_and(|source| source.contains(&format!("\n#[test]\nfn {test}(")))
}

/// The tests in the last cell of a table's row.
fn tests_in(row: &str) -> impl Iterator<Item = &str> {
    let cell = row.rsplit('|').nth(1).unwrap_or_default();
    cell.split('`').skip(1).step_by(2)
}

#[test]
fn each_requirement_has_one_row_with_a_test() {
    for (family, first, last) in REQUIREMENTS {
        for number in first..=last {
            let start = format!("| {family}{number} |");
            let rows: Vec<&str> = PAGE
                .lines()
                .filter(|line| line.starts_with(&start))
                .collect();
            assert_eq!(rows.len(), 1, "the rows for {family}{number}");
            assert!(
                tests_in(rows[0]).any(|name| name.contains("::")),
                "{family}{number} has no test"
            );
        }
    }
}

#[test]
fn each_test_or_module_that_a_row_names_is_run() {
    let running = &listed(&[]) - &listed(&["--ignored"]);
    let exists = |name: &str| {
        is_network_test(name)
            || running
                .iter()
                .any(|test| test == name || test.split("::").next() == Some(name))
    };
    let missing: Vec<&str> = PAGE
        .lines()
        .filter(|line| line.starts_with('|'))
        .flat_map(tests_in)
        .filter(|name| !exists(name))
        .collect();
    assert!(missing.is_empty(), "no such test runs: {missing:?}");
}
