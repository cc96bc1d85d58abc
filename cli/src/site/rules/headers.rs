//! `_headers`: a path on one line, and its fields on those that follow.

use super::pattern::{self, NamedPattern};
use super::text::{self, Line, Problem, RuleFile};
use anyhow::Result;
use eyot_format::site::is_reserved_field;
use eyot_format::site::rules::{Action, Directive, Pattern, RuleSpec, Scope};
use std::cmp::Reverse;

pub const CONTENT_ENCODING: &str = "Content-Encoding";
pub const CONTENT_TYPE: &str = "Content-Type";
const SET_COOKIE: &str = "Set-Cookie";

/// Lists to which each matching rule adds. Of any other field, one rule's value is sent.
const CUMULATIVE: [&str; 8] = [
    "Access-Control-Allow-Headers",
    "Access-Control-Allow-Methods",
    "Access-Control-Expose-Headers",
    "Link",
    "Server-Timing",
    SET_COOKIE,
    "Vary",
    "X-Robots-Tag",
];
/// The most that the fields under one path may hold.
const MAX_RULE_BYTES: usize = 32 << 10;

struct Field {
    name: String,
    /// `None` for `! Name`, which removes it.
    value: Option<String>,
}

/// A path and its fields.
struct Block {
    line: usize,
    /// `None` if the block is passed over.
    source: Option<NamedPattern>,
    fields: Vec<Field>,
}

/// The rules, each with its line, from the most specific path to the least.
pub fn parse(file: &mut RuleFile<'_>, lines: &[Line]) -> Result<Vec<(usize, RuleSpec)>> {
    let mut blocks: Vec<Block> = Vec::new();
    for line in lines {
        if line.text.starts_with('/') || pattern::is_url(&line.text) {
            blocks.push(Block {
                line: line.number,
                source: file.check(line.number, parse_path(&line.text))?,
                fields: Vec::new(),
            });
            continue;
        }
        let outcome = Field::parse(&line.text).and_then(|field| match blocks.last_mut() {
            Some(block) => block.add(field),
            None => Err(Problem::Mistake(
                "a field comes before any path; start with one, such as /*".into(),
            )),
        });
        file.check(line.number, outcome)?;
    }
    let literal_length =
        |pattern: &Pattern| -> usize { pattern.literals.iter().map(Vec::len).sum() };
    blocks.sort_by_key(|block| {
        let source: Option<&NamedPattern> = block.source.as_ref();
        let specificity =
            source.map(|source| (source.names.is_empty(), literal_length(&source.pattern)));
        Reverse((specificity, block.line))
    });
    Ok(blocks.iter().flat_map(Block::compile).collect())
}

fn parse_path(line: &str) -> Result<NamedPattern, Problem> {
    match text::words(line)[..] {
        [path] => text::check_characters(path).and_then(|()| NamedPattern::parse(path)),
        _ => Err(Problem::Mistake(
            "a path must be alone on its line, with a space written as %20".into(),
        )),
    }
}

impl Block {
    fn add(&mut self, field: Field) -> Result<(), Problem> {
        let mut names = pattern::placeholders(field.value.as_deref().unwrap_or_default());
        if let Some(source) = &self.source
            && let Some(name) = names.find(|name| source.capture(name).is_some())
        {
            return Err(Problem::Unsupported(format!(
                "a field cannot hold `:{name}`"
            )));
        }
        drop(names);
        let earlier: Option<&mut String> = (self.fields.iter_mut())
            .filter(|earlier| earlier.name == field.name && field.name != SET_COOKIE)
            .find_map(|earlier| earlier.value.as_mut());
        match (earlier, &field.value) {
            (Some(earlier), Some(value)) if earlier == value => {}
            (Some(_), Some(_)) if field.name == CONTENT_TYPE => {
                return Err(Problem::Mistake(format!(
                    "the path has a second {CONTENT_TYPE}; remove one"
                )));
            }
            (Some(earlier), Some(value)) => *earlier += &format!(", {value}"),
            _ => self.fields.push(field),
        }
        match self.body().len() {
            ..=MAX_RULE_BYTES => Ok(()),
            _ => Err(Problem::Mistake(format!(
                "the fields of one path pass their limit, {MAX_RULE_BYTES} bytes"
            ))),
        }
    }

