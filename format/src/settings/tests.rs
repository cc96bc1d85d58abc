use super::*;
use core::time::Duration;

fn packed(text: &str) -> Settings {
    let mut settings = Settings::default();
    settings.apply_packed(text).unwrap();
    settings
}

fn complaint(text: &str) -> String {
    Settings::default()
        .apply_packed(text)
        .unwrap_err()
        .to_string()
}

fn fixed(address: &str, prefix: u8) -> Ipv4Setting {
    let address = address.parse().unwrap();
    Ipv4Setting::Static { address, prefix }
}

#[test]
fn writing_out_a_default_changes_nothing() {
    for key in KEYS {
        assert_eq!(packed(&encode(key.name, key.default)), Settings::default());
    }
}

#[test]
fn a_wrong_value_names_its_key_on_one_line_and_changes_nothing() {
    for key in KEYS {
        let mut settings = Settings::default();
        let message = settings.set(key.name, "a\nb").unwrap_err().to_string();
        assert!(message.contains(&format!("`{}`", key.name)), "{message}");
        assert!(message.ends_with(key.expects) && !message.contains('\n'));
        assert_eq!(settings, Settings::default());
    }
}

#[test]
fn values_out_of_range_are_refused() {
    let words = "port=0 port=65536 port=-1 mtu=575 mtu=9001 tcp.keepalive_probes=1 tcp.dscp=64 \
        tcp.ttl=0 tcp.rto_min=0 tcp.rto_min=61s tcp.keepalive_interval=0s tcp.send_buffer=1 \
        tcp.ecn= ip=192.0.2.2 ip=192.0.2.2/33 ip=224.0.0.1/24 ip=192.0.2.2/255.0.255.0 ip=::1 \
        ip=2001:db8::2/64 ip=192.0.2.2::nowhere: ip=::::::bootp ip6=ff02::1/64 \
        ip6=2001:db8::2/129 ip6=192.0.2.2 gateway=0.0.0.0 http.header=NoColon \
        http.header=content-length:1 http.header=a(b:c";
    for word in words.split(' ') {
        assert!(complaint(word).contains("cannot be"), "{word}");
    }
}

#[test]
fn sizes_are_read_as_people_type_them() {
    for text in [
        "64m", "64M", "64MiB", "64 mb", " 65536k ", "0.0625G", "67108864",
    ] {
        assert_eq!(parse_size(text), Some(64 << 20), "{text}");
    }
    for text in [
        "",
        "m",
        ".",
        "1.2.3m",
        "-1",
        "64x",
        "1m1k",
        "1 2",
        "99999999999t",
    ] {
        assert_eq!(parse_size(text), None, "{text}");
    }
}

#[test]
fn durations_are_read_as_people_type_them() {
    for text in [
        "90",
        "90s",
        "1.5min",
        "1m30s",
        "1 min 30 SEC",
        "90000ms",
        ".025h",
    ] {
        assert_eq!(
            parse_duration(text),
            Some(Duration::from_secs(90)),
            "{text}"
        );
    }
    for text in [
        "",
        "s",
        "1m30",
        "1 2",
        "-1s",
        "5 parsecs",
        "1e3",
        "999999999999d",
    ] {
        assert_eq!(parse_duration(text), None, "{text}");
    }
}

#[test]
fn switches_are_read_as_people_type_them() {
    for (on, off) in [("on", "off"), ("TRUE", "False"), ("yes", "no"), ("1", "0")] {
        let settings = packed(&format!("tcp.edo={on} tcp.ecn={off} tcp.keepalive={off}"));
        assert!(settings.tcp_edo && !settings.tcp_ecn && settings.tcp_keepalive.is_none());
    }
}

#[test]
fn trusted_balancers_are_addresses_or_prefixes() {
    let list = r#"http.proxy_protocol="192.0.2.0/24, 192.0.2.9 2001:db8::/32,::1""#;
    let expected = [
        ("192.0.2.0", 24),
        ("192.0.2.9", 32),
        ("2001:db8::", 32),
        ("::1", 128),
    ];
    assert_eq!(
        packed(list).http_proxy_protocol,
        expected.map(|(address, length)| (address.parse().unwrap(), length))
    );
    assert_eq!(
        packed(&format!("{list} http.proxy_protocol=off")),
        Settings::default()
    );
    for value in ["on", "192.0.2.0/33", "192.0.2/24", "::1/"] {
        assert!(complaint(&format!("http.proxy_protocol={value}")).contains("cannot be"));
    }
}

