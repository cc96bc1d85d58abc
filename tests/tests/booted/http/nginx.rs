//! The same requests go to nginx and to a guest, serving the same folder.

use super::client::Client;
use super::{SITE, guest};
use eyot_tests::*;
use std::net::{Ipv4Addr, SocketAddr};

const NGINX: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 8080);

/// Default behaviour, except that redirects are relative and the site has a page for 404.
const CONFIGURATION: &str = "
    daemon off; master_process off; user root; pid nginx.pid; events {}
    http {
        access_log off; absolute_redirect off;
        client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp;
        uwsgi_temp_path temp; scgi_temp_path temp;
        include TYPES; default_type application/octet-stream;
        server { listen 127.0.0.1:8080; root site; error_page 404 /404.html; }
    }";

/// One request a line, with `|` for CRLF. `$H` is the version and a Host; `$TAG` and `$DATE` are
/// the server's own validators of /digits.txt. A second request follows each, to show whether the
/// connection is still open and in step. nginx closes after 412 without saying so, so those ask it to.
const SAME: &str = "\
GET / $H||
HEAD / $H||
GET /index.html?a=b $H||
GET /empty.txt $H||
GET /style.css $H||
GET /PHOTO.JPG $H||
GET /unknown.zzz $H||
GET /docs $H||
GET /docs?a=%20&b $H||
GET /docs/ $H||
GET /bare/ $H||
GET /missing $H||
HEAD /missing $H||
GET /digits.txt/ $H||
GET /a%20b+c%23%25.txt $H||
GET /caf%C3%A9.txt $H||
GET //docs/.//index.html $H||
GET /x/../docs/%2e%2e/digits.txt $H||
GET /docs%2Findex.html $H||
GET /digits.txt#fragment $H||
GET /../digits.txt $H||
GET /%2e%2e/digits.txt $H||
GET /digits.txt%00 $H||
GET /%zz $H||
GET digits.txt $H||
GET /a b $H||
GET http://other/digits.txt $H||
GET http://other $H||
|GET   /   $H||
GET / HTTP/1.0||
GET / HTTP/1.0|Connection: Keep-Alive||
GET / HTTP/1.1||
GET / HTTP/1.1|hOsT:x||
GET / HTTP/1.1|Host: a/b||
GET / $H|Host: again||
GET / $H|Connection: close||
GET / $H|X : y||
GET / $H|X: y| folded||
GET / HTTP/2.0|Host: x||
GET / HTTX/1.1|Host: x||
POST / $H|Content-Length: 5||hello
POST /missing $H|Content-Length: 0||
PUT /missing $H|Content-Length: 5||hello
DELETE /digits.txt $H||
BREW / $H||
GET / $H|Content-Length: 5||hello
GET / $H|Transfer-Encoding: chunked||5;a=b|hello|0|X: y||
POST / $H|Content-Length: 1|Content-Length: 2||ab
POST / $H|Content-Length: -1||
POST / $H|Content-Length: 5|Transfer-Encoding: chunked||0||
POST / $H|Transfer-Encoding: gzip, chunked||
POST / HTTP/1.0|Transfer-Encoding: chunked||0||
POST / $H|Content-Length: 1048577||
GET /$LONG $H||
GET /digits.txt $H|If-None-Match: $TAG||
GET /digits.txt $H|If-None-Match: \"x\", W/$TAG||
GET /digits.txt $H|If-None-Match: *||
GET /digits.txt $H|If-None-Match: \"x\"||
GET /digits.txt $H|If-None-Match: \"x\"|If-Modified-Since: $DATE||
GET /digits.txt $H|If-Modified-Since: $DATE||
GET /digits.txt $H|If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT||
GET /digits.txt $H|If-Modified-Since: never||
GET /digits.txt $H|If-Match: $TAG||
GET /digits.txt $H|If-Match: W/$TAG|Connection: close||
GET /digits.txt $H|If-Match: *||
GET /digits.txt $H|If-Unmodified-Since: $DATE||
GET /digits.txt $H|If-Unmodified-Since: Sun Nov  6 08:49:37 1994|Connection: close||
GET /digits.txt $H|Range: bytes=2-4||
HEAD /digits.txt $H|Range: bytes=0-||
GET /digits.txt $H|Range: bytes=7-||
GET /digits.txt $H|Range: bytes=-3||
GET /digits.txt $H|Range: bytes=-30||
GET /digits.txt $H|Range: bytes=5-500||
GET /digits.txt $H|Range: bytes=10-||
GET /digits.txt $H|Range: bytes=4-2||
GET /digits.txt $H|Range: bytes=-0||
GET /digits.txt $H|Range: bytes=x||
GET /digits.txt $H|Range: lines=1-2||
GET /digits.txt $H|Range: bytes=0-1, 4-5,-1||
GET /digits.txt $H|Range: bytes=0-1,50-60||
GET /digits.txt $H|Range: bytes=0-,0-||
GET /empty.txt $H|Range: bytes=0-||
GET /missing $H|Range: bytes=0-1||
GET /digits.txt $H|Range: bytes=2-4|If-Range: $TAG||
GET /digits.txt $H|Range: bytes=2-4|If-Range: W/$TAG||
GET /digits.txt $H|Range: bytes=2-4|If-Range: $DATE||
GET /digits.txt $H|Range: bytes=2-4|If-Range: Sun, 06 Nov 1994 08:49:37 GMT||";

