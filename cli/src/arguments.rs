//! The command line: its grammar, its help, and what it asks for.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::{
    Arg, ArgAction, ArgMatches, Command, ValueHint, builder::FalseyValueParser, value_parser,
};
use clap_complete::Shell;
use eyot_format::settings::{KEYS, parse_size};

use crate::app::AppOptions;
use crate::image::{Format, ImageOptions};
use crate::program::ProgramOptions;
use crate::run::{Accelerator, RunOptions, Vmm};
use crate::settings::CheckedSettings;
use crate::site::{NamedSite, SiteOptions};
use crate::tls::{TlsOptions, parse_acme_name};

const EXAMPLES: &str = "\
Examples:
  eyot run http                          Serve the welcome site at http://127.0.0.1:8080
  eyot run http ./site -p 8081           Serve a folder, on another port
  eyot run http ./site --tls             Serve it at https://localhost:8443
  eyot image http ./site -o site.qcow2   Make a disk for a cloud
  eyot run . -p 8080:3000                Boot an ordinary Rust program
  eyot new my-app && eyot run ./my-app   Write an app of your own";

const RUN_EXAMPLES: &str = "\
Examples:
  eyot run http ./site --watch
  eyot run http ./site -p 0.0.0.0:8080
  eyot run http --set metrics.port=9100 -p 9100:9100
  eyot run echo --tap tap0 --set ip=192.0.2.2/24 --pcap echo.pcap
  eyot run site.elf -p 0 --exec 'curl --fail $EYOT_URL/index.html'";

const IMAGE_EXAMPLES: &str = "\
Examples:
  eyot image http ./site --format elf -o site.elf
  eyot image http ./site --format gce -o site.tar.gz --set metrics.port=9100
  eyot image http ./site --tls-cert fullchain.pem --tls-key privkey.pem -o site.qcow2
  eyot image ./my-app --format qcow2 -o my-app.qcow2";

#[derive(Debug)]
pub enum Action {
    Run(Box<RunOptions>),
    Image(Box<ImageOptions>),
    New(PathBuf),
    Completions(Shell),
}

pub fn command() -> Command {
    let folder: Arg = path(
        "name",
        "NAME",
        "The folder to make; the crate is named after it",
    );
    let shell = Arg::new("shell")
        .value_name("SHELL")
        .value_parser(value_parser!(Shell));
    Command::new("eyot")
        .about("Packs Eyot unikernel images and starts them in VMs")
        .version(env!("CARGO_PKG_VERSION"))
        .after_help(EXAMPLES)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand(run_command())
        .subcommand(image_command())
        .subcommand(
            Command::new("new")
                .about("Write the crate of a new app")
                .arg(folder.required(true))
                .after_help("Example:\n  eyot new my-app && eyot run ./my-app"),
        )
        .subcommand(
            Command::new("completions")
                .about("Print a shell's completion script")
                .arg(shell.required(true))
                .after_help("Example:\n  source <(eyot completions bash)"),
        )
}

