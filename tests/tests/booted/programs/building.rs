//! What `eyot` makes of a crate, a workspace, and a program that cannot work.

use super::{finish, guest};
use eyot_tests::*;
use std::path::Path;
use std::process::Command;

fn image_command(folder: &Path, arguments: &[&str], output: &Path) -> Command {
    let mut command = without_package_variables(eyot());
    command
        .arg("image")
        .arg(folder)
        .args(arguments)
        .arg("-o")
        .arg(output);
    command.env("CARGO_TARGET_DIR", Program::target());
    command
}

#[track_caller]
fn refusal(folder: &Path, arguments: &[&str]) -> String {
    let (scratch, _turn) = (Scratch::new(), Program::take_turn());
    let ended = output(&mut image_command(
        folder,
        arguments,
        &scratch.join("image"),
    ));
    assert!(!ended.status.success());
    String::from_utf8(ended.stderr).unwrap()
}

fn write_crate(folder: &Scratch, name: &str, main: &str) {
    folder.write(
        format!("{name}/Cargo.toml"),
        format!("[package]\nname = '{name}'\nedition = '2024'\n"),
    );
    folder.write(format!("{name}/src/main.rs"), main);
}

#[test]
fn a_missing_function_is_named_with_its_crate() {
    let said = refusal(
        &workspace().join("tests/programs/calls"),
        &["--bin=missing"],
    );
    assert!(
        said.ends_with(
            "`missing` needs C functions that Eyot lacks:\n  vhangup, wanted by missing\n"
        ),
        "{said}"
    );
}

#[test]
fn a_workspace_with_several_binaries_needs_a_choice() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    folder.write("Cargo.toml", "[workspace]\nresolver = '3'\nmembers = ['first', 'second']\n[profile.dev]\npanic = 'abort'\n");
    folder.write(
        ".cargo/config.toml",
        "build.rustflags = ['--cfg=configured']\n",
    );
    write_crate(&folder, "first", "fn main() {}");
    write_crate(
        &folder,
        "second",
        r#"fn main() { println!("{:?} {}", std::env::args().next(), cfg!(configured)) }"#,
    );
    assert!(refusal(folder.path(), &[]).contains("choose one with --bin: first, second"));
    assert!(refusal(folder.path(), &["--bin=third"]).contains("no binary `third`"));
    for (path, arguments) in [
        (folder.path(), &["--bin=second"][..]),
        (&folder.join("second"), &[]),
    ] {
        run(&mut image_command(path, arguments, &folder.join("image")));
        assert_eq!(
            finish(&guest(folder.join("image"), &network, &[]).start()),
            "Some(\"second\") true\n"
        );
    }
}

#[test]
fn a_crates_own_folder_is_packed_without_its_target() {
    let folder = Scratch::new();
    write_crate(&folder, "own", "fn main() {}");
    folder.write("own/target/large", pattern(30 << 20));
    let (own, image) = (folder.join("own"), folder.join("image"));
    run(&mut image_command(&own, &[own.to_str().unwrap()], &image));
    assert!(image.metadata().unwrap().len() < 30 << 20);
}

#[test]
fn the_hosts_libraries_are_never_linked() {
    let folder = Scratch::new();
    let (static_link, shared_link) = ("links the host's C library", "links the host's libc.so.6");
    for (library, function, complaint) in [
        ("libc.a", "__signbit", static_link),
        ("libm.a", "__fpclassify", static_link),
        ("libc.so.6", "__signbit", shared_link),
    ] {
        let declaration = format!("unsafe extern \"C\" {{ safe fn {function}(x: f64) -> i32; }}");
        write_crate(
            &folder,
            "greedy",
            &format!("{declaration} fn main() {{ {function}(1.0); }}"),
        );
        let path = run(Command::new("cc").arg(format!("-print-file-name={library}")));
        let directive = format!("cargo::rustc-link-arg=-Wl,-Bdynamic,{}", path.trim());
        folder.write(
            "greedy/build.rs",
            format!("fn main() {{ println!({directive:?}) }}"),
        );
        let said = refusal(&folder.join("greedy"), &[]);
        assert!(said.contains(complaint), "{said}");
    }
}

#[test]
fn a_programs_flags_are_refused_elsewhere() {
    assert!(refusal(Path::new("http"), &["--env=A=b"]).contains("for an ordinary program"));
    assert!(refusal(Path::new("echo"), &["--bin=a"]).contains("--bin chooses in a crate's folder"));
    assert!(refusal(Path::new("echo"), &["--env=A"]).contains("it takes NAME=VALUE"));
}
