//! Prometheus's text format, version 0.0.4.

use alloc::string::{String, ToString};

pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) type Labels<'a> = [(&'a str, &'a str)];

/// The type of a metric.
#[derive(Clone, Copy)]
pub enum Kind {
    /// It only goes up.
    Counter,
    /// It may go either way.
    Gauge,
}

/// A page of metrics that is being written.
pub struct Exposition {
    text: String,
    /// The family that samples now belong to.
    name: &'static str,
}

impl Default for Exposition {
    /// The text starts at the largest size that a fragmented heap is sure to have, since doubling
    /// could overshoot it.
    fn default() -> Self {
        Self {
            text: String::with_capacity(16 << 10),
            name: "",
        }
    }
}

impl Exposition {
    /// Starts a metric.
    pub fn family(&mut self, name: &'static str, kind: Kind, help: &str) -> &mut Self {
        let kind: &str = match kind {
            Kind::Counter => " counter\n",
            Kind::Gauge => " gauge\n",
        };
        self.name = name;
        self.push(&["# HELP ", name, " "]);
        self.push_escaped(help, &['\\']);
        self.push(&["\n# TYPE ", name, kind]);
        self
    }

    /// Adds a series to the metric that was started last.
    pub fn sample(&mut self, labels: &Labels<'_>, value: u64) {
        self.push(&[self.name]);
        for (place, (label, text)) in labels.iter().enumerate() {
            self.push(&[if place == 0 { "{" } else { "," }, label, "=\""]);
            self.push_escaped(text, &['\\', '"']);
            self.push(&["\""]);
        }
        let end: &str = if labels.is_empty() { " " } else { "} " };
        self.push(&[end, &value.to_string(), "\n"]);
    }

    pub(super) fn finish(self) -> String {
        self.text
    }

    fn push(&mut self, pieces: &[&str]) {
        self.text.extend(pieces.iter().copied());
    }

    fn push_escaped(&mut self, text: &str, special: &[char]) {
        for character in text.chars() {
            if character == '\n' || special.contains(&character) {
                self.text.push('\\');
            }
            self.text
                .push(if character == '\n' { 'n' } else { character });
        }
    }
}

pub(super) fn is_name(name: &str) -> bool {
    name.bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        && name.starts_with(|first: char| !first.is_ascii_digit())
}
