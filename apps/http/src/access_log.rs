//! The access log, in the combined format of Apache and nginx.

use crate::buffer::Buffer;
use crate::message::{Fields, Name, Status};
use crate::services::Log;
use core::net::IpAddr;
use eyot_format::site::Date;

/// The most of a request line, referrer or user agent that is logged.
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

#[derive(Default)]
pub struct AccessLog {
    line: Buffer,
    /// The time of the last entry, and its text.
    time: Option<Date>,
    time_text: Buffer,
}

impl AccessLog {
    pub fn write(&mut self, entry: &LogEntry<'_>, log: &mut impl Log) {
        if self.time.replace(entry.time) != Some(entry.time) {
            self.time_text.clear();
            (self.time_text).print(format_args!("{}", entry.time.log_form()));
        }
        self.line.clear();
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
        log.log(self.line.text());
    }

    /// A client's text can neither end its field nor reach the terminal as a control sequence.
    fn quote(&mut self, text: &[u8]) {
        let is_safe = |byte: u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
        let text: &[u8] = match text.len() {
            0 => b"-",
            length => &text[..length.min(MAX_TEXT)],
        };
        self.line.push(" \"");
        self.line.push_escaped(text, "\\x", is_safe);
        self.line.push("\"");
    }
}
