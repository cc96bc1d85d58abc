//! `_redirects`: on each line a path, a target, and perhaps a status.

use super::pattern::{self, NamedPattern};
use super::text::{self, Line, Problem, RuleFile};
use anyhow::Result;
use eyot_format::site::rules::{Pattern, Piece, RuleSpec};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use std::collections::HashSet;

const DEFAULT_STATUS: u16 = 301;
const REDIRECTS: [u16; 5] = [301, 302, 303, 307, 308];
/// Those that send a page of the site.
const REWRITES: [u16; 6] = [200, 403, 404, 410, 451, 503];
/// What may not stand for itself in a URL.
const UNSAFE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\');

/// A line's words, sorted out.
struct Redirect<'a> {
    source: NamedPattern,
    /// Empty for an error with the server's own page.
    target: &'a str,
    status: u16,
    is_forced: bool,
}

/// The rules in order, each with its line. `exists` says whether a path leads to a file.
pub fn parse(
    file: &mut RuleFile<'_>,
    lines: &[Line],
    exists: &dyn Fn(&[u8]) -> bool,
) -> Result<Vec<(usize, RuleSpec)>> {
    let mut parsed: Vec<(usize, Redirect<'_>, RuleSpec)> = Vec::new();
    for line in lines {
        let outcome = Redirect::parse(&line.text).and_then(|redirect| {
            let rule: RuleSpec = redirect.compile(exists)?;
            Ok((line.number, redirect, rule))
        });
        parsed.extend(file.check(line.number, outcome)?);
    }
    // Cloudflare tells `/a` from `/a/`, so a file from there may have a rule for each.
    let written: HashSet<&Pattern> = parsed.iter().map(|(_, _, rule)| &rule.pattern).collect();
    let mut rules: Vec<(usize, RuleSpec)> = Vec::new();
    for (line, redirect, rule) in &parsed {
        rules.push((*line, rule.clone()));
        let other: Option<Pattern> =
            pattern::other_slash_form(&rule.pattern).or_else(|| folder_of_splat(&rule.pattern));
        if let Some(pattern) =
            other.filter(|other| !written.contains(other) && !redirect.loops(other))
        {
            rules.push((
                *line,
                RuleSpec {
                    pattern,
                    ..rule.clone()
                },
            ));
        }
    }
    Ok(rules)
}

/// `/news` for `/news/*`, which Netlify matches with an empty splat.
fn folder_of_splat(pattern: &Pattern) -> Option<Pattern> {
    let mut literals: Vec<Vec<u8>> = pattern.literals.clone();
    literals.pop_if(|last| pattern.has_splat && last.is_empty())?;
    literals.last_mut()?.pop_if(|byte| *byte == b'/')?;
    (!literals[0].is_empty()).then_some(Pattern {
        literals,
        has_splat: false,
    })
}

impl<'a> Redirect<'a> {
    fn parse(line: &'a str) -> Result<Self, Problem> {
        let words: Vec<&str> = text::words(line);
        text::check_characters(&words.join(" "))?;
        let is_condition = |word: &&str| -> bool { word.contains('=') && !is_target(word) };
        let (conditions, rest): (Vec<&str>, Vec<&str>) =
            words[1..].iter().copied().partition(is_condition);
        check_conditions(&conditions)?;
        let source = NamedPattern::parse(words[0])?;
        let (target, (status, is_forced)): (&str, (u16, bool)) = match rest[..] {
            [target] if is_target(target) => (target, (DEFAULT_STATUS, false)),
            [target, status] if is_target(target) => (target, parse_status(status)?),
            [status] if status.starts_with(['4', '5']) && status.len() <= 4 => {
                ("", parse_status(status)?)
            }
            _ => return Err(Problem::Mistake(describe_mistake(&rest))),
        };
        Ok(Self {
            source,
            target,
            status,
            is_forced,
        })
    }

    fn compile(&self, exists: &dyn Fn(&[u8]) -> bool) -> Result<RuleSpec, Problem> {
        let mut body: Vec<u8> = Vec::new();
        let has_captures: bool =
            pattern::placeholders(self.path()).any(|name| self.source.capture(name).is_some());
        if REDIRECTS.contains(&self.status) {
            self.check_redirect()?;
            self.encode_location(&mut body)?;
        } else {
            self.check_rewrite(has_captures || exists(&decoded(self.path())))?;
            self.encode(self.path(), Piece::Capture, &mut body)?;
        }
        Ok(RuleSpec {
            pattern: self.source.pattern.clone(),
            status: self.status,
            is_forced: self.is_forced,
            is_fallback: !self.source.names.is_empty() && !has_captures,
            body,
        })
    }

    fn check_redirect(&self) -> Result<(), Problem> {
        let authority: Option<&str> = (self.target.split_once("//"))
            .filter(|_| !is_local(self.target))
            .and_then(|(_, rest)| rest.split(['/', '?', '#']).next());
        let mut names = pattern::placeholders(authority.unwrap_or_default());
        let cause: &str = if names.any(|name| self.source.capture(name).is_some()) {
            "a request may not choose the host that it is sent to"
        } else if self.loops(&self.source.pattern) {
            "it redirects a path to itself"
        } else {
            return Ok(());
        };
        Err(Problem::Unsupported(cause.into()))
    }

    fn check_rewrite(&self, may_exist: bool) -> Result<(), Problem> {
        let target: &str = self.target;
        if !target.is_empty() && !is_local(target) {
            Err(Problem::Unsupported(format!(
                "Eyot cannot proxy to another host, {target}"
            )))
        } else if target.starts_with("/.netlify/") {
            Err(Problem::Unsupported(format!(
                "Eyot runs no functions, such as {target}"
            )))
        } else if self.status == 200 && !may_exist {
            Err(Problem::Mistake(format!(
                "the site has no file {target}; name one that it has"
            )))
        } else {
            Ok(())
        }
    }

    /// The target without its query or fragment.
    fn path(&self) -> &'a str {
        self.target.split(['?', '#']).next().unwrap_or_default()
    }

    /// Whether a request that `pattern` matches would be sent to its own path.
    fn loops(&self, pattern: &Pattern) -> bool {
        let mut spelt: Vec<u8> = pattern.literals[0].clone();
        for (name, literal) in self.source.names.iter().zip(&pattern.literals[1..]) {
            spelt.extend([b":", name.as_bytes(), literal].concat());
        }
        REDIRECTS.contains(&self.status) && spelt == decoded(self.path())
    }

    /// The request's query goes after the target's own, and before its fragment.
    fn encode_location(&self, body: &mut Vec<u8>) -> Result<(), Problem> {
        let rest: &str = &self.target[self.path().len()..];
        let (query, fragment): (&str, &str) = rest.split_at(rest.find('#').unwrap_or(rest.len()));
        self.encode(self.path(), Piece::Capture, body)?;
        self.encode(query, Piece::QueryCapture, body)?;
        Piece::Query(if query.is_empty() { b'?' } else { b'&' }).encode(body);
        self.encode(fragment, Piece::QueryCapture, body)
    }

    fn encode(
        &self,
        text: &str,
        capture: fn(u8) -> Piece<'static>,
        body: &mut Vec<u8>,
    ) -> Result<(), Problem> {
        let mut done: usize = 0;
        for (start, _) in text.match_indices(':') {
            let Some((name, after)) = pattern::placeholder(&text[start..]) else {
                continue;
            };
            if let Some(number) = self.source.capture(name) {
                self.encode_text(&text[done..start], body);
                capture(number).encode(body);
                done = text.len() - after.len();
            } else if text[..start].ends_with(['/', '=']) {
                let cause: String =
                    format!("the target has `:{name}`, and the path has nothing of that name");
                return Err(Problem::Mistake(cause));
            }
        }
        self.encode_text(&text[done..], body);
        Ok(())
    }

    fn encode_text(&self, text: &str, body: &mut Vec<u8>) {
        let bytes: Vec<u8> = match REDIRECTS.contains(&self.status) {
            true => utf8_percent_encode(text, UNSAFE).to_string().into(),
            false => decoded(text),
        };
        if !bytes.is_empty() {
            Piece::Text(&bytes).encode(body);
        }
    }
}

