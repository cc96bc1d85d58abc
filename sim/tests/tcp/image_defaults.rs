//! Every script runs a second time, with the defaults of an image.

use crate::prelude::*;
use std::process::Command;

#[test]
fn every_script_passes_with_an_images_defaults() {
    if std::env::var_os(IMAGE_DEFAULTS).is_some() {
        let Setup {
            config, options, ..
        } = setup();
        assert!(config.tcp.pacing && config.tcp.sharing && options.no_delay);
        Peer::established().expect_after(seconds(60), ack(1).seq(0));
        return;
    }
    let output = Command::new(std::env::current_exe().unwrap())
        .arg("--quiet")
        .env(IMAGE_DEFAULTS, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "with {IMAGE_DEFAULTS}=1:{report}");
}
