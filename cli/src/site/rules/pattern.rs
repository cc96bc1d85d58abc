//! The path that a rule is for, with its `*` and `:name`.

use super::text::Problem;
use eyot_format::site::rules::{MAX_CAPTURES, MAX_DEPTH, Pattern};
use percent_encoding::percent_decode_str;

/// The name of what `*` matches.
const SPLAT: &str = "splat";

/// A pattern, and the name of each of its wildcards.
pub struct NamedPattern {
    pub pattern: Pattern,
    pub names: Vec<String>,
}

impl NamedPattern {
    pub fn parse(text: &str) -> Result<Self, Problem> {
        check_form(text)?;
        let mut parsed = Self {
            pattern: Pattern {
                literals: vec![Vec::new()],
                has_splat: false,
            },
            names: Vec::new(),
        };
        // To those who know globs, these spell any depth, as one `*` does here.
        let text: String = text.replace("**/*", "*").replace("**", "*");
        let segments: Vec<&str> = text.split('/').filter(|part| !part.is_empty()).collect();
        for segment in &segments {
            parsed.add_literal("/");
            parsed.add_segment(segment)?;
        }
        if text.ends_with('/') {
            parsed.add_literal("/");
        }
        if parsed.names.len() > MAX_CAPTURES
            || (!parsed.names.is_empty() && segments.len() >= MAX_DEPTH)
        {
            return Err(Problem::Unsupported(format!(
                "a path may have {MAX_CAPTURES} wildcards, in fewer than {MAX_DEPTH} segments"
            )));
        }
        Ok(parsed)
    }

    /// A placeholder starts its segment, so `/wiki/Special:Search` has none.
    fn add_segment(&mut self, segment: &str) -> Result<(), Problem> {
        let (before, name, after): (&str, &str, &str) =
            match (placeholder(segment), segment.split_once('*')) {
                (Some((name, after)), _) => ("", name, after),
                (None, Some((before, after))) => (before, SPLAT, after),
                (None, None) => {
                    self.add_literal(segment);
                    return Ok(());
                }
            };
        if after.contains('*') || placeholders(after).next().is_some() {
            let cause: String = format!("`{segment}` has two wildcards in one segment");
            return Err(Problem::Unsupported(cause));
        }
        if name != SPLAT && self.capture(name).is_some() {
            return Err(Problem::Mistake(format!(
                "`:{name}` is in the path twice; rename one"
            )));
        }
        self.add_literal(before);
        self.names.push(name.into());
        self.pattern.has_splat = segment.contains('*');
        self.pattern.literals.push(Vec::new());
        self.add_literal(after);
        Ok(())
    }

    fn add_literal(&mut self, text: &str) {
        let last: &mut Vec<u8> = self
            .pattern
            .literals
            .last_mut()
            .expect("there is always one");
        last.extend(percent_decode_str(text));
    }

    /// The number of the wildcard that is called `name`.
    pub fn capture(&self, name: &str) -> Option<u8> {
        let number: usize = self.names.iter().rposition(|known| known == name)?;
        Some(number as u8)
    }
}

fn check_form(text: &str) -> Result<(), Problem> {
    if is_url(text) {
        let cause: &str =
            "a rule cannot name the request's host; give that host a folder with --site";
        Err(Problem::Unsupported(cause.into()))
    } else if !text.starts_with('/') {
        Err(Problem::Mistake(format!(
            "the path `{text}` must start with a slash"
        )))
    } else if text.contains(['?', '#']) {
        Err(Problem::Unsupported(
            "a rule cannot depend on a query or a fragment".into(),
        ))
    } else {
        Ok(())
    }
}

/// The same pattern with or without a final slash, whichever it lacks. Netlify matches both.
pub fn other_slash_form(pattern: &Pattern) -> Option<Pattern> {
    let mut other: Pattern = pattern.clone();
    let last: &mut Vec<u8> = other.literals.last_mut()?;
    if last.pop_if(|byte| *byte == b'/').is_none() {
        last.push(b'/');
    }
    (!pattern.has_splat && !other.literals[0].is_empty()).then_some(other)
}

/// If `text` starts with `:name`: the name, and what follows it.
pub fn placeholder(text: &str) -> Option<(&str, &str)> {
    let rest: &str = text.strip_prefix(':')?;
    let after: &str =
        rest.trim_start_matches(|found: char| found.is_ascii_alphanumeric() || found == '_');
    let name: &str = &rest[..rest.len() - after.len()];
    name.starts_with(|first: char| first.is_ascii_alphabetic())
        .then_some((name, after))
}

/// The name of each `:name` in `text`.
pub fn placeholders(text: &str) -> impl Iterator<Item = &str> {
    (text.match_indices(':')).filter_map(|(start, _)| Some(placeholder(&text[start..])?.0))
}

/// Whether `text` starts with a scheme and two slashes.
pub fn is_url(text: &str) -> bool {
    let is_scheme_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
    (text.split_once("://"))
        .is_some_and(|(scheme, _)| !scheme.is_empty() && scheme.bytes().all(is_scheme_byte))
}
