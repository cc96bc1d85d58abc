//! The extended archive: attributes, rules and named sites.

use eyot_format::site::rules::{Action, Directive, Pattern, Piece, RuleKind, RuleSpec, Scope};
use eyot_format::site::{Attributes, Description, Entry, File, Record, Sink, Site, Writer};
use fastrand::Rng;
use std::convert::Infallible;

/// Written by [`sample`] when the extension was new. It must open for ever: never replace it.
const EXTENDED: &[u8] = include_bytes!("fixtures/format-1-extended.site");

/// `:` is a placeholder, and `*` a splat.
fn rule(pattern: &str, status: u16, pieces: &[Piece<'_>]) -> RuleSpec {
    let mut body = Vec::new();
    pieces.iter().for_each(|piece| piece.encode(&mut body));
    RuleSpec {
        pattern: Pattern {
            literals: pattern.split([':', '*']).map(Vec::from).collect(),
            has_splat: pattern.contains('*'),
        },
        status,
        is_forced: pattern == "/folder/old",
        is_fallback: pattern == "/app/*",
        body,
    }
}

fn header_rule(pattern: &str, lines: &[(Action, Scope, &str, &str)]) -> RuleSpec {
    let mut rule = rule(pattern, 0, &[]);
    for &(action, scope, name, value) in lines {
        let (name, value) = (name.as_bytes(), value.as_bytes());
        Directive {
            action,
            scope,
            name,
            value,
        }
        .encode(&mut rule.body);
    }
    rule
}

fn store<S: Sink<Error = Infallible>>(
    writer: &mut Writer<S>,
    body: &str,
    attributes: Attributes<'_>,
) -> Record {
    let mut record = Record::new(None);
    let Ok(()) = writer.begin(
        &mut record,
        &Description::new("text/html", body.len() as u64, 1),
    );
    let Ok(()) = writer.write(body.as_bytes());
    let Ok(()) = writer.describe(&mut record, &attributes);
    record
}

fn sample() -> Vec<u8> {
    use {Action::*, Piece::*};
    let mut archive = Vec::new();
    let Ok(mut writer) = Writer::extended(&mut archive);
    let page = Attributes {
        is_html: true,
        ..Attributes::default()
    };
    let home = store(&mut writer, "home", page);
    writer.add_folder(b"", Some(&home));
    writer.add_file(b"/index.html", &home);
    writer.add_file(b"/folder/404.html", &home);
    writer.add_folder(b"/folder", None);
    let attributes = Attributes {
        is_html: false,
        has_cache_control: true,
        has_forced_rule: true,
        extra_fields: b"Cache-Control: immutable\r\n",
    };
    let old = store(&mut writer, "old", attributes);
    writer.add_file(b"/folder/old", &old);
    writer.add_rules(
        RuleKind::Redirect,
        &[
            rule("/folder/old", 410, &[Text(b"/")]),
            rule(
                "/go/:/*.x",
                308,
                &[
                    Text(b"/"),
                    Capture(1),
                    Text(b"?a="),
                    QueryCapture(0),
                    Query(b'&'),
                ],
            ),
            rule("/go*", 302, &[Text(b"/"), Capture(0), Query(b'?')]),
            rule("/app/*", 200, &[Text(b"/index.html")]),
            rule("/v1/*", 200, &[Text(b"/"), Capture(0)]),
        ],
    );
    writer.add_rules(
        RuleKind::Header,
        &[
            header_rule(
                "/folder/*",
                &[
                    (Set, Scope::File, "Cache-Control", "immutable"),
                    (Remove, Scope::Any, "Link", ""),
                ],
            ),
            header_rule(
                "/*",
                &[
                    (Add, Scope::Any, "Link", "</>"),
                    (Set, Scope::Packer, "Content-Encoding", "br"),
                ],
            ),
        ],
    );

    let start = writer.position();
    let Ok(mut inner) = Writer::extended(&mut writer);
    let blog = store(&mut inner, "blog", page);
    inner.add_folder(b"", Some(&blog));
    let Ok(length) = inner.finish();
    writer.add_named_site("blog.example", start..start + length);
    let Ok(_) = writer.finish();
    archive
}

fn file<'a>(site: &Site<'a>, path: &str) -> File<'a> {
    match site.find(path.as_bytes()) {
        Some(Entry::File(file)) => file,
        _ => panic!("{path} is gone"),
    }
}

#[test]
fn the_extension_is_what_is_written() {
    assert_eq!(sample(), EXTENDED);
}

