use std::io::{Read, Write};

use eyot_tests::*;

use super::faults::FAILURE;
use super::probe::{ask, guest};

const MIB: u64 = 1 << 20;

fn heap_in_use() -> u64 {
    let page = get((GUEST4, 9100), "/metrics").text();
    let value = page
        .lines()
        .find_map(|line| line.strip_prefix("eyot_heap_used_bytes "));
    value.unwrap().parse().unwrap()
}

#[test]
fn nearly_all_memory_goes_to_the_heap_from_8_mib_to_16_gib() {
    let network = require!(Network::new());
    for (machine, size) in [
        ("pc", 8),
        ("microvm", 128),
        ("microvm", 16_384),
        ("q35", 16_384),
    ] {
        let _vm = guest(&network, machine)
            .set("metrics.port=9100")
            .memory(&format!("{size}M"))
            .boot();
        let used = heap_in_use();
        let [heap, taken, highest] = ask("fill");
        let memory = size * MIB;
        assert!(
            heap < memory && heap > memory - memory / 256 - 3 * MIB,
            "{machine}: {heap}"
        );
        assert!(
            taken <= heap && taken + used > heap - MIB,
            "{machine}: {taken} and {used} of {heap}"
        );
        assert_eq!(highest > 1 << 32, size > 4096);
        assert!(
            ask::<3>("fill")[1] > taken - MIB / 4,
            "{machine} kept memory"
        );
    }
}

#[test]
fn memory_that_small_blocks_held_serves_a_large_one() {
    let network = require!(Network::new());
    let _vm = guest(&network, "microvm").memory("128M").boot();
    assert_eq!(ask("churn"), [110_400_000]);
}

#[test]
fn eight_mebibytes_serve_64_connections() {
    let network = require!(Network::new());
    let site = Scratch::new();
    let page = pattern(40_000);
    site.write("page", &page);
    let image = Image::http(site.path());
    for machine in ["microvm", "q35"] {
        let vm = Vm::new(&image).machine(machine).memory("8M");
        let _vm = vm.tap(network.tap()).set(STATIC4).boot();
        let mut streams: Vec<_> = (0..64).map(|_| connect((GUEST4, 80))).collect();
        for stream in &mut streams {
            let request = b"GET /page HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
            stream.write_all(request).unwrap();
        }
        for stream in &mut streams {
            let mut reply = Vec::new();
            stream.read_to_end(&mut reply).unwrap();
            assert!(reply.starts_with(b"HTTP/1.1 200") && reply.ends_with(&page));
        }
    }
}

#[test]
fn too_little_memory_gets_advice_that_works() {
    let network = require!(Network::new());
    let site = Scratch::new();
    let file = pattern(20 << 20);
    site.write("file.zip", &file);
    let (small, large) = (Image::welcome(), Image::http(site.path()));
    for (image, machine, size) in [
        (&small, "microvm", "3M"),
        (&large, "microvm", "16M"),
        (&large, "pc", "22M"),
    ] {
        let vm = |size| {
            Vm::new(image)
                .machine(machine)
                .memory(size)
                .tap(network.tap())
                .set(STATIC4)
        };
        let short = vm(size).start();
        assert_eq!(short.wait_exit().code(), FAILURE);
        let line = short.wait_for("eyot: error: too little memory");
        let advised = line.split_once("(-m ").unwrap().1.trim_end_matches(')');
        let _enough = vm(advised).boot();
        let reply = get((GUEST4, 80), "/file.zip");
        assert_eq!(reply.body == file, image.path() == large.path());
    }
}
