//! Small parsers for the values of fields.

/// The members of a comma-separated list, trimmed, without the empty ones.
pub fn members(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(|&byte| byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|member| !member.is_empty())
}

/// Reads digits and nothing else. A number too large to hold becomes the largest.
pub fn decimal(digits: &[u8]) -> Option<u64> {
    let append = |value: u64, &digit: &u8| -> Option<u64> {
        let digit: u32 = char::from(digit).to_digit(10)?;
        Some(value.saturating_mul(10).saturating_add(digit.into()))
    };
    (digits.iter().try_fold(0, append)).filter(|_| !digits.is_empty())
}

/// What comes before and after the first `separator`, if there is one.
#[inline]
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let place: usize = bytes.iter().position(|&byte| byte == separator)?;
    Some((&bytes[..place], &bytes[place + 1..]))
}

/// What follows `prefix`, which is compared without regard to case.
pub fn after_prefix<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest): (&[u8], &[u8]) = bytes.split_at_checked(prefix.len())?;
    start
        .eq_ignore_ascii_case(prefix.as_bytes())
        .then_some(rest)
}
