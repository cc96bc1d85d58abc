//! Checks the header fields that settings add to the prepared ones.

/// Fields that the server writes itself; a second one would contradict it or break the framing.
const RESERVED: [&str; 12] = [
    "Accept-Ranges",
    "Connection",
    "Content-Encoding",
    "Content-Length",
    "Content-Range",
    "Content-Type",
    "Date",
    "ETag",
    "Last-Modified",
    "Location",
    "Server",
    "Transfer-Encoding",
];

/// Checks that `field` is `Name: value` and may be added to every reply; the error says why not.
pub fn check_field(field: &str) -> Result<(), &'static str> {
    let is_token = |name: &str| -> bool {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
        !name.is_empty() && name.bytes().all(allowed)
    };
    let (name, value): (&str, &str) = field
        .split_once(':')
        .filter(|(name, _)| is_token(name))
        .ok_or("expected a header field, such as \"X-Frame-Options: DENY\"")?;
    if RESERVED.iter().any(|own| own.eq_ignore_ascii_case(name)) {
        return Err("the server writes that header field itself");
    }
    check_field_value(value)
}

/// Checks that `value` may be a header field's value (RFC 9110 §5.5); the error says why not.
pub fn check_field_value(value: &str) -> Result<(), &'static str> {
    let is_control = |byte: u8| byte.is_ascii_control() && byte != b'\t';
    if value.bytes().any(is_control) {
        return Err("a header field cannot hold a line break or other control character");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_harmless_fields_pass() {
        assert!(check_field("Content-Security-Policy: default-src 'self'; img-src *").is_ok());
        assert!(check_field("X-Empty:").is_ok());
        for field in ["X", ": x", "X Y: z", "X: a\r\nY: b", "content-length: 1"] {
            assert!(check_field(field).is_err(), "{field:?}");
        }
    }
}