    fn body(&self) -> Vec<u8> {
        let mut body: Vec<u8> = Vec::new();
        for field in &self.fields {
            field.directive().encode(&mut body);
        }
        body
    }

    fn compile(&self) -> Vec<(usize, RuleSpec)> {
        let Some(NamedPattern { pattern, .. }) = &self.source else {
            return Vec::new();
        };
        let rule = |pattern: Pattern| RuleSpec {
            pattern,
            status: 0,
            is_forced: false,
            is_fallback: false,
            body: self.body(),
        };
        let patterns = [Some(pattern.clone()), pattern::other_slash_form(pattern)];
        (patterns.into_iter().flatten())
            .map(|pattern| (self.line, rule(pattern)))
            .collect()
    }
}

impl Field {
    fn parse(line: &str) -> Result<Self, Problem> {
        text::check_characters(line)?;
        let (name, value): (&str, Option<&str>) = match (
            line.strip_prefix('!'),
            line.split_once(':'),
        ) {
            (Some(name), _) => (name.trim(), None),
            (None, Some((name, value))) => (name.trim(), Some(value.trim())),
            (None, None) => {
                let cause: &str =
                    "this is neither a path, which starts with a slash, nor a field, `Name: value`";
                return Err(Problem::Mistake(cause.into()));
            }
        };
        let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_name_byte) {
            return Err(Problem::Mistake(format!(
                "`{name}` cannot be the name of a field"
            )));
        }
        let field = Self {
            name: title_case(name),
            value: value.map(String::from),
        };
        field.check().map(|()| field)
    }

    fn check(&self) -> Result<(), Problem> {
        match (&*self.name, self.value.as_deref()) {
            // Netlify takes this as a password. To send it, or to pass over it, would publish the pages.
            ("Basic-Auth", Some(_)) => Err(Problem::Mistake(
                "Eyot cannot ask for a password, so anyone could read these pages; remove them or Basic-Auth".into(),
            )),
            (name @ (CONTENT_TYPE | CONTENT_ENCODING), Some("")) => Err(Problem::Mistake(format!("{name} has no value"))),
            (CONTENT_TYPE | CONTENT_ENCODING, _) => Ok(()),
            (name, _) if is_reserved_field(name) => Err(Problem::Unsupported(format!("the server writes {name} itself"))),
            _ => Ok(()),
        }
    }

    fn directive(&self) -> Directive<'_> {
        Directive {
            action: match self.value {
                None => Action::Remove,
                Some(_) if CUMULATIVE.contains(&&*self.name) => Action::Add,
                Some(_) => Action::Set,
            },
            scope: self.scope(),
            name: self.name.as_bytes(),
            value: self.value.as_deref().unwrap_or_default().as_bytes(),
        }
    }

    /// What describes a file, or lets a cache keep it, must not go on a page that stands in for it.
    fn scope(&self) -> Scope {
        let value: String = self
            .value
            .as_deref()
            .unwrap_or_default()
            .to_ascii_lowercase();
        let directives = || value.split(',').map(str::trim);
        let is_lifetime =
            |directive: &str| directive.contains("age=") && !directive.ends_with("=0");
        let allows_reuse: bool = directives()
            .any(|directive| directive == "immutable" || is_lifetime(directive))
            || !directives()
                .any(|directive| matches!(directive, "no-store" | "no-cache" | "max-age=0"));
        match &*self.name {
            CONTENT_ENCODING => Scope::Packer,
            CONTENT_TYPE | "Content-Disposition" | "Expires" | "Surrogate-Control" => Scope::File,
            name if name.ends_with("Cache-Control") && allows_reuse => Scope::File,
            _ => Scope::Any,
        }
    }
}

/// `X-Frame-Options`, in whichever case it was typed.
fn title_case(name: &str) -> String {
    let word = |word: &str| -> String {
        let mut word: String = word.to_ascii_lowercase();
        let capitals: usize = match &*word {
            "cdn" | "dns" | "ua" | "www" | "xss" => word.len(),
            _ => word.len().min(1),
        };
        word[..capitals].make_ascii_uppercase();
        word
    };
    name.split('-').map(word).collect::<Vec<String>>().join("-")
}
