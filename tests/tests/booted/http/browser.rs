//! Sites in headless Chromium. The screenshots are left in `target/screenshots`.

use super::{SITE, guest, metric};
use eyot_tests::*;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::Command;

/// Loads a page and saves its picture; returns its DOM after the scripts have run.
fn visit(target: &str, picture: &str) -> String {
    visit_url(&format!("http://{GUEST4}{target}"), picture, &[])
}

pub fn visit_url(url: &str, picture: &str, options: &[String]) -> String {
    let profile = Scratch::new();
    let picture = eyot_tests::target().join("screenshots").join(picture);
    fs::create_dir_all(picture.parent().unwrap()).unwrap();
    let _ = fs::remove_file(&picture);
    let mut command = Command::new("chromium");
    command
        .args([
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
        ])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
        ])
        .args([
            "--disable-sync",
            "--no-proxy-server",
            "--window-size=1280,900",
            "--dump-dom",
        ])
        .arg(format!(
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {GUEST4}"
        ))
        .arg(format!("--user-data-dir={}", profile.display()))
        .arg(format!("--screenshot={}", picture.display()))
        .args(options)
        .arg(url);
    // Chromium will not start as root with its sandbox on.
    if profile.metadata().unwrap().uid() == 0 {
        command.arg("--no-sandbox");
    }
    let browser = Process::spawn(&command);
    assert!(browser.wait_exit().success());
    assert!(
        fs::metadata(picture).unwrap().len() > 20_000,
        "the page is blank"
    );
    browser.log()
}

#[test]
fn the_welcome_site_shows_with_nothing_from_outside() {
    let network = require!(Network::new());
    let vm = guest(&network, &Image::welcome())
        .set("http.access_log=on")
        .boot();
    for target in ["/", "/welcome.css", "/missing"] {
        let text = get(SITE, target).text();
        assert!(
            !text.is_empty() && !text.contains("//"),
            "{target} may name another host"
        );
    }
    assert!(get(SITE, "/missing").text().contains("Back to the island"));

    require!(tool("chromium"));
    let missing = metric("eyot_http_requests_total{status=\"404\"}");
    let page = visit("/", "welcome.png");
    assert!(page.contains("Eyot is running") && page.contains("eyot run http"));
    assert!(vm.wait_for("\"http://192.0.2.2/\"").contains(" 200 "));
    assert_eq!(metric("eyot_http_requests_total{status=\"404\"}"), missing);
}

/// For a guest that serves the Rust book, and has had no request for a missing file.
pub fn check_that_the_book_runs_its_scripts() {
    let target = "/ch03-01-variables-and-mutability.html";
    let (source, page) = (get(SITE, target).text(), visit(target, "book.png"));
    // Highlighting and the table of contents are each added by a script of their own.
    for added in ["hljs-keyword", "chapter-item"] {
        assert!(page.contains(added) && !source.contains(added), "{added}");
    }
    assert_eq!(metric("eyot_http_requests_total{status=\"404\"}"), 0);
}