/// Where docs/http.md says that we differ, and our status.
const DIFFERENT: [(&str, u16); 5] = [
    ("OPTIONS / $H||", 204),
    ("GET / $H|X: $LONG$LONG$LONG$LONG||", 431),
    ("POST / $H|Transfer-Encoding: gzip||", 400),
    (
        "GET /digits.txt $H|If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT||",
        304,
    ),
    (
        "GET /digits.txt $H|If-None-Match: $TAG|If-Modified-Since: Sun Nov  6 08:49:37 1994||",
        304,
    ),
];

fn replies(server: SocketAddr, case: &str) -> Vec<Reply> {
    let digits = get(server, "/digits.txt");
    let text = format!("{case}GET /next.txt $H|Connection: close||")
        .replace("$H", "HTTP/1.1|Host: eyot")
        .replace("$TAG", digits.header("ETag").unwrap())
        .replace("$DATE", digits.header("Last-Modified").unwrap())
        .replace("$LONG", &"x".repeat(9000))
        .replace('|', "\r\n");
    let mut client = Client::new(server);
    client.send(text);
    let first = if case.starts_with("HEAD") {
        client.head()
    } else {
        client.reply()
    };
    first
        .into_iter()
        .chain(std::iter::from_fn(|| client.reply()))
        .collect()
}

/// What must agree. The wording of a server's own pages, its tags and its boundaries need not.
fn essence(reply: &Reply) -> String {
    let mut names = vec!["Location", "Content-Range"];
    let mut body = String::new();
    if matches!(reply.status, 200 | 206 | 404) {
        names.push("Content-Type");
        body = reply.text();
    }
    match reply.status {
        200 => names.extend(["Last-Modified", "Content-Length", "Accept-Ranges"]),
        206 | 304 => names.push("Last-Modified"),
        _ => {}
    }
    let fields: Vec<_> = names
        .iter()
        // Each folder that is asked for is at the top, where `./docs/` is `/docs/`.
        .map(|name| {
            (
                name,
                reply
                    .header(name)
                    .map(|value| value.trim_start_matches('.')),
            )
        })
        .collect();
    let closes = reply.header("Connection") == Some("close");
    let dated = reply.header("Date").is_some();
    let essence = format!(
        "{} {fields:?} closes={closes} dated={dated} {body:?}",
        reply.status
    );
    match reply
        .header("Content-Type")
        .and_then(|kind| kind.split_once("boundary="))
    {
        Some((_, boundary)) => essence.replace(boundary, "BOUNDARY"),
        None => essence,
    }
}

#[test]
fn replies_agree_with_those_of_nginx() {
    let network = require!(Network::new());
    let package = require!(unpack(&["nginx", "nginx-common"]));
    let folder = Scratch::new();
    for name in [
        "index.html",
        "404.html",
        "next.txt",
        "style.css",
        "PHOTO.JPG",
        "unknown.zzz",
        "docs/index.html",
        "bare/file",
        "a b+c#%.txt",
        "caf\u{e9}.txt",
    ] {
        folder.write(format!("site/{name}"), name.escape_default().to_string());
    }
    folder.write("site/digits.txt", "0123456789");
    folder.write("site/empty.txt", "");
    let types = package.path("etc/nginx/mime.types");
    folder.write(
        "nginx.conf",
        CONFIGURATION.replace("TYPES", types.to_str().unwrap()),
    );
    let mut command = package.command("usr/sbin/nginx");
    command
        .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
        .arg(folder.path());
    let _nginx = Process::spawn(&command);
    let _vm = guest(&network, &Image::http(folder.join("site"))).boot();

    let mut differences = String::new();
    for case in SAME.lines() {
        let [theirs, ours] = [NGINX, SITE].map(|server| {
            replies(server.into(), case)
                .iter()
                .map(essence)
                .collect::<Vec<_>>()
        });
        if ours != theirs || ours.is_empty() {
            differences += &format!("{case}\n  nginx: {theirs:?}\n  ours:  {ours:?}\n");
        }
    }
    assert!(differences.is_empty(), "{differences}");
    for (case, status) in DIFFERENT {
        assert_eq!(replies(SITE.into(), case)[0].status, status, "{case}");
        assert_ne!(replies(NGINX.into(), case)[0].status, status, "{case}");
    }
}
