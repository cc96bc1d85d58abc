//! Folders to pack, and the appliance's router to serve them.

use crate::site::{SiteOptions, Source};
use eyot_format::settings::Settings;
use eyot_format::site::{Date, Entry, File, Site};
use eyot_http::{Body, FieldList, Fields, Method, Request, Router, Scratch};
use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, UNIX_EPOCH};

pub const NOW: &str = "Fri, 13 Feb 2009 23:31:30 GMT";

/// A temporary folder, removed on drop.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn new(name: &str, files: &[(&str, &[u8])]) -> Self {
        let path = std::env::temp_dir().join(format!("eyot-site-{}-{name}", std::process::id()));
        fs::create_dir_all(&path).unwrap();
        let folder = Self(path);
        for (name, content) in files {
            folder.write(name, content);
        }
        folder
    }

    pub fn write(&self, name: impl AsRef<OsStr>, content: &[u8]) -> fs::File {
        let path = self.0.join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        let file = fs::File::options().write(true).open(path).unwrap();
        file.set_modified(UNIX_EPOCH + Duration::from_secs(784_111_777))
            .unwrap();
        file
    }

    /// A folder of texts. Each file holds its own name, unless it is `NAME=TEXT`.
    pub fn of(files: &[&str]) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let folder = Self::new(&COUNT.fetch_add(1, Ordering::Relaxed).to_string(), &[]);
        for file in files {
            let (name, text) = file.split_once('=').unwrap_or((file, file));
            folder.write(name, text.as_bytes());
        }
        folder
    }

    pub fn options(&self) -> SiteOptions {
        SiteOptions {
            default: Some(self.0.clone()),
            ..SiteOptions::default()
        }
    }

    pub fn serve(&self, settings: &[&str]) -> Served {
        Served::new(&self.source(), settings)
    }

    pub fn source(&self) -> Source {
        Source::scan(&self.options()).unwrap()
    }

    pub fn site(&self) -> Site<'static> {
        Site::open(pack(&self.source()).leak()).unwrap()
    }

    pub fn refusal(&self) -> String {
        Source::scan(&self.options()).err().unwrap().to_string()
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

pub fn pack(source: &Source) -> Vec<u8> {
    let mut archive = Vec::new();
    assert_eq!(source.pack(&mut archive).unwrap(), archive.len() as u64);
    archive
}

pub fn file(site: &Site<'static>, path: impl AsRef<[u8]>) -> File<'static> {
    match site.find(path.as_ref()) {
        Some(Entry::File(file)) => file,
        _ => panic!("no file {}", path.as_ref().escape_ascii()),
    }
}

pub fn body(site: &Site<'static>, path: impl AsRef<[u8]>) -> &'static [u8] {
    file(site, path).identity().body()
}

pub fn field(site: &Site<'static>, path: &str, name: &str) -> &'static str {
    str::from_utf8(file(site, path).identity().field(name).unwrap()).unwrap()
}

pub struct Served(Router);

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub status: u16,
    fields: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Served {
    pub fn new(source: &Source, words: &[&str]) -> Self {
        let mut settings = Settings::default();
        for word in words {
            settings.set_word(word).unwrap();
        }
        Self(Router::new(Site::open(pack(source).leak()).unwrap(), &settings).unwrap())
    }

    pub fn get(&self, target: &str) -> Reply {
        self.ask("GET", target, &[])
    }

    pub fn ask(&self, method: &str, target: &str, fields: &[&str]) -> Reply {
        let fields: Vec<httparse::Header<'_>> = (fields.iter())
            .map(|field| field.split_once(": ").unwrap())
            .map(|(name, value)| httparse::Header {
                name,
                value: value.as_bytes(),
            })
            .collect();
        let request = Request {
            method: Method::of(method),
            target: target.as_bytes(),
            fields: Fields::new(&fields),
        };
        let scratch = &mut Scratch::default();
        let response = self
            .0
            .route(&request, Date::parse(NOW.as_bytes()).unwrap(), scratch);
        let (own, body) = match response.body {
            Body::Stored(stored) => (FieldList::of(&stored), stored.body()),
            Body::Static(bytes) => (FieldList::default(), bytes),
            Body::None | Body::Composed(_) => Default::default(),
        };
        let text = |bytes: &[u8]| String::from_utf8(bytes.into()).unwrap();
        let fields = response.fields.iter().chain(own.iter());
        Reply {
            status: response.status.code().parse().unwrap(),
            fields: fields
                .map(|(name, value)| (text(name), text(value)))
                .collect(),
            body: body.into(),
        }
    }
}

impl Reply {
    /// The values of all fields of this name, joined by `|`.
    pub fn field(&self, name: &str) -> String {
        let found = self.fields.iter().filter(|field| field.0 == name);
        found.map(|field| &*field.1).collect::<Vec<_>>().join("|")
    }

    /// The status, and then the location or the body, unless that is the server's own page.
    pub fn summary(&self) -> String {
        let body = String::from_utf8_lossy(&self.body);
        let body = if body.starts_with("<!doctype") {
            ""
        } else {
            &body
        };
        format!("{} {}{body}", self.status, self.field("Location"))
            .trim()
            .into()
    }
}

/// Each case is a target, a space, and the summary of its reply.
#[track_caller]
pub fn check(served: &Served, cases: &[&str]) {
    for case in cases {
        let (target, expected) = case.split_once(' ').unwrap();
        assert_eq!(served.get(target).summary(), expected, "{target}");
    }
}
