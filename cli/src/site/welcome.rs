//! The site that is built into the command.

use super::listing::{Content, Listing, SourceFile};

const FILES: [(&str, &[u8]); 4] = [
    ("/404.html", include_bytes!("welcome/404.html")),
    ("/icon.svg", include_bytes!("welcome/icon.svg")),
    ("/index.html", include_bytes!("welcome/index.html")),
    ("/welcome.css", include_bytes!("welcome/welcome.css")),
];

pub fn listing() -> Listing {
    // Given an old date, a browser would go on showing this page in place of the user's own.
    let file = |(path, content): (&str, &'static [u8])| {
        SourceFile::new(
            path.into(),
            Content::BuiltIn(content),
            content.len() as u64,
            None,
        )
    };
    Listing {
        files: FILES.map(file).into(),
        folders: vec![Vec::new()],
        ..Listing::default()
    }
}
