//! Routing by itself, as another protocol would use it.

use crate::site::{settings, site};
use eyot_format::site::Date;
use eyot_http::{Body, FieldList, Fields, Method, Request, Router, Scratch, Status};
use httparse::Header;

fn names(fields: FieldList<'_>) -> Vec<&str> {
    let names = fields.iter().map(|(name, _)| str::from_utf8(name).unwrap());
    names.collect()
}

#[test]
fn a_response_is_a_status_fields_and_a_body() {
    let router = Router::new(site(false), &settings(&["http.cache_control=private"])).unwrap();
    let now = Date::from_unix(u64::MAX);
    let scratch = &mut Scratch::default();
    let request = |fields| Request {
        method: Method::Get,
        target: b"/digits",
        fields: Fields::new(fields),
    };

    let whole = router.route(&request(&[]), now, scratch);
    let Body::Stored(stored) = whole.body else {
        panic!("the file is not sent from the archive");
    };
    assert_eq!(
        (whole.status, stored.body()),
        (Status::Ok, &b"0123456789"[..])
    );
    assert!(
        whole
            .fields
            .iter()
            .eq([(&b"Cache-Control"[..], &b"private"[..])])
    );
    assert!(names(FieldList::of(&stored)).contains(&"Content-Type"));

    let (name, value) = ("range", &b"bytes=0-0,2-2"[..]);
    let parts = router.route(&request(&[Header { name, value }]), now, scratch);
    assert_eq!(parts.status, Status::PartialContent);
    assert!(matches!(parts.body, Body::Composed(_)));
    assert!(!names(parts.fields).contains(&"Content-Length"));
}
