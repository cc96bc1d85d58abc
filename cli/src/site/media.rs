//! Media types, and the charset that may be claimed for a file.

/// Types that `mime_guess` lacks, or has in a form that browsers no longer expect.
const NEWER: &[(&str, &str)] = &[
    ("cjs", "text/javascript"),
    ("cmfa", "audio/mp4"),
    ("cmfv", "video/mp4"),
    ("cur", "image/x-icon"),
    ("ipynb", "application/x-ipynb+json"),
    ("ktx2", "image/ktx2"),
    ("m3u8", "application/vnd.apple.mpegurl"),
    ("m4a", "audio/mp4"),
    ("m4s", "video/iso.segment"),
    ("m4v", "video/mp4"),
    ("map", "application/json"),
    ("md", "text/markdown"),
    ("mjs", "text/javascript"),
    ("mobileconfig", "application/x-apple-aspen-config"),
    ("obj", "model/obj"),
    ("otf", "font/otf"),
    ("rpm", "application/x-rpm"),
    ("rst", "text/plain"),
    ("stl", "model/stl"),
    ("topojson", "application/json"),
    ("ts", "video/mp2t"),
    ("usdz", "model/vnd.usdz+zip"),
    ("vcf", "text/vcard"),
    ("woff", "font/woff"),
    ("zst", "application/zstd"),
];

/// Files that a standard names with no extension. Their readers insist on the type.
const WELL_KNOWN: [(&str, &str); 9] = [
    (
        "/.well-known/apple-app-site-association",
        "application/json",
    ),
    ("/.well-known/atproto-did", "text/plain"),
    ("/.well-known/host-meta", "application/xrd+xml"),
    ("/.well-known/matrix/client", "application/json"),
    ("/.well-known/matrix/server", "application/json"),
    ("/.well-known/openid-configuration", "application/json"),
    ("/.well-known/webauthn", "application/json"),
    ("/.well-known/webfinger", "application/jrd+json"),
    ("/apple-app-site-association", "application/json"),
];

/// The media type that `path` implies. Its extension may be in any case.
pub fn media_type(path: &[u8]) -> &'static str {
    let extension: String = extension(path);
    (WELL_KNOWN
        .iter()
        .find(|(known, _)| path.ends_with(known.as_bytes())))
    .or_else(|| NEWER.iter().find(|(known, _)| *known == extension))
    .map(|(_, media_type)| *media_type)
    .or_else(|| mime_guess::from_ext(&extension).first_raw())
    .unwrap_or("application/octet-stream")
}

fn extension(path: &[u8]) -> String {
    let name: &[u8] = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    let name: String = String::from_utf8_lossy(name).to_ascii_lowercase();
    name.rsplit_once('.')
        .map_or("", |(_, extension)| extension)
        .into()
}

/// The content coding that a file has as it is: an `.svgz` is an SVG in gzip, if it is what it says.
pub fn own_coding(path: &[u8], content: Option<&[u8]>) -> Option<&'static str> {
    let is_gzip: bool = content.is_none_or(|content| content.starts_with(&[0x1F, 0x8B]));
    (is_gzip && extension(path) == "svgz").then_some("gzip")
}

pub fn is_html(content_type: &str) -> bool {
    let media_type: &str = content_type.split(';').next().unwrap_or_default().trim();
    ["text/html", "application/xhtml+xml"]
        .iter()
        .any(|html| html.eq_ignore_ascii_case(media_type))
}

/// Whether files of this type usually shrink; the rest are not worth the time to try.
pub fn is_compressible(media_type: &str) -> bool {
    const ENDINGS: [&str; 9] = [
        "json",
        "xml",
        "script",
        "/wasm",
        "/ttf",
        "/otf",
        "/bmp",
        "/x-icon",
        "fontobject",
    ];
    media_type.starts_with("text/") || ENDINGS.iter().any(|ending| media_type.ends_with(ending))
}

/// The value of `Content-Type` for a file that holds `content`.
///
/// A charset in the header overrides the file's own, so UTF-8 is claimed only when the content
/// shows it. ASCII shows nothing: ISO-2022-JP and much UTF-16 use only those bytes.
pub fn content_type(media_type: &str, content: &[u8]) -> String {
    let is_utf8 = media_type.starts_with("text/")
        && !content.is_ascii()
        && str::from_utf8(content).is_ok_and(|text| !text.contains('\0'))
        && !declares_other_charset(media_type, content);
    let parameter: &str = if is_utf8 { "; charset=utf-8" } else { "" };
    format!("{media_type}{parameter}")
}

/// Browsers look for a declaration in the first 1,024 bytes.
fn declares_other_charset(media_type: &str, content: &[u8]) -> bool {
    let start: String = String::from_utf8_lossy(&content[..content.len().min(1024)]).to_lowercase();
    let declared: Option<&str> = match media_type {
        "text/html" => meta_charset(&start),
        "text/css" => start.strip_prefix("@charset"),
        "text/xml" => (start.strip_prefix("<?xml"))
            .and_then(|rest| Some(rest.split('>').next()?.split_once("encoding")?.1)),
        _ => None,
    };
    declared.is_some_and(|rest| {
        let name: &str =
            rest.trim_start_matches(|found: char| found.is_whitespace() || "=\"'".contains(found));
        !name.is_empty() && !name.starts_with("utf-8") && !name.starts_with("utf8")
    })
}

/// What follows `charset` in the first `<meta>` that declares one. That of a `<script>` is not the page's.
fn meta_charset(html: &str) -> Option<&str> {
    let mut pieces = html.split("<!--");
    let first: Option<&str> = pieces.next();
    let uncommented = first
        .into_iter()
        .chain(pieces.filter_map(|piece| Some(piece.split_once("-->")?.1)));
    let mut tags = uncommented.flat_map(|piece| piece.split("<meta").skip(1));
    tags.find_map(|tag| {
        let tag: &str = tag.split('>').next()?;
        let (before, after): (&str, &str) = tag.split_once("charset")?;
        let is_quoted = before.matches('"').count() % 2 == 1;
        (after.trim_start().starts_with('=') && (!is_quoted || tag.contains("http-equiv")))
            .then_some(after)
    })
}
