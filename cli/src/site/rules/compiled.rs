//! A site's rules, and what they say of each of its files.

use super::headers::{self, CONTENT_ENCODING, CONTENT_TYPE};
use super::redirects;
use super::text::{self, Line, Problem, RuleFile};
use anyhow::{Context, Result, ensure};
use eyot_format::site::rules::{Action, RuleKind, RuleSpec, Rules};
use eyot_format::site::{Sink, Site, Writer};
use std::collections::HashMap;
use std::fs;
use std::path::Path;

/// The most rules in one file.
const MAX_RULES: usize = 100_000;
/// The most rules whose first wildcard is in one folder. A request there tries each of them.
const MAX_RULES_IN_FOLDER: usize = 500;
const MAX_FILE_BYTES: u64 = 32 << 20;

#[derive(Default)]
pub struct SiteRules {
    redirects: Vec<RuleSpec>,
    headers: Vec<RuleSpec>,
    /// An archive of the rules alone, so that the packer matches them just as the server does.
    archive: Vec<u8>,
}

/// What the rules say of one file.
#[derive(Default)]
pub struct FileRules {
    pub content_type: Option<String>,
    pub content_encoding: Option<String>,
    /// The lines of any other fields.
    pub fields: Vec<u8>,
    pub has_cache_control: bool,
    pub has_forced_rule: bool,
}

impl SiteRules {
    /// The files that hold rules, by their paths in the site.
    pub const FILES: [&str; 2] = ["/_redirects", "/_headers"];

    /// Reads those of [`Self::FILES`] that the site has. `exists` says whether a path leads to a file.
    pub fn read(
        [redirects, headers]: [Option<&Path>; 2],
        exists: &dyn Fn(&[u8]) -> bool,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let mut rules = Self {
            redirects: read_file(redirects, notes, &|file, lines| {
                redirects::parse(file, lines, exists)
            })?,
            headers: read_file(headers, notes, &headers::parse)?,
            archive: Vec::new(),
        };
        let mut archive: Vec<u8> = Vec::new();
        let Ok(mut writer) = Writer::extended(&mut archive);
        rules.add_to(&mut writer);
        let Ok(_) = writer.finish();
        rules.archive = archive;
        Ok(rules)
    }

    pub fn is_empty(&self) -> bool {
        self.redirects.is_empty() && self.headers.is_empty()
    }

    /// Whether a rule of `_redirects` matches `path`.
    pub fn redirects(&self, path: &[u8]) -> bool {
        (self.of_kind(RuleKind::Redirect)).is_some_and(|rules| rules.first(path).is_some())
    }

    fn of_kind(&self, kind: RuleKind) -> Option<Rules<'_>> {
        Site::open(&self.archive).ok()?.rules(kind)
    }

    pub fn add_to<S: Sink>(&self, writer: &mut Writer<S>) {
        writer.add_rules(RuleKind::Redirect, &self.redirects);
        writer.add_rules(RuleKind::Header, &self.headers);
    }

    /// For the file that is found by each of `paths`.
    pub fn of_file(&self, paths: &[Vec<u8>]) -> FileRules {
        let mut found = FileRules::default();
        let paths: Vec<&[u8]> = paths.iter().map(Vec::as_slice).collect();
        if let Some(rules) = self.of_kind(RuleKind::Redirect) {
            let mut first_rules = paths.iter().filter_map(|path| rules.first(path));
            found.has_forced_rule = first_rules.any(|(rule, _)| rule.is_forced());
        }
        if let Some(rules) = self.of_kind(RuleKind::Header) {
            rules.each_directive(&paths, &mut Vec::new(), &mut |directive| {
                let [name, value] = [directive.name, directive.value].map(String::from_utf8_lossy);
                found.has_cache_control |= name == "Cache-Control";
                match &*name {
                    _ if directive.action == Action::Remove => {}
                    CONTENT_TYPE => found.content_type = Some(value.into()),
                    CONTENT_ENCODING => found.content_encoding = Some(value.into()),
                    _ => found.fields.extend(format!("{name}: {value}\r\n").bytes()),
                }
            });
        }
        found
    }
}

type Parser<'a> = dyn Fn(&mut RuleFile<'_>, &[Line]) -> Result<Vec<(usize, RuleSpec)>> + 'a;

fn read_file(
    path: Option<&Path>,
    notes: &mut Vec<String>,
    parse: &Parser<'_>,
) -> Result<Vec<RuleSpec>> {
    let Some(path) = path else {
        return Ok(Vec::new());
    };
    let cannot_read = || -> String { format!("cannot read {path:?}") };
    ensure!(
        fs::metadata(path).with_context(cannot_read)?.len() <= MAX_FILE_BYTES,
        "{path:?} is larger than {} MiB, the limit of a file of rules",
        MAX_FILE_BYTES >> 20
    );
    let lines: Vec<Line> = text::lines(&fs::read(path).with_context(cannot_read)?);
    let mut file = RuleFile { path, notes };
    let rules: Vec<(usize, RuleSpec)> = parse(&mut file, &lines)?;
    check_limits(&mut file, &rules)?;
    Ok(rules.into_iter().map(|(_, rule)| rule).collect())
}

/// A line counts once, though it may give a rule for its path with a final slash and one without.
fn check_limits(file: &mut RuleFile<'_>, rules: &[(usize, RuleSpec)]) -> Result<()> {
    let mut written: Vec<&(usize, RuleSpec)> = rules.iter().collect();
    written.dedup_by_key(|(line, _)| *line);
    written.sort_by_key(|(line, _)| *line);
    let mut counts: HashMap<&[u8], usize> = HashMap::new();
    for (total, (line, rule)) in (1..).zip(written) {
        let count: &mut usize = counts.entry(rule.pattern.key()).or_default();
        *count += 1;
        let cause: String = if total > MAX_RULES {
            format!("the file has more than {MAX_RULES} rules, the limit")
        } else if *count > MAX_RULES_IN_FOLDER {
            let folder = String::from_utf8_lossy(rule.pattern.key());
            format!(
                "more than {MAX_RULES_IN_FOLDER} rules have their first wildcard in {folder}, the limit"
            )
        } else {
            continue;
        };
        file.check::<()>(*line, Err(Problem::Mistake(cause)))?;
    }
    Ok(())
}
