//! The site that is built into the command.

use super::{Content, File, Source};

const FILES: [(&str, &[u8]); 4] = [
    ("/404.html", include_bytes!("welcome/404.html")),
    ("/icon.svg", include_bytes!("welcome/icon.svg")),
    ("/index.html", include_bytes!("welcome/index.html")),
    ("/welcome.css", include_bytes!("welcome/welcome.css")),
];

pub fn source() -> Source {
    let file = |(path, content): (&str, &'static [u8])| File {
        path: path.into(),
        content: Content::BuiltIn(content),
        length: content.len() as u64,
        // Given an old date, a browser would go on showing this page in place of the user's own.
        modified: None,
    };
    Source {
        files: FILES.map(file).into(),
        folders: vec![Vec::new()],
        notes: Vec::new(),
    }
}
