//! Small parsers for the values of fields.

/// The members of a comma-separated list, trimmed, without the empty ones.
pub fn members(mut list: &[u8]) -> impl Iterator<Item = &[u8]> {
    core::iter::from_fn(move || take_member(&mut list))
}

#[inline(never)]
fn take_member<'a>(list: &mut &'a [u8]) -> Option<&'a [u8]> {
    while !list.is_empty() {
        let member: &[u8];
        (member, *list) = split_once(list, b',').unwrap_or((list, b""));
        if let member @ [_, ..] = member.trim_ascii() {
            return Some(member);
        }
    }
    None
}

/// Reads digits and nothing else. A number too large to hold becomes the largest.
#[inline(never)]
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
#[inline(never)]
pub fn after_prefix<'a>(bytes: &'a [u8], prefix: &str) -> Option<&'a [u8]> {
    let (start, rest): (&[u8], &[u8]) = bytes.split_at_checked(prefix.len())?;
    start
        .eq_ignore_ascii_case(prefix.as_bytes())
        .then_some(rest)
}