fn run_command() -> Command {
    let tap: Arg = option(
        "tap",
        "NAME",
        "Use this tap device instead of forwarded ports",
    );
    let isolate: Arg = flag(
        "isolate",
        "Let the guest reach nothing; it only answers on forwarded TCP ports",
    );
    let script: Arg = option(
        "exec",
        "COMMAND",
        "Once the app answers, run this with $EYOT_URL set, then stop and exit with its status",
    );
    let extra = Arg::new("extra")
        .value_name("VMM ARGS")
        .help("More arguments for the VMM");
    app_command("run", "Boot an app in a VM", RUN_EXAMPLES).args([
        option(
            "forward",
            "[ADDR:]HOST[:GUEST]",
            "Forward a host port; 0 picks a free one [default: 8080; 8443 for HTTPS; 7007 for echo]",
        )
        .short('p')
        .action(ArgAction::Append),
        tap.conflicts_with("forward"),
        isolate
            .env("EYOT_ISOLATE")
            .value_parser(FalseyValueParser::new()),
        option(
            "memory",
            "SIZE",
            "The VM's memory, such as 64m [default: enough for the image]",
        )
        .short('m'),
        option("vmm", "VMM", "The program that runs the VM; all but QEMU need KVM and --tap")
            .value_parser(["qemu", "firecracker", "cloud-hypervisor"])
            .default_value("qemu"),
        option(
            "machine",
            "MACHINE",
            "QEMU's machine [default: microvm, or q35 for a disk]",
        )
        .value_parser(["microvm", "q35", "pc"]),
        option("accel", "ACCEL", "How to run the guest's code")
            .value_parser(["auto", "kvm", "tcg"])
            .default_value("auto"),
        path("pcap", "FILE", "Record the guest's frames, for Wireshark").long("pcap"),
        path(
            "state",
            "FILE",
            "A disk for what must outlive the VM, such as certificates; made if it is missing",
        )
        .long("state"),
        script
            .value_parser(value_parser!(OsString))
            .value_hint(ValueHint::CommandString),
        flag("watch", "Pack and boot again when the files change"),
        flag("dry-run", "Print the VMM's command instead of running it").conflicts_with("watch"),
        extra
            .last(true)
            .num_args(0..)
            .value_parser(value_parser!(OsString)),
    ])
}

fn image_command() -> Command {
    app_command(
        "image",
        "Write an app, its site and its settings as one bootable file",
        IMAGE_EXAMPLES,
    )
    .args([
        option(
            "format",
            "FORMAT",
            "The kind of file [default: by FILE's extension, or elf]",
        )
        .value_parser(["elf", "raw", "qcow2", "vmdk", "vdi", "gce", "oci"]),
        path("output", "FILE", "The file to write")
            .short('o')
            .long("output")
            .required(true),
    ])
}

/// Each setting with its default, and in a second column what it does.
fn settings_help() -> String {
    let defaults = KEYS
        .iter()
        .map(|key| format!("{}={}", key.name, key.default));
    let width: usize = defaults.clone().map(|text| text.len()).max().unwrap_or(0);
    (defaults.zip(KEYS))
        .map(|(default, key)| format!("  {default:<width$}  {}\n", key.help))
        .collect()
}

/// A subcommand that takes `APP [DIR]` and settings.
fn app_command(name: &'static str, about: &'static str, examples: &'static str) -> Command {
    let keys: String = settings_help();
    Command::new(name)
        .about(about)
        .after_help(examples)
        .after_long_help(format!(
            "Settings, with their defaults:\n{keys}\n{examples}"
        ))
        .args([
            path(
                "app",
                "APP",
                "http, echo, an image, or the folder of a crate",
            )
            .required(true),
            path(
                "folder",
                "DIR",
                "The folder to serve [default: the welcome site], or a program's working folder",
            )
            .value_hint(ValueHint::DirPath),
            option(
                "site",
                "NAME=DIR",
                "Serve this folder to requests for this host name",
            )
            .value_parser(value_parser!(OsString))
            .action(ArgAction::Append),
            flag("follow-links", "Pack what links lead to outside the folder"),
            flag(
                "hidden",
                "Pack names that start with a dot, except .git, .env and the like",
            ),
            option(
                "bin",
                "NAME",
                "Which of the crate's or the workspace's binaries to build",
            ),
            option(
                "env",
                "NAME=VALUE",
                "Set an environment variable of the program",
            )
            .action(ArgAction::Append),
            option("arg", "WORD", "Give the program an argument")
                .allow_hyphen_values(true)
                .action(ArgAction::Append),
            option("set", "KEY=VALUE", "Change a setting; --help lists them")
                .action(ArgAction::Append),
        ])
        .args(tls_arguments())
}

