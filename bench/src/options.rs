//! The command line.

use crate::peer::Peer;
use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

/// Linux would use the features of a newer model, such as fast strings, that emulation makes slow.
const EMULATED_PROCESSOR: &str = "qemu64,+rdrand";

pub struct Options {
    /// By name.
    pub rows: Vec<&'static str>,
    pub peers: Vec<Peer>,
    pub rounds: u32,
    pub length: Duration,
    pub steady_length: Duration,
    pub kvm: bool,
    pub processor: String,
    pub profile: bool,
    pub output: PathBuf,
}

fn command(rows: &[(&'static str, &'static str)]) -> Command {
    let option = |name: &'static str, value: &'static str, help: &'static str| -> Arg {
        Arg::new(name).long(name).value_name(value).help(help)
    };
    let count = |name: &'static str, default: &'static str, help: &'static str| -> Arg {
        option(name, "N", help)
            .default_value(default)
            .value_parser(value_parser!(u32).range(1..=600))
    };
    let rows = rows
        .iter()
        .map(|&(name, help)| PossibleValue::new(name).help(help));
    Command::new("./run.sh bench")
        .bin_name("./run.sh bench")
        .about("Measures Eyot side by side with Linux and smoltcp guests")
        .after_help("Example: ./run.sh bench page file --rounds 5 --seconds 10")
        .args([
            Arg::new("rows")
                .value_name("ROW")
                .help("What to measure; everything by default")
                .num_args(0..)
                .value_parser(PossibleValuesParser::new(rows)),
            count("rounds", "9", "Rounds for each server"),
            count("seconds", "1", "The length of a round"),
            count(
                "steady-seconds",
                "30",
                "The length of each run of the row `steady`",
            ),
            option("only", "SERVER,...", "Measures only these servers")
                .value_delimiter(',')
                .value_parser(Peer::ALL.map(Peer::name)),
            option(
                "accel",
                "KIND",
                "How guests run; auto takes KVM if there is hardware for it",
            )
            .default_value("auto")
            .value_parser(["auto", "kvm", "tcg"]),
            option("cpu", "MODEL", "QEMU's processor model for every guest"),
            Arg::new("profile")
                .long("profile")
                .action(ArgAction::SetTrue)
                .help("Prints where Eyot spends its time under load, which slows it"),
            option(
                "output",
                "FOLDER",
                "Where the results go [default: target/bench]",
            )
            .value_parser(value_parser!(PathBuf)),
        ])
}

impl Options {
    /// Ends the program with a message if the command line is wrong. Each row is a name and its help.
    pub fn parse(rows: &[(&'static str, &'static str)]) -> Self {
        let matches: ArgMatches = command(rows).get_matches();
        let chosen = |list: &str, name: &str| -> bool {
            matches
                .get_many::<String>(list)
                .is_none_or(|mut names| names.any(|given| given == name))
        };
        let number = |name: &str| -> u32 { *matches.get_one(name).expect("it has a default") };
        let kvm: bool = match matches.get_one::<String>("accel").map(String::as_str) {
            Some("auto") => has_hardware_kvm(),
            accelerator => accelerator == Some("kvm"),
        };
        let usual: &str = if kvm { "host" } else { EMULATED_PROCESSOR };
        Self {
            rows: rows
                .iter()
                .map(|&(name, _)| name)
                .filter(|name| chosen("rows", name))
                .collect(),
            peers: Peer::ALL
                .into_iter()
                .filter(|peer| chosen("only", peer.name()))
                .collect(),
            rounds: number("rounds"),
            length: Duration::from_secs(number("seconds").into()),
            steady_length: Duration::from_secs(number("steady-seconds").into()),
            kvm,
            processor: matches
                .get_one::<String>("cpu")
                .map_or(usual, String::as_str)
                .to_owned(),
            profile: matches.get_flag("profile"),
            output: matches
                .get_one("output")
                .cloned()
                .unwrap_or_else(|| eyot_tests::target().join("bench")),
        }
    }

    /// Those of `peers` that the user has not left out.
    pub fn chosen(&self, peers: &[Peer]) -> Vec<Peer> {
        peers
            .iter()
            .copied()
            .filter(|peer| self.peers.contains(peer))
            .collect()
    }
}

/// `/dev/kvm` may open with no hardware behind it, and is then far slower than emulation.
fn has_hardware_kvm() -> bool {
    let processor: String = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    processor
        .split_whitespace()
        .any(|flag| flag == "vmx" || flag == "svm")
        && eyot_tests::kvm().is_ok()
}
