//! Any text as a command line, as packed settings, and as the value of each key.

#![no_main]

use eyot_format::settings::{Error, KEYS, Settings, encode};
use std::hint::black_box;

fn explain(result: Result<(), Error>) {
    black_box(result.map_err(|error| error.to_string())).ok();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, text)) = input.split_first() else {
        return;
    };
    let text: &str = &String::from_utf8_lossy(text);
    explain(Settings::default().apply_command_line(text, |_| {}));
    explain(Settings::default().apply_packed(text));

    let key: &str = KEYS[usize::from(choice) % KEYS.len()].name;
    let (mut direct, mut packed): (Settings, Settings) = Default::default();
    let result: Result<(), Error> = direct.set(key, text);
    assert_eq!(
        result.is_ok(),
        packed.apply_packed(&encode(key, text)).is_ok()
    );
    assert_eq!(direct, packed, "packing changes no value");
    explain(result);
});
