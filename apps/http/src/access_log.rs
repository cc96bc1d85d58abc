//! The access log, in the combined format of Apache and nginx, or as JSON.

use crate::buffer::Buffer;
use crate::message::{Fields, Name, Status};
use crate::services::Log;
use core::net::IpAddr;
use eyot_format::site::Date;

/// The most of a text from the client that is logged.
const MAX_TEXT: usize = 512;

/// What is logged of one request and its response.
pub struct LogEntry<'a> {
    pub client: IpAddr,
    pub time: Date,
    pub request_line: &'a [u8],
    pub fields: &'a Fields<'a>,
    pub status: Status,
    pub body_length: usize,
}

pub struct AccessLog {
    is_json: bool,
    line: Buffer,
    /// The time of the last entry, and its text.
    time: Option<Date>,
    time_text: Buffer,
}

impl AccessLog {
    pub fn new(is_json: bool) -> Self {
        Self {
            is_json,
            line: Buffer::default(),
            time: None,
            time_text: Buffer::default(),
        }
    }

    pub fn write(&mut self, entry: &LogEntry<'_>, log: &mut impl Log) {
        if self.time.replace(entry.time) != Some(entry.time) {
            self.time_text.clear();
            match self.is_json {
                true => (self.time_text).print(format_args!("{}", entry.time.rfc_3339_form())),
                false => (self.time_text).print(format_args!("{}", entry.time.log_form())),
            }
        }
        self.line.clear();
        match self.is_json {
            true => self.json(entry),
            false => self.combined(entry),
        }
        log.log(self.line.text());
    }

    fn combined(&mut self, entry: &LogEntry<'_>) {
        self.line.print(format_args!("{} - - [", entry.client));
        self.line.push(self.time_text.text());
        self.line.push("]");
        self.quote(entry.request_line);
        (self.line).print(format_args!(
            " {} {}",
            entry.status.code(),
            entry.body_length
        ));
        self.quote(entry.fields.only(Name::Referer).unwrap_or_default());
        self.quote(entry.fields.only(Name::UserAgent).unwrap_or_default());
    }

    /// A client's text can neither end its field nor reach the terminal as a control sequence.
    fn quote(&mut self, text: &[u8]) {
        let text: &[u8] = match text.len() {
            0 => b"-",
            length => &text[..length.min(MAX_TEXT)],
        };
        self.line.push(" \"");
        self.line.push_escaped(text, "\\x", is_safe);
        self.line.push("\"");
    }

    fn json(&mut self, entry: &LogEntry<'_>) {
        self.line.push(r#"{"time":""#);
        self.line.push(self.time_text.text());
        self.line.print(format_args!(
            r#"","client":"{}","status":{},"bytes":{}"#,
            entry.client,
            entry.status.code(),
            entry.body_length
        ));
        let mut words =
            (entry.request_line.split(|&byte| byte == b' ')).filter(|word| !word.is_empty());
        for name in ["method", "target", "protocol"] {
            self.member(name, words.next());
        }
        for (name, field) in [
            ("host", Name::Host),
            ("referer", Name::Referer),
            ("user_agent", Name::UserAgent),
        ] {
            self.member(name, entry.fields.only(field));
        }
        self.line.push("}");
    }

    /// RFC 8259 §7. The line is all ASCII, and bytes that are not UTF-8 become U+FFFD.
    fn member(&mut self, name: &str, text: Option<&[u8]>) {
        self.line.print(format_args!(r#","{name}":"#));
        let Some(text) = text else {
            return self.line.push("null");
        };
        self.line.push("\"");
        for chunk in text[..text.len().min(MAX_TEXT)].utf8_chunks() {
            let replacement: Option<u16> = chunk.invalid().first().map(|_| 0xFFFD);
            for unit in chunk.valid().encode_utf16().chain(replacement) {
                match u8::try_from(unit) {
                    Ok(byte) if is_safe(byte) => self.line.push([byte]),
                    _ => self.line.print(format_args!("\\u{unit:04x}")),
                }
            }
        }
        self.line.push("\"");
    }
}

/// Whether `byte` may stand for itself between quotes.
fn is_safe(byte: u8) -> bool {
    matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\')
}