fn decoded(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

fn is_local(target: &str) -> bool {
    target.starts_with('/') && !target.starts_with("//")
}

fn is_target(word: &str) -> bool {
    ["/", "mailto:", "tel:"]
        .iter()
        .any(|start| word.starts_with(start))
        || pattern::is_url(word)
}

/// A status, and whether it is forced.
fn parse_status(word: &str) -> Result<(u16, bool), Problem> {
    let digits: &str = word.strip_suffix('!').unwrap_or(word);
    match digits.parse() {
        Ok(status) if REDIRECTS.contains(&status) || REWRITES.contains(&status) => {
            Ok((status, digits != word))
        }
        Ok(status @ (400..=431 | 500..=511)) => Err(Problem::Unsupported(format!(
            "Eyot does not send status {status}"
        ))),
        _ => Err(Problem::Mistake(format!(
            "`{word}` is not a status for a rule, such as 301, 302, 200 or 404!"
        ))),
    }
}

/// To pass over a rule that guards a path would publish what it guards.
fn check_conditions(conditions: &[&str]) -> Result<(), Problem> {
    let is_role = |word: &&&str| word.to_ascii_lowercase().starts_with("role=");
    match (conditions.iter().find(is_role), conditions.first()) {
        (Some(role), _) => Err(Problem::Mistake(format!(
            "Eyot cannot check `{role}`, so anyone could read these pages; remove them or the rule"
        ))),
        (None, Some(word)) => Err(Problem::Unsupported(format!(
            "a rule cannot depend on `{word}`"
        ))),
        (None, None) => Ok(()),
    }
}

/// What is wrong with the words that follow a path.
fn describe_mistake(words: &[&str]) -> String {
    match words {
        [first, _, extra, ..] if is_target(first) => {
            format!("`{extra}` is a word too many; write PATH TARGET [STATUS], and a space as %20")
        }
        [first, ..] if !first.starts_with(|first: char| first.is_ascii_digit()) => {
            format!("the target `{first}` must start with a slash or with https://")
        }
        _ => "the rule has no target; write PATH TARGET [STATUS]".into(),
    }
}
