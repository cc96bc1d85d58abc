//! Values that are one of a few words.

pub(super) const ON: &str = "on true yes enabled 1";
pub(super) const OFF: &str = "off false no none disabled 0";

/// Whether `text` is one of the space-separated `spellings`, in any case.
pub(super) fn is_any(text: &str, spellings: &str) -> bool {
    spellings
        .split(' ')
        .any(|spelling| spelling.eq_ignore_ascii_case(text))
}

pub(super) fn parse_switch(text: &str) -> Option<bool> {
    choose(text, &[(ON, true), (OFF, false)])
}

pub(super) fn choose<T: Copy>(text: &str, choices: &[(&str, T)]) -> Option<T> {
    let (_, choice) = choices
        .iter()
        .find(|(spellings, _)| is_any(text, spellings))?;
    Some(*choice)
}
