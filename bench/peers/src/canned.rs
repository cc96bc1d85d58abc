//! The files that the servers serve, and the least HTTP that can serve two of them.

use alloc::format;
use alloc::vec::Vec;

/// A file, by its path and length.
#[derive(Clone, Copy)]
pub struct File {
    pub path: &'static str,
    pub length: usize,
}

pub const PAGE: File = File::new("/page.html", 612);
pub const LARGE: File = File::new("/large.bin", 1 << 20);

/// The sizes of one page of Python 3.11's manual, `library/socket.html`, and of what it loads.
pub const SITE: [File; 14] = [
    File::new("/socket.html", 309_372),
    File::new("/pygments.css", 4_819),
    File::new("/theme.css", 10_634),
    File::new("/options.js", 421),
    File::new("/jquery.js", 289_782),
    File::new("/underscore.js", 68_416),
    File::new("/compat.js", 4_418),
    File::new("/doctools.js", 4_472),
    File::new("/highlight.js", 5_097),
    File::new("/sidebar.js", 4_353),
    File::new("/copy.js", 2_868),
    File::new("/menu.js", 2_132),
    File::new("/logo.svg", 2_041),
    File::new("/search.xml", 537),
];

const CLOSE: &str = "Connection: close\r\n";

impl File {
    const fn new(path: &'static str, length: usize) -> Self {
        Self { path, length }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        [PAGE, LARGE].into_iter().chain(SITE)
    }

    /// Bytes whose period is a prime, so that a misplaced segment shows.
    pub fn body(self) -> Vec<u8> {
        let period: Vec<u8> = (0..251).collect();
        let mut body: Vec<u8> = period.repeat(self.length.div_ceil(period.len()));
        body.truncate(self.length);
        body
    }

    pub fn request(self, close: bool) -> Vec<u8> {
        let connection: &str = if close { CLOSE } else { "" };
        format!(
            "GET {} HTTP/1.1\r\nHost: 192.0.2.2\r\n{connection}\r\n",
            self.path
        )
        .into_bytes()
    }

    pub fn reply(self) -> Vec<u8> {
        let head = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", self.length);
        [head.into_bytes(), self.body()].concat()
    }
}

/// The replies, made once.
#[derive(Clone, Copy)]
pub struct Replies {
    page: &'static [u8],
    large: &'static [u8],
}

impl Default for Replies {
    fn default() -> Self {
        Self {
            page: PAGE.reply().leak(),
            large: LARGE.reply().leak(),
        }
    }
}

impl Replies {
    /// The reply to one whole request from [`File::request`], and whether to close after it.
    pub fn answer(self, request: &[u8]) -> (&'static [u8], bool) {
        let large: bool = request
            .get(4..)
            .is_some_and(|path| path.starts_with(LARGE.path.as_bytes()));
        (
            if large { self.large } else { self.page },
            request.ends_with(b"close\r\n\r\n"),
        )
    }
}
