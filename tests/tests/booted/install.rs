//! The three ways to get a working `eyot`. They share one release build of its dependencies.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, MutexGuard};
use std::{env, fs};

use eyot_tests::*;

use crate::command::serve;

/// Each of these tests replaces `release/eyot` in the target folder.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

fn run_script() -> Command {
    let mut command = without_package_variables(Command::new(workspace().join("run.sh")));
    command.env("EYOT_ISOLATE", "1");
    command
}

fn cargo_home() -> PathBuf {
    env::var_os("CARGO_HOME").map_or_else(|| env::home_dir().unwrap().join(".cargo"), PathBuf::from)
}

/// Uses the program from an empty folder, with the checkout and Rust hidden under empty ones.
fn works_alone(program: &Path) {
    let folder = Scratch::new();
    folder.write("site/index.html", "installed");
    let script = r#"
        for hidden; do mount -t tmpfs none "$hidden"; done
        eyot run http site -p 0 --exec 'curl -sf --noproxy "*" $EYOT_URL'
        eyot run echo -p 0 --exec 'bash -c "exec 3<>/dev/tcp/$EYOT_HOST/$EYOT_PORT; echo , echoed >&3; head -1 <&3"'
        eyot image http site --format raw -o site.raw
        eyot run site.raw -p 0 --exec 'curl -sf --noproxy "*" $EYOT_URL'"#;
    let mut command = Command::new("unshare");
    command.args(["-rm", "sh", "-ec", script, "sh"]).args([
        target(),
        workspace().to_owned(),
        cargo_home(),
    ]);
    command.env_clear().env(
        "PATH",
        format!("{}:/usr/bin:/bin", program.parent().unwrap().display()),
    );
    assert_eq!(
        run(command.env("EYOT_ISOLATE", "1").current_dir(&folder)),
        "installed, echoed\ninstalled"
    );
    runs_a_plain_crate(program);
}

/// With Rust, but still without the checkout.
fn runs_a_plain_crate(program: &Path) {
    let folder = Scratch::new();
    let script = r#"
        for hidden; do mount -t tmpfs none "$hidden"; done
        cargo new --quiet --vcs=none plain
        "$0" run plain -p 0"#;
    let mut command = without_package_variables(Command::new("unshare"));
    command
        .args(["-rm", "sh", "-ec", script])
        .args([program, &target(), workspace()]);
    command
        .env("EYOT_ISOLATE", "1")
        .env_remove("CARGO_TARGET_DIR");
    assert!(run(command.current_dir(&folder)).contains("\nHello, world!\n"));
}

fn requirements() -> Result<(), Skip> {
    ["git", "curl", "grub-mkimage"]
        .iter()
        .try_for_each(|name| tool(name).map(drop))?;
    match output(Command::new("unshare").args(["-rm", "true"]))
        .status
        .success()
    {
        true => Ok(()),
        false => Err(Skip::Because("`unshare -rm` is not allowed".to_owned())),
    }
}

#[test]
fn run_sh_serves_the_welcome_site_until_ctrl_c() {
    let _network = require!(Network::new());
    let _turn = take_turn();
    outside(|| run(run_script().arg("--version")));
    let (process, address) = serve(run_script().current_dir("/"));
    assert_eq!(address.to_string(), "127.0.0.1:8080");
    assert!(get(address, "/").text().contains("Eyot"));
    process.signal(Signal::SIGINT);
    assert!(process.wait_exit().success());
    assert!(std::net::TcpStream::connect(address).is_err());
}

#[test]
fn the_release_http_image_is_at_most_512_kib_without_a_site() {
    let _turn = take_turn();
    let (site, folder) = (Scratch::new(), Scratch::new());
    site.write("index.html", "");
    let image = folder.join("image");
    run(run_script()
        .args(["image", "http"])
        .arg(site.path())
        .arg("-o")
        .arg(&image));
    let size = fs::metadata(image).unwrap().len();
    assert!(size <= 512 << 10, "{size} bytes");
}

#[test]
fn the_release_archive_works_without_the_checkout_or_rust() {
    require!(requirements());
    let _turn = take_turn();
    let folder = Scratch::new();
    let archive = run(run_script().arg("dist"));
    run(Command::new("tar")
        .args(["--strip-components=1", "-xzf", archive.trim_end()])
        .current_dir(&folder));
    works_alone(&folder.join("eyot"));

    // With Rust, the source in the archive is enough for an app of one's own.
    run(Command::new(folder.join("eyot"))
        .args(["new", "my-app"])
        .current_dir(&folder));
    let tree = run(cargo()
        .args(["tree", "--offline", "--prefix=none"])
        .current_dir(folder.join("my-app")));
    assert!(
        tree.contains(folder.join("source/net").to_str().unwrap()),
        "{tree}"
    );
}

#[test]
fn cargo_install_works_without_the_checkout() {
    require!(requirements());
    let _turn = take_turn();
    // The same files give the same URL and commit, so Cargo compiles only after a change.
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(workspace());
    let name = format!("eyot-install-test-{hash:x}");
    let (repository, root) = (target().join(&name), Scratch::new());
    let script = r#"
        rm -rf "$0"; git init --quiet --bare "$0"
        git --git-dir="$0" --work-tree=. add --all
        git --git-dir="$0" --work-tree=. -c user.name=test -c user.email=test@example.com commit --quiet --message=Test"#;
    let mut snapshot = Command::new("sh");
    snapshot
        .args(["-ec", script])
        .arg(&repository)
        .current_dir(workspace());
    snapshot.envs(
        ["GIT_AUTHOR_DATE", "GIT_COMMITTER_DATE"]
            .map(|variable| (variable, "2000-01-01T00:00:00Z")),
    );
    run(snapshot.env("GIT_CONFIG_GLOBAL", "/dev/null"));

    let mut install = cargo();
    install.args([
        "install",
        "--git",
        &format!("file://{}", repository.display()),
        "eyot",
    ]);
    run(install
        .arg("--root")
        .arg(root.path())
        .arg("--target-dir")
        .arg(target())
        .current_dir(&root));
    fs::remove_dir_all(repository).unwrap();
    for copies in ["git/db", "git/checkouts"] {
        let copies = fs::read_dir(cargo_home().join(copies)).unwrap().flatten();
        for copy in copies.filter(|copy| copy.file_name().to_string_lossy().starts_with(&name)) {
            fs::remove_dir_all(copy.path()).unwrap();
        }
    }
    works_alone(&root.join("bin/eyot"));
}
