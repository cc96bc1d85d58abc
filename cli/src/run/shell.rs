//! What `--dry-run` prints, for any VMM.

use std::ffi::OsString;

/// The command as a POSIX shell would take it.
pub fn command_line(program: &str, arguments: &[OsString]) -> Vec<u8> {
    let mut line: Vec<u8> = program.into();
    for word in arguments.iter().map(|argument| argument.as_encoded_bytes()) {
        line.push(b' ');
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_=+:,./@%".contains(byte);
        if !word.is_empty() && word.iter().all(is_plain) {
            line.extend(word);
        } else {
            let parts: Vec<&[u8]> = word.split(|&byte| byte == b'\'').collect();
            line.extend([b"'", &parts.join(&br"'\''"[..])[..], b"'"].concat());
        }
    }
    line.push(b'\n');
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn awkward_words_survive_the_shell() {
        let line = command_line(
            "qemu-system-x86_64",
            &["-append".into(), "it's $HOME".into(), "".into()],
        );
        assert_eq!(
            String::from_utf8(line).unwrap(),
            "qemu-system-x86_64 -append 'it'\\''s $HOME' ''\n"
        );
    }
}