fn tls_arguments() -> [Arg; 5] {
    // A key that is given in place of its file starts with dashes, and an error must not quote it.
    let files = |name: &'static str, help: &'static str| -> Arg {
        (path(name, "FILE", help).long(name))
            .allow_hyphen_values(true)
            .action(ArgAction::Append)
    };
    [
        flag(
            "tls",
            "Serve HTTPS, with a certificate for localhost from a local authority",
        ),
        files(
            "tls-cert",
            "Serve HTTPS with this certificate and its chain",
        ),
        files(
            "tls-key",
            "A certificate's private key, unless it is in the same file",
        )
        .requires("tls-cert"),
        option(
            "acme",
            "NAME",
            "Serve HTTPS, and get and renew a certificate for this name",
        )
        .value_delimiter(',')
        .action(ArgAction::Append),
        path(
            "acme-root",
            "FILE",
            "Trust this root, and no other, for the server at acme.directory",
        )
        .long("acme-root")
        .requires("acme"),
    ]
    .map(|argument| argument.help_heading("HTTPS"))
}

fn option(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(value).help(help)
}

fn flag(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .long(name)
        .action(ArgAction::SetTrue)
        .help(help)
}

fn path(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .value_name(value)
        .value_parser(value_parser!(PathBuf))
        .help(help)
}

/// Reads a command line. Help and syntax errors end the process here.
pub fn parse(words: impl IntoIterator<Item = OsString>) -> Result<Action> {
    let matches: ArgMatches = command().get_matches_from(words);
    let (name, matches): (&str, &ArgMatches) = matches.subcommand().expect("one is required");
    Ok(match name {
        "run" => Action::Run(run_options(matches)?.into()),
        "image" => Action::Image(image_options(matches)?.into()),
        "new" => Action::New(required(matches, "name")),
        _ => Action::Completions(required(matches, "shell")),
    })
}

fn run_options(matches: &ArgMatches) -> Result<RunOptions> {
    let forwards = matches.get_many::<String>("forward").unwrap_or_default();
    let mut app: AppOptions = app_options(matches)?;
    app.site.cache = matches.get_flag("watch").then(Arc::default);
    Ok(RunOptions {
        app,
        vmm: match text(matches, "vmm") {
            Some("firecracker") => Vmm::Firecracker,
            Some("cloud-hypervisor") => Vmm::CloudHypervisor,
            _ => Vmm::Qemu,
        },
        forwards: forwards.map(|text| text.parse()).collect::<Result<_>>()?,
        tap: matches.get_one("tap").cloned(),
        isolated: isolation(matches)?,
        memory: text(matches, "memory").map(parse_memory).transpose()?,
        machine: matches.get_one("machine").cloned(),
        accelerator: match text(matches, "accel") {
            Some("kvm") => Some(Accelerator::Kvm),
            Some("tcg") => Some(Accelerator::Tcg),
            _ => None,
        },
        pcap: matches.get_one("pcap").cloned(),
        state: matches
            .get_one::<PathBuf>("state")
            .map(std::path::absolute)
            .transpose()?,
        script: matches.get_one("exec").cloned(),
        watch: matches.get_flag("watch"),
        dry_run: matches.get_flag("dry-run"),
        extra: matches
            .get_many("extra")
            .unwrap_or_default()
            .cloned()
            .collect(),
    })
}

fn image_options(matches: &ArgMatches) -> Result<ImageOptions> {
    let output: PathBuf = required(matches, "output");
    let format: Format = match text(matches, "format") {
        Some("raw") => Format::Raw,
        Some("qcow2") => Format::Qcow2,
        Some("vmdk") => Format::Vmdk,
        Some("vdi") => Format::Vdi,
        Some("oci") => Format::Oci,
        Some("gce") => Format::Gce,
        Some(_) => Format::Elf,
        None => Format::of(&output)?,
    };
    Ok(ImageOptions {
        app: app_options(matches)?,
        format,
        output,
    })
}

