//! What a release has written must open for ever. Add to these samples, and never change them.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::Duration;

use eyot_format::site::{Entry, Site};

use super::disk::Disk;
use crate::app::{App, AppOptions};
use crate::elf::Image;
use crate::file::{path_of, unnamed};
use crate::settings::CheckedSettings;

/// A kernel that only halts, packed with a site and with every setting, at its bounds.
const FORMAT_1: &[u8] = include_bytes!("../../tests/fixtures/format-1.elf");

fn file_with(bytes: &[u8]) -> fs::File {
    let file = unnamed(&std::env::temp_dir()).unwrap();
    file.write_all_at(bytes, 0).unwrap();
    file
}

fn open(file: &fs::File) -> anyhow::Result<App> {
    let name: PathBuf = path_of(file);
    let (site, settings) = (Default::default(), CheckedSettings::default());
    AppOptions {
        program: Default::default(),
        tls: Default::default(),
        name,
        site,
        settings,
    }
    .resolve()
}

#[test]
fn an_image_of_format_1_can_be_packed_again_whole() {
    let again = file_with(&[]);
    open(&file_with(FORMAT_1))
        .unwrap()
        .write_elf(&again)
        .unwrap();

    let settings = open(&again).unwrap().settings.values;
    assert_eq!(settings.port, Some(65535));
    assert_eq!(settings.stop_timeout, Duration::from_secs(5400));
    assert_eq!(settings.tcp_send_buffer, Some(3 << 19));
    assert_eq!(settings.http_header, [r#"X-Note: a "b" \ c"#]);
    assert_eq!(settings.app("greeting"), Some("good day"));

    let range = Image::read(&again).unwrap().site;
    let bytes = fs::read(path_of(&again)).unwrap();
    let site = Site::open(&bytes[range.start as usize..range.end as usize]).unwrap();
    let home = "<p>home</p>\n".repeat(40);
    for (path, contents) in [("/", home.as_str()), ("/notes/a.txt", "a note\n")] {
        let Some(Entry::File(file)) = site.find(path.as_bytes()) else {
            panic!("{path} is gone");
        };
        assert_eq!(file.identity().body(), contents.as_bytes());
    }
}

#[test]
fn an_image_from_a_later_release_is_refused_as_such() {
    let mut later = FORMAT_1.to_vec();
    let payload = later.windows(8).position(|bytes| bytes == b"EYOTLOAD");
    later[payload.unwrap() + 8] = 0xFF;
    let error = open(&file_with(&later)).err().unwrap();
    assert!(error.to_string().contains("a newer eyot"), "{error}");
}

#[test]
fn a_raw_disk_of_the_first_release_is_recognized() {
    let mut sector = [0; 512];
    sector[440..444].copy_from_slice(b"EYOT");
    sector[458..462].copy_from_slice(&70_000_u32.to_le_bytes());
    sector[510..].copy_from_slice(&[0x55, 0xAA]);
    let disk = Disk::identify(&file_with(&sector)).unwrap();
    assert_eq!((disk.format, disk.size), ("raw", 70_000 * 512));
}
