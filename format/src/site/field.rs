//! The header fields that settings and rules may not add to the prepared ones.

/// Whether the server writes the field `name` itself, so that a second one would contradict it or
/// break the framing.
pub fn is_reserved_field(name: &str) -> bool {
    "Accept-Ranges Connection Content-Encoding Content-Length Content-Range Content-Type Date ETag \
     Last-Modified Location Server Transfer-Encoding"
        .split(' ')
        .any(|reserved| reserved.eq_ignore_ascii_case(name))
}
