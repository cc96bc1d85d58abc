//! The Cache-Control of responses for which `_headers` gives none.

use crate::message::{FieldBuffer, FieldList};
use eyot_format::settings::Settings;
use eyot_format::site::File;

pub const CACHE_CONTROL: &str = "Cache-Control";

/// Each is one field, or none.
pub struct Caching {
    /// For files that are not HTML, and then for those that are.
    files: [FieldBuffer; 2],
    fallback: FieldBuffer,
    error_page: FieldBuffer,
}

impl Caching {
    pub fn new(settings: &Settings) -> Self {
        let configured: Option<&[u8]> = settings.http_cache_control.as_deref().map(str::as_bytes);
        let is_in_common_fields: bool = (settings.http_header.iter())
            .any(|field| find(field.as_bytes(), b"cache-control:") == Some(0));
        // A page's name outlives a deployment, so a browser must ask whether it has changed.
        let revalidate: Option<&[u8]> = (!is_in_common_fields).then_some(b"no-cache");
        // The fallback page stands at paths that a later deployment may give files of their own.
        let mutable: Option<&[u8]> = configured.filter(|value| find(value, b"immutable").is_none());
        Self {
            files: [field(configured), field(configured.or(revalidate))],
            fallback: field(mutable.or(revalidate)),
            error_page: field(revalidate.filter(|_| configured.is_none())),
        }
    }

    #[inline]
    pub fn of_file(&self, file: &File<'_>) -> FieldList<'_> {
        self.files[usize::from(file.is_html())].list()
    }

    pub fn of_fallback(&self) -> FieldList<'_> {
        self.fallback.list()
    }

    pub fn of_error_page(&self) -> FieldList<'_> {
        self.error_page.list()
    }
}

#[cold]
fn field(value: Option<&[u8]>) -> FieldBuffer {
    let mut field = FieldBuffer::default();
    if let Some(value) = value {
        field.add(CACHE_CONTROL, value);
    }
    field
}

/// Where `word` is in `text`, in any case.
#[cold]
fn find(text: &[u8], word: &[u8]) -> Option<usize> {
    (text.windows(word.len())).position(|window| window.eq_ignore_ascii_case(word))
}
