//! Rules, several sites and the packer's flags, from the command line to the wire.

use super::client::Client;
use super::{SITE, guest, metric};
use eyot_tests::*;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;

fn folder(files: &[(&str, &str)]) -> Scratch {
    let folder = Scratch::new();
    for (name, text) in files {
        folder.write(name, text);
    }
    folder
}

#[test]
fn a_generated_site_is_served_by_its_rules() {
    let network = require!(Network::new());
    let store = folder(&[("jquery.js", "$")]);
    let site = folder(&[
        ("index.html", "home"),
        ("pricing.html", "pricing"),
        ("fr/404.html", "perdu"),
        ("assets/app.js", "app"),
        ("cube.zarr/.zarray", "{}"),
        (".env", "secret"),
        (
            "_redirects",
            "/news/* /blog/:splat 308\n/app/* / 200\n/api/* https://api.example/ 200",
        ),
        (
            "_headers",
            "/*\n  X-Frame-Options: DENY\n/assets/*\n  Cache-Control: max-age=31536000, immutable",
        ),
    ]);
    symlink(store.join("jquery.js"), site.join("jquery.js")).unwrap();
    let image = Image::pack(["http", site.to_str().unwrap(), "--hidden", "--follow-links"]);
    let _vm = guest(&network, &image).boot();

    let mut client = Client::new(SITE);
    for (target, status, text, caching) in [
        ("/", 200, "home", Some("no-cache")),
        ("/pricing", 200, "pricing", Some("no-cache")),
        ("/app/users/7", 200, "home", Some("no-cache")),
        (
            "/assets/app.js",
            200,
            "app",
            Some("max-age=31536000, immutable"),
        ),
        ("/fr/missing", 404, "perdu", Some("no-cache")),
        ("/cube.zarr/.zarray", 200, "{}", None),
        ("/jquery.js", 200, "$", None),
    ] {
        let reply = client.get(target, &[]);
        assert_eq!(
            (reply.status, &*reply.text(), reply.header("Cache-Control")),
            (status, text, caching)
        );
        assert_eq!(reply.header("X-Frame-Options"), Some("DENY"), "{target}");
    }
    for target in [
        "/_redirects",
        "/_headers",
        "/.env",
        "/api/a",
        "/assets/old.js",
    ] {
        let reply = client.get(target, &[]);
        assert_eq!((reply.status, reply.header("Cache-Control")), (404, None));
    }
    let redirect = client.get("/news/a%20b?c", &[]);
    assert_eq!(redirect.header("Location"), Some("/blog/a%20b?c"));
    assert_eq!(metric("eyot_http_requests_total{status=\"308\"}"), 1);
}

#[test]
fn each_host_gets_its_own_site() {
    let network = require!(Network::new());
    let [default, blog] = ["default", "blog"].map(|text| folder(&[("index.html", text)]));
    let named = format!("--site=blog.example={}", blog.display());
    let image = Image::pack(["http", default.to_str().unwrap(), &named]);
    // Packing an image again keeps its sites.
    let image = Image::pack([image.to_str().unwrap(), "--set=http.access_log=json"]);
    let vm = guest(&network, &image).boot();
    for (host, text) in [("Blog.Example.:80", "blog"), ("other.example", "default")] {
        let reply = request(SITE, format!("GET / HTTP/1.0\r\nHost: {host}\r\n\r\n"));
        assert_eq!(reply.text(), text);
        let line = vm.wait_for(&format!(r#""host":"{host}""#));
        assert!(
            line.contains(r#""client":"192.0.2.1","status":200,"#),
            "{line}"
        );
    }
}

#[test]
fn the_python_manual_packs_as_debian_ships_it() {
    let network = require!(Network::new());
    let packages = ["python3.11-doc", "libjs-jquery", "libjs-underscore"];
    let manual = require!(unpack(&packages)).path("usr/share/doc/python3.11/html");
    let scratch = Scratch::new();
    let refused = output(
        eyot()
            .args(["image", "http"])
            .arg(&manual)
            .arg("-o")
            .arg(scratch.join("image")),
    );
    let said = String::from_utf8(refused.stderr).unwrap();
    for word in [
        "--follow-links",
        "_static/jquery.js",
        "_static/underscore.js",
    ] {
        assert!(!refused.status.success() && said.contains(word), "{said}");
    }

    let image = Image::pack([Path::new("http"), &manual, Path::new("--follow-links")]);
    let _vm = guest(&network, &image).memory("192M").boot();
    let jquery = fs::read(manual.join("_static/jquery.js")).unwrap();
    assert!(get(SITE, "/_static/jquery.js").body == jquery);
    // Debian ships this page only as changelog.html.gz.
    assert!(
        get(SITE, "/whatsnew/changelog.html")
            .text()
            .contains("<title>Changelog")
    );
}
