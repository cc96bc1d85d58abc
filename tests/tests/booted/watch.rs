//! `eyot run --watch`.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::symlink;
use std::process::Command;

use eyot_tests::*;

use crate::command::{children, is_gone, serve};

/// Serves the folder's `site`, which starts with one page.
fn watch(folder: &Scratch, arguments: &[&str]) -> (Process, SocketAddr) {
    folder.write("site/index.html", "first");
    let mut command = eyot();
    command
        .args(["run", "http", "site", "--watch"])
        .args(arguments);
    serve(command.current_dir(folder))
}

/// Every request on the way must connect at once and get a whole reply.
#[track_caller]
fn wait_for_page(address: SocketAddr, path: &str, text: &str) {
    wait_until(text, || {
        drop(connect_once(address));
        get(address, path).text() == text
    });
}

#[test]
fn each_kind_of_save_is_served_on_the_same_port() {
    let folder = Scratch::new();
    let (process, address) = watch(&folder, &["-p", "0"]);
    let rename = |from: &str, to: &str| fs::rename(folder.join(from), folder.join(to)).unwrap();

    folder.write("site/index.html", "in place");
    wait_for_page(address, "/", "in place");
    for text in ["atomic", "atomic again"] {
        folder.write("site/.index.html.new", text);
        rename("site/.index.html.new", "site/index.html");
        wait_for_page(address, "/", text);
    }
    for text in ["in a new folder", "changed in it"] {
        folder.write("site/a/b/index.html", text);
        wait_for_page(address, "/a/b/", text);
    }
    fs::remove_dir_all(folder.join("site/a")).unwrap();
    wait_until("the folder to go", || get(address, "/a/b/").status == 404);

    folder.write("next/index.html", "swapped");
    rename("site", "old");
    rename("next", "site");
    wait_for_page(address, "/", "swapped");
    folder.write("site/index.html", "after the swap");
    wait_for_page(address, "/", "after the swap");

    wait_until("the old VMs to end", || children(process.pid()).len() == 1);
    let qemu = children(process.pid())[0];
    process.signal(Signal::SIGINT);
    assert!(process.wait_exit().success() && is_gone(qemu));
}

#[test]
fn the_old_site_stays_up_when_packing_fails() {
    let folder = Scratch::new();
    let (process, address) = watch(&folder, &["-p", "0"]);

    symlink("missing", folder.join("site/link")).unwrap();
    process.wait_for("leads nowhere");
    assert_eq!(get(address, "/").text(), "first");

    fs::rename(folder.join("site"), folder.join("old")).unwrap();
    process.wait_for("does not exist");
    assert_eq!(get(address, "/").text(), "first");
    folder.write("site/index.html", "second");
    wait_for_page(address, "/", "second");

    process.signal(Signal::SIGINT);
    assert!(process.wait_exit().success());
}

#[test]
fn hidden_files_and_its_own_output_cause_no_boot() {
    let folder = Scratch::new();
    folder.write("index.html", "first");
    let script = r#"exec "$0" run http . --watch -p 0 --isolate --pcap a.pcap --set http.access_log=on > log"#;
    let _process = Process::spawn(
        Command::new("sh")
            .args(["-c", script])
            .arg(eyot_path())
            .current_dir(&folder),
    );
    let log = || fs::read_to_string(folder.join("log")).unwrap_or_default();
    wait_until("the URL", || log().contains("stops it"));
    let address = log()
        .split("http://")
        .last()
        .unwrap()
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    folder.write(".git/index", "");
    folder.write(".index.html.swp", "");
    // Long enough for the watch to act, had it seen a change.
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(log().matches("ready:").count(), 1);
    fs::rename(folder.write(".new", "second"), folder.join("index.html")).unwrap();
    wait_until("the second boot", || log().matches("stops it").count() == 2);
    wait_for_page(address, "/", "second");
    assert_eq!(log().matches("ready:").count(), 2);
}

#[test]
fn named_sites_hidden_files_and_the_targets_of_links_are_watched() {
    let folder = Scratch::new();
    let files = ["named/index.html", "site/.hidden", "elsewhere/target"];
    files
        .iter()
        .for_each(|file| drop(folder.write(file, "first")));
    symlink("../elsewhere/target", folder.join("site/link")).unwrap();
    let flags = [
        "-p",
        "0",
        "--site",
        "example.org=named",
        "--hidden",
        "--follow-links",
    ];
    let (_process, address) = watch(&folder, &flags);
    let places = [
        ("example.org", "/"),
        ("eyot", "/.hidden"),
        ("eyot", "/link"),
    ];
    // This is long enough to be compressed.
    let second = "second\n".repeat(200);
    for (file, (host, path)) in files.into_iter().zip(places) {
        let fetch = || {
            request(
                address,
                format!("GET {path} HTTP/1.0\r\nHost: {host}\r\n\r\n"),
            )
            .text()
        };
        assert_eq!(fetch(), "first");
        fs::rename(folder.write("new", &second), folder.join(file)).unwrap();
        wait_until(file, || fetch() == second);
    }
}

#[test]
fn it_works_on_a_tap() {
    let (network, folder) = (require!(Network::new()), Scratch::new());
    let (process, address) = watch(
        &folder,
        &["--tap", network.tap(), "--set", "ip=192.0.2.2/24"],
    );
    fs::rename(
        folder.write("new", "second"),
        folder.join("site/index.html"),
    )
    .unwrap();
    wait_until("the second boot", || {
        process.log().matches("serving at").count() == 2
    });
    assert_eq!(get(address, "/").text(), "second");
}

#[test]
fn an_image_file_is_watched_and_one_that_does_not_boot_is_passed_over() {
    let folder = Scratch::new();
    let pack = |text: &str, port: &str| {
        folder.write("site/index.html", text);
        let arguments = ["image", "http", "site", "-o", "site.elf", "--set", port];
        run(eyot().args(arguments).current_dir(&folder));
    };
    pack("first", "port=80");
    let arguments = "run site.elf --watch -p 0 -- -append metrics.port=81".split(' ');
    let (process, address) = serve(eyot().args(arguments).current_dir(&folder));
    pack("its port is taken", "port=81");
    process.wait_for("did not boot");
    assert_eq!(get(address, "/").text(), "first");
    pack("second", "port=82");
    wait_for_page(address, "/", "second");
    process.signal(Signal::SIGINT);
    assert!(process.wait_exit().success());
}