#[test]
fn its_files_and_named_sites_open() {
    let site = Site::open(EXTENDED).unwrap();
    let (home, old) = (file(&site, "/"), file(&site, "/folder/old"));
    assert!(home.identity().body() == b"home" && home.is_html() && !home.has_rules());
    assert!(!old.is_html() && old.has_cache_control() && old.has_forced_rule());
    assert_eq!(old.extra_fields(), b"Cache-Control: immutable\r\n");
    assert!(matches!(site.find(b"/folder/"), Some(Entry::NoIndex)));
    assert!(site.find(b"/app/").or(site.find(b"")).is_none());

    let [(name, blog)] = site.named_sites().collect::<Vec<_>>()[..] else {
        panic!("there is one named site");
    };
    assert_eq!(
        (name, file(&blog, "/").identity().body()),
        (&b"blog.example"[..], &b"blog"[..])
    );
    assert!(blog.rules(RuleKind::Redirect).is_none());
}

#[test]
fn its_rules_open() {
    use Piece::*;
    let site = Site::open(EXTENDED).unwrap();
    let redirects = site.rules(RuleKind::Redirect).unwrap();
    let (rule, captures) = redirects.first(b"/go/a/b/c.x").unwrap();
    assert_eq!(
        (rule.status(), &captures[..2]),
        (308, &[&b"a"[..], b"b/c"][..])
    );
    assert!(Piece::all_of(&rule).eq([
        Text(b"/"),
        Capture(1),
        Text(b"?a="),
        QueryCapture(0),
        Query(b'&')
    ]));
    assert!(redirects.first(b"/folder/old").unwrap().0.is_forced());
    assert!(redirects.first(b"/app/a").unwrap().0.is_fallback());

    let mut found = Vec::new();
    let headers = site.rules(RuleKind::Header).unwrap();
    headers.each_directive(&[b"/folder/a"], &mut Vec::new(), &mut |line| {
        found.push(format!(
            "{:?} {:?} {}",
            line.action,
            line.scope,
            line.name.escape_ascii()
        ));
    });
    assert_eq!(
        found,
        [
            "Set Packer Content-Encoding",
            "Set File Cache-Control",
            "Remove Any Link"
        ]
    );
}

#[test]
fn an_archive_of_the_first_release_has_no_rules() {
    let site = Site::open(include_bytes!("fixtures/format-1.site")).unwrap();
    assert!(
        site.rules(RuleKind::Redirect)
            .or(site.rules(RuleKind::Header))
            .is_none()
    );
    assert!(site.named_sites().next().is_none());
    let home = file(&site, "/");
    assert!(!home.is_html() && !home.has_rules() && home.extra_fields().is_empty());
}

/// Tries every length for each wildcard.
fn model_matches(pattern: &[u8], path: &[u8]) -> bool {
    match pattern.split_first() {
        None => path.is_empty(),
        Some((b'*', rest)) => (0..=path.len()).any(|end| model_matches(rest, &path[end..])),
        Some((b':', rest)) => (1..=path.len())
            .any(|end| !path[..end].contains(&b'/') && model_matches(rest, &path[end..])),
        Some((byte, rest)) => path.first() == Some(byte) && model_matches(rest, &path[1..]),
    }
}

#[test]
fn the_first_match_agrees_with_trying_each_rule_in_turn() {
    let mut matched = 0;
    for seed in 0..200 {
        let random = &mut Rng::with_seed(seed);
        let mut path = |segments: &[&str], ends: &[&str]| -> String {
            let start: String = (0..random.usize(0..3))
                .map(|_| *random.choice(segments).unwrap())
                .collect();
            start + random.choice(ends).unwrap()
        };
        let patterns: Vec<String> = (0..10)
            .map(|_| {
                path(
                    &["/a", "/b", "/:", "/:b", "/a:"],
                    &["/", "/a", "/:", "/*", "/a*", "/*b", "/*/a"],
                )
            })
            .collect();
        let rules: Vec<RuleSpec> = (0..)
            .zip(&patterns)
            .map(|(number, pattern)| rule(pattern, number, &[]))
            .collect();
        let mut archive = Vec::new();
        let Ok(mut writer) = Writer::extended(&mut archive);
        writer.add_rules(RuleKind::Redirect, &rules);
        let Ok(_) = writer.finish();
        let rules = Site::open(&archive)
            .unwrap()
            .rules(RuleKind::Redirect)
            .unwrap();
        for _ in 0..50 {
            let path = path(&["/a", "/b", "/ab", "/a/b"], &["/", "/a", "/b", "/abb"]);
            let expected = (patterns.iter())
                .position(|pattern| model_matches(pattern.as_bytes(), path.as_bytes()));
            let found = rules
                .first(path.as_bytes())
                .map(|(rule, _)| rule.status().into());
            assert_eq!(found, expected, "{path} in {patterns:?}");
            matched += usize::from(found.is_some());
        }
    }
    assert!((2000..9000).contains(&matched), "{matched}");
}