fn site_options(matches: &ArgMatches) -> Result<SiteOptions> {
    let named = matches.get_many::<OsString>("site").unwrap_or_default();
    Ok(SiteOptions {
        default: matches.get_one("folder").cloned(),
        named: named
            .map(|word| NamedSite::parse(word))
            .collect::<Result<_>>()?,
        follows_links: matches.get_flag("follow-links"),
        packs_hidden: matches.get_flag("hidden"),
        skips_target: false,
        cache: None,
    })
}

fn app_options(matches: &ArgMatches) -> Result<AppOptions> {
    let words = |name: &str| matches.get_many::<String>(name).unwrap_or_default();
    let program = ProgramOptions {
        binary: matches.get_one("bin").cloned(),
        variables: words("env").cloned().collect(),
        arguments: words("arg").cloned().collect(),
    };
    let settings: Vec<String> = words("set").cloned().chain(program.settings()?).collect();
    Ok(AppOptions {
        name: required(matches, "app"),
        site: site_options(matches)?,
        settings: CheckedSettings::from_words(&settings)?,
        program,
        tls: tls_options(matches)?,
    })
}

fn tls_options(matches: &ArgMatches) -> Result<TlsOptions> {
    let paths = |name: &str| -> Vec<PathBuf> {
        matches
            .get_many(name)
            .unwrap_or_default()
            .cloned()
            .collect()
    };
    let names = matches.get_many::<String>("acme").unwrap_or_default();
    Ok(TlsOptions {
        is_local: matches.get_flag("tls"),
        certificates: paths("tls-cert"),
        keys: paths("tls-key"),
        acme_names: names
            .map(|name| parse_acme_name(name))
            .collect::<Result<_>>()?,
        acme_root: matches.get_one("acme-root").cloned(),
    })
}

fn text<'a>(matches: &'a ArgMatches, name: &str) -> Option<&'a str> {
    matches.get_one::<String>(name).map(String::as_str)
}

fn required<T: Clone + Send + Sync + 'static>(matches: &ArgMatches, name: &str) -> T {
    matches
        .get_one::<T>(name)
        .expect("the grammar requires it")
        .clone()
}

/// A number alone is in MiB, as it is for QEMU.
fn parse_memory(text: &str) -> Result<u64> {
    parse_size(&format!("{text}m"))
        .filter(|_| {
            text.trim_end()
                .ends_with(|last: char| last.is_ascii_digit())
        })
        .or_else(|| parse_size(text))
        .with_context(|| format!("-m cannot be `{text}`; it takes a size such as 64m or 1.5GiB"))
}

/// With `--tap` the flag is refused, but the environment variable is ignored.
fn isolation(matches: &ArgMatches) -> Result<bool> {
    let is_from_flag =
        matches.value_source("isolate") == Some(clap::parser::ValueSource::CommandLine);
    anyhow::ensure!(
        !(is_from_flag && matches.contains_id("tap")),
        "--isolate cannot confine a guest on a tap device; leave out --tap, or filter that device"
    );
    Ok(matches.get_flag("isolate"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_grammar_is_consistent() {
        command().debug_assert();
    }

    #[test]
    fn help_keeps_each_setting_apart_from_its_description() {
        let help = app_command("run", "", "").render_long_help().to_string();
        for key in KEYS {
            let start = format!("  {}={}  ", key.name, key.default);
            assert!(help.lines().any(|line| line.starts_with(&start)), "{start}");
        }
    }

    #[test]
    fn memory_is_taken_as_people_type_it() {
        for text in ["64", "64m", "64M", "64MiB", "64 mb", "0.0625G", "65536k"] {
            assert_eq!(parse_memory(text).unwrap(), 64 << 20, "{text}");
        }
        for text in ["", "lots", "-1", "64x", "m"] {
            assert!(parse_memory(text).is_err(), "{text}");
        }
    }
}