#[test]
fn the_access_log_is_off_or_on_or_json() {
    let log = |text| {
        let settings = packed(text);
        (settings.http_access_log, settings.http_access_log_json)
    };
    assert_eq!(log("http.access_log=JSON"), (true, true));
    assert_eq!(
        log("http.access_log=json http.access_log=yes"),
        (true, false)
    );
    assert_eq!(
        log("http.access_log=json http.access_log=off"),
        (false, false)
    );
}

#[test]
fn the_linux_form_of_ip_gives_address_mask_and_gateway() {
    let settings = packed("ip=192.0.2.2::192.0.2.1:255.255.255.252:guest:eth0:off");
    assert_eq!(settings.ip, fixed("192.0.2.2", 30));
    assert_eq!(settings.gateway, "192.0.2.1".parse().ok());
    assert_eq!(packed("ip=192.0.2.2:::").ip, fixed("192.0.2.2", 24));
    assert_eq!(packed("ip=off ip=:::::eth0:dhcp").ip, Ipv4Setting::Dhcp);
    assert_eq!(packed("ip=::::::none").ip, Ipv4Setting::Off);
}

#[test]
fn an_unknown_key_gets_the_nearest_one() {
    for (typed, meant) in [
        ("prot", "port"),
        ("keepalive", "tcp.keepalive"),
        ("tcp.keepalive-probes", "tcp.keepalive_probes"),
        ("metrics_port", "metrics.port"),
        ("ipv6", "ip6"),
        ("MTU", "mtu"),
    ] {
        let expected = format!("unknown setting `{typed}`; the nearest is `{meant}`");
        assert_eq!(complaint(&format!("{typed}=1")), expected);
    }
}

#[test]
fn the_command_line_overrides_and_passes_over_words_for_linux() {
    let mut settings = packed("port=81 mtu=1400");
    let mut unknown = Vec::new();
    let line = "console=ttyS0 reboot=k pci=off root=/dev/vda ro i8042.noaux 8250.nr_uarts=0 \
        ipv6.disable=1 virtio_mmio.device=4K@0xd0000000:5 port=82 hugepages=4";
    settings
        .apply_command_line(line, |word| unknown.push(word.to_owned()))
        .unwrap();
    assert_eq!(settings, packed("port=82 mtu=1400"));
    assert_eq!(unknown, ["hugepages=4"]);
}

#[test]
fn a_slip_on_the_command_line_is_an_error() {
    for line in [
        "prot=80",
        "tcp.fast=on",
        "metrics_port=9100",
        "port",
        "port=x",
        "log=\"a",
    ] {
        assert!(
            Settings::default()
                .apply_command_line(line, |_| {})
                .is_err(),
            "{line}"
        );
    }
}

#[test]
fn headers_add_up_until_they_are_removed() {
    let text = r#"http.header="A:  one two" "http.header=B:3""#;
    assert_eq!(packed(text).http_header, ["A: one two", "B: 3"]);
    assert!(
        packed(&format!("{text} http.header=none"))
            .http_header
            .is_empty()
    );
}

/// Strings made of the pieces that mean something to the parser.
fn scraps() -> impl Iterator<Item = String> {
    let pieces = [
        " ",
        "\"",
        "\\",
        "=",
        ":",
        "/",
        ".",
        "\n",
        "é",
        "µs",
        "9",
        "0",
        "18446744073709551615",
        "m",
        "off",
        "192.0.2.2",
        "::",
        "ip",
        "port",
    ];
    let mut state = 1_u64;
    let mut next = move || {
        state = state
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (state >> 33) as usize
    };
    (0..2000).map(move |_| {
        (0..next() % 8)
            .map(|_| pieces[next() % pieces.len()])
            .collect()
    })
}

#[test]
fn any_value_survives_encoding() {
    for value in scraps() {
        let settings = packed(&format!("app.x=old {} port=9", encode("app.x", &value)));
        assert_eq!((settings.app("x"), settings.port), (Some(&*value), Some(9)));
    }
}

#[test]
fn any_text_gives_a_value_or_a_one_line_error() {
    for text in scraps() {
        let mut settings = Settings::default();
        let mut outcomes: Vec<_> = KEYS
            .iter()
            .map(|key| settings.set(key.name, &text))
            .collect();
        outcomes.push(settings.apply_command_line(&text, |_| {}));
        for error in outcomes.into_iter().filter_map(Result::err) {
            assert!(!error.to_string().contains('\n'), "{text:?}");
        }
    }
}
