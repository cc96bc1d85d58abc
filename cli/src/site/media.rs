//! Media types, and the charset that may be claimed for a file.

/// Types that have been registered or changed since `mime_guess` listed them.
const NEWER: [(&str, &str); 9] = [
    ("cjs", "text/javascript"),
    ("m3u8", "application/vnd.apple.mpegurl"),
    ("m4a", "audio/mp4"),
    ("map", "application/json"),
    ("mjs", "text/javascript"),
    ("otf", "font/otf"),
    // Compressed, so not an SVG as it stands.
    ("svgz", "application/gzip"),
    ("ts", "video/mp2t"),
    ("woff", "font/woff"),
];

/// The media type that the extension of `path` implies, in whichever case it is written.
pub fn media_type(path: &[u8]) -> &'static str {
    let name: &[u8] = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
    let name = String::from_utf8_lossy(name).to_ascii_lowercase();
    let extension: &str = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    (NEWER.iter().find(|(known, _)| *known == extension))
        .map(|(_, media_type)| *media_type)
        .or_else(|| mime_guess::from_ext(extension).first_raw())
        .unwrap_or("application/octet-stream")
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
    let keyword: &str = match media_type {
        "text/html" | "text/css" => "charset",
        "text/xml" => "encoding",
        _ => return false,
    };
    let start = String::from_utf8_lossy(&content[..content.len().min(1024)]).to_lowercase();
    start.split(keyword).skip(1).any(|rest| {
        let name: &str = rest.trim_start_matches([' ', '=', '"', '\'']);
        !name.starts_with("utf-8") && !name.starts_with("utf8")
    })
}
