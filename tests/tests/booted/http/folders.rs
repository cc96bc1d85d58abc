//! Real, awkward and very large folders, served byte for byte.

use super::client::{Client, request_for, target_for};
use super::{SITE, browser, guest};
use eyot_tests::*;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

/// The Rust book, as rustup installs it.
fn rust_book() -> Result<PathBuf, Skip> {
    let sysroot = run(Command::new("rustc").args(["--print", "sysroot"]));
    let book = Path::new(sysroot.trim()).join("share/doc/rust/html/book");
    match book.is_dir() {
        true => Ok(book),
        false => Err(Skip::Because(
            "rustup's rust-docs component is not installed".into(),
        )),
    }
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap());
    entries
        .filter(|entry| !entry.file_name().as_bytes().starts_with(b"."))
        .flat_map(|entry| match entry.path() {
            path if path.is_dir() => files_in(&path),
            path => vec![path],
        })
        .collect()
}

#[test]
fn the_rust_book_is_served_byte_for_byte_and_works_in_a_browser() {
    let network = require!(Network::new());
    let book = require!(rust_book());
    let _vm = guest(&network, &Image::http(&book)).memory("96M").boot();
    let mut client = Client::new(SITE);
    let files = files_in(&book);
    assert!(files.len() > 100);
    for file in files {
        let target = target_for(file.strip_prefix(&book).unwrap().as_os_str().as_bytes());
        assert!(
            client.get(&target, &[]).body == fs::read(&file).unwrap(),
            "{target}"
        );
    }

    require!(tool("curl"));
    let page = fs::read_to_string(book.join("print.html")).unwrap();
    for encoding in ["gzip", "br"] {
        let field = format!("Accept-Encoding: {encoding}");
        let reply = client.get("/print.html", &[&field]);
        assert_eq!(reply.header("Content-Encoding"), Some(encoding));
        assert!(reply.body.len() < page.len() / 3);
        let url = format!("http://{GUEST4}/print.html");
        let options = [
            "-q",
            "--noproxy",
            "*",
            "--max-time",
            "90",
            "--compressed",
            "-H",
        ];
        assert!(run(Command::new("curl").args(options).args([&field, &url])) == page);
    }

    require!(tool("chromium"));
    browser::check_that_the_book_runs_its_scripts();
}

#[test]
fn an_awkward_folder_is_served() {
    let network = require!(Network::new());
    let folder = Scratch::new();
    let names: [&[u8]; 9] = [
        b"with space.txt",
        b"100%.txt",
        b"%41.txt",
        b"c++ & c#?.txt",
        b"line\nbreak",
        b"latin-\xe9.txt",
        "\u{65e5}\u{672c}\u{8a9e}/\u{43c}\u{438}\u{440}.HTML".as_bytes(),
        "re\u{301}sume\u{301}/index.html".as_bytes(),
        b".well-known/security.txt",
    ];
    for name in names {
        folder.write(OsStr::from_bytes(name), name);
    }
    for name in ["empty", ".env", ".git/config"] {
        folder.write(name, "");
    }
    fs::create_dir(folder.join("hollow")).unwrap();
    symlink("with space.txt", folder.join("link")).unwrap();
    let _vm = guest(&network, &Image::http(&folder)).boot();

    let mut client = Client::new(SITE);
    for name in names {
        assert_eq!(client.get(&target_for(name), &[]).body, name);
    }
    assert_eq!(client.get("/link", &[]).body, names[0]);
    assert_eq!(client.get("/r%C3%A9sum%C3%A9/", &[]).body, names[7]);
    let redirect = client.get("/r%C3%A9sum%C3%A9?x=1", &[]);
    assert_eq!(redirect.header("Location"), Some("./r%C3%A9sum%C3%A9/?x=1"));
    for (name, kind) in [
        (names[5], "text/plain"),
        (names[6], "text/html; charset=utf-8"),
    ] {
        assert_eq!(
            client.get(&target_for(name), &[]).header("Content-Type"),
            Some(kind)
        );
    }
    for (target, status) in [
        ("/empty", 200),
        ("/hollow/", 403),
        ("/.env", 404),
        ("/.git/config", 404),
    ] {
        assert_eq!(client.get(target, &[]).status, status, "{target}");
    }
}

#[test]
fn the_command_says_what_it_leaves_out_or_refuses() {
    let (folder, out) = (Scratch::new(), Scratch::new());
    folder.write(".env", "secret");
    let pack = |name: &str| {
        let mut command = eyot();
        command
            .args(["image", "http"])
            .arg(folder.path())
            .arg("-o")
            .arg(out.join(name));
        let result = output(command.env("SOURCE_DATE_EPOCH", "1000000000"));
        (
            result.status.success(),
            String::from_utf8(result.stderr).unwrap(),
        )
    };
    let page = File::open(folder.write("index.html", "hello")).unwrap();
    let (packed, said) = pack("first");
    assert!(
        packed && said.contains("left out") && said.contains(".env"),
        "{said}"
    );

    page.set_modified(std::time::SystemTime::now() + WAIT_TIMEOUT)
        .unwrap();
    assert!(pack("second").0);
    assert!(fs::read(out.join("first")).unwrap() == fs::read(out.join("second")).unwrap());

    symlink(out.path(), folder.join("escape")).unwrap();
    let (packed, said) = pack("third");
    assert!(
        !packed && said.contains("escape") && said.lines().count() == 1,
        "{said}"
    );
    assert!(!out.join("third").exists());
}

/// The large files are sparse, but for a mark at each end.
#[test]
fn fifty_thousand_files_and_a_gibibyte_are_served() {
    let _network = require!(Network::new());
    let folder = Scratch::new();
    let small = |number: usize| format!("{}/{number}.html", number / 500);
    for number in 0..50_000 {
        folder.write(small(number), number.to_string());
    }
    let large = (0..32).map(|number| (format!("{number}.jpg"), 8 << 20));
    let large: Vec<(String, u64)> = large.chain([("film.mp4".into(), 768 << 20)]).collect();
    for (name, length) in &large {
        let file = File::options()
            .write(true)
            .open(folder.write(name, name))
            .unwrap();
        file.write_all_at(name.as_bytes(), length - name.len() as u64)
            .unwrap();
    }

    let mut command = eyot();
    command.args(["run", "http"]).arg(folder.path()).args([
        "--tap",
        "tap0",
        "--set",
        "ip=192.0.2.2/24",
    ]);
    let running = Process::spawn(&command);
    running.wait_for("ready");
    assert!(
        running.log().contains(" of 50033 files"),
        "no progress was shown"
    );
    let status = fs::read_to_string(format!("/proc/{}/status", running.pid())).unwrap();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    let kibibytes: u64 = peak.trim_end_matches("kB").trim().parse().unwrap();
    assert!(kibibytes < 160 << 10, "packing took {peak}");

    let mut client = Client::new(SITE);
    for batch in (0..50_000).collect::<Vec<usize>>().chunks(250) {
        let request = |&number: &usize| request_for(&format!("/{}", small(number)), &[]);
        client.send(batch.iter().map(request).collect::<String>());
        for number in batch {
            assert_eq!(client.reply().unwrap().text(), number.to_string());
        }
    }
    for (name, length) in &large {
        let (target, mark) = (format!("/{name}"), name.len() as u64);
        for first in [0, length - mark] {
            let range = format!("Range: bytes={first}-{}", first + mark - 1);
            assert_eq!(client.get(&target, &[&range]).text(), *name);
        }
    }
    assert!(client.get("/31.jpg", &[]).body == fs::read(folder.join("31.jpg")).unwrap());
}
