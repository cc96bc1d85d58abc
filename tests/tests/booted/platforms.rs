//! What deploy/ ships, the formats for other platforms, and the VMMs other than QEMU.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use eyot_tests::*;
use serde_json::Value;

use crate::command::serve;

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn shipped(name: &str) -> String {
    fs::read_to_string(workspace().join("deploy").join(name)).unwrap()
}

/// The path of every key, such as `/machine-config/vcpu_count`.
fn keys(value: &Value, path: &str) -> Vec<String> {
    match value {
        Value::Object(map) if !map.is_empty() => map
            .iter()
            .flat_map(|(key, value)| keys(value, &format!("{path}/{key}")))
            .collect(),
        Value::Array(items) => items.iter().flat_map(|item| keys(item, path)).collect(),
        _ => vec![path.to_owned()],
    }
}

/// `eyot run --vmm VMM --dry-run`, which leaves its files in `folder`.
fn dry_run(vmm: &str, folder: &Scratch) -> Command {
    let mut command = eyot();
    command.env("TMPDIR", folder.path()).current_dir(folder);
    command.args(["run", "--dry-run", "--vmm", vmm]);
    command
}

#[test]
fn the_shipped_firecracker_configuration_describes_a_vm_that_serves() {
    let _network = require!(Network::new());
    let (shipped, folder) = (json(&shipped("firecracker.json")), Scratch::new());
    let nic = &shipped["network-interfaces"][0];
    let (tap, mac) = (
        nic["host_dev_name"].as_str().unwrap(),
        nic["guest_mac"].as_str().unwrap(),
    );

    // Firecracker refuses a key that it does not know, and `kvm::` boots what `eyot run` writes.
    let line = run(dry_run("firecracker", &folder).args(["echo", "--tap", tap]));
    let written = json(&fs::read_to_string(line.split_whitespace().last().unwrap()).unwrap());
    assert_eq!(keys(&shipped, ""), keys(&written, ""));

    let kernel = folder.join(
        shipped["boot-source"]["kernel_image_path"]
            .as_str()
            .unwrap(),
    );
    fs::copy(Image::welcome(), folder.join("site.elf")).unwrap();
    let _vm = Vm::new(kernel)
        .memory(&format!("{}M", shipped["machine-config"]["mem_size_mib"]))
        .args([
            "-global",
            "virtio-mmio.force-legacy=false",
            "-device",
            "virtio-rng-device",
        ])
        .set(shipped["boot-source"]["boot_args"].as_str().unwrap())
        .tap(tap)
        .mac(mac)
        .boot();
    assert_eq!(get((GUEST4, 80), "/").status, 200);
    assert!(sh("ip neighbour").contains(mac));
}

#[test]
fn other_vmms_get_the_state_disk_and_refuse_what_only_qemu_can_do() {
    let (_network, folder) = (require!(Network::new()), Scratch::new());
    let arguments = ["echo", "--tap", "tap0", "-m", "32", "--state", "a,b"];
    let state = folder.join("a,b").display().to_string();
    let line = run(dry_run("cloud-hypervisor", &folder)
        .args(arguments)
        .args(["--", "-v"]));
    assert!(
        line.starts_with("cloud-hypervisor ") && line.ends_with(" -v\n"),
        "{line}"
    );
    assert!(
        line.contains("size=32M") && line.contains(&format!("path=\"{state}\",")),
        "{line}"
    );
    let line = run(dry_run("firecracker", &folder).args(arguments));
    let written = json(&fs::read_to_string(line.split_whitespace().last().unwrap()).unwrap());
    assert_eq!(written["drives"][0]["path_on_host"], state);
    assert_eq!(written["drives"][0]["cache_type"], "Writeback");

    let mut sector = [0; 512];
    sector[440..444].copy_from_slice(b"EYOT");
    sector[510..].copy_from_slice(&[0x55, 0xAA]);
    folder.write("disk.raw", sector);
    for (arguments, reason) in [
        ("echo", "add --tap"),
        ("echo --tap tap0 --pcap x", "--pcap works only with QEMU"),
        (
            "echo --tap tap0 --machine q35",
            "--machine works only with QEMU",
        ),
        (
            "echo --tap tap0 --accel tcg",
            "--accel tcg works only with QEMU",
        ),
        ("./disk.raw --tap tap0", "boots only an ELF image"),
    ] {
        let ended = output(dry_run("firecracker", &folder).args(arguments.split(' ')));
        let errors = String::from_utf8_lossy(&ended.stderr);
        assert!(
            ended.status.code() == Some(1) && errors.contains(reason),
            "{errors}"
        );
    }
    let missing = output(eyot().env("PATH", folder.path()).args([
        "run",
        "echo",
        "--tap",
        "tap0",
        "--vmm",
        "firecracker",
    ]));
    assert!(String::from_utf8_lossy(&missing.stderr).contains("firecracker is not in PATH"));
}

/// The number after the first `key` in the manifest.
fn manifest_number(key: &str) -> u16 {
    let manifest = shipped("kubevirt.yaml");
    let rest = manifest.split_once(key).unwrap().1.trim_start();
    rest.split(|next: char| !next.is_ascii_digit())
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn an_oci_archive_holds_a_disk_that_answers_the_manifests_probes() {
    for name in ["grub-mkimage", "skopeo", "umoci"] {
        require!(tool(name));
    }
    let (folder, manifest) = (Scratch::new(), shipped("kubevirt.yaml"));
    let (_, rest) = manifest.split_once("#   ").unwrap();
    let arguments = || {
        ["http"]
            .into_iter()
            .chain(rest.lines().next().unwrap().split(' '))
    };
    let image = Image::pack(arguments());
    assert!(fs::read(&image).unwrap() == fs::read(Image::pack(arguments())).unwrap());

    // Both check every digest.
    let printed = sh(&format!(
        "cd {}
         skopeo --insecure-policy copy --quiet oci-archive:{} oci:layout:site
         umoci unpack --rootless --image layout:site bundle
         skopeo inspect oci:layout:site",
        folder.display(),
        image.display()
    ));
    let described = json(&printed);
    assert_eq!(described["Architecture"], "amd64");
    let layer = described["Layers"][0].as_str().unwrap().replace(':', "/");
    let listing = sh(&format!(
        "tar -tvzf {}/layout/blobs/{layer}",
        folder.display()
    ));
    let owners: Vec<&str> = listing.lines().map(|line| &line[..18]).collect();
    assert_eq!(owners, ["drwxr-xr-x 107/107", "-rw-r--r-- 107/107"]);

    // KubeVirt puts each device behind a root port of its own.
    let (probe, service) = (manifest_number(" port:"), manifest_number("targetPort:"));
    let disk = folder.join("bundle/rootfs/disk/disk.img");
    let vm = Vm::disk_on(
        disk,
        &[
            "pcie-root-port,id=a,chassis=1",
            "virtio-blk-pci-non-transitional,bus=a",
        ],
    )
    .memory(&format!("{}M", manifest_number("guest:")))
    .args(["-device", "pcie-root-port,id=b,chassis=2"])
    .device("virtio-net-pci-non-transitional,bus=b,romfile=")
    .user(&[probe, service])
    .boot();
    assert_eq!(get(vm.forwarded(probe), "/healthz").status, 200);
    vm.qmp("system_powerdown", "{}");
    wait_until("the probe fails", || {
        get(vm.forwarded(probe), "/healthz").status == 503
    });
    assert_eq!(get(vm.forwarded(service), "/").status, 200);
}

#[test]
fn vmdk_and_vdi_hold_the_same_disk_and_boot() {
    require!(tool("grub-mkimage"));
    require!(tool("qemu-img"));
    let (folder, raw) = (Scratch::new(), Image::pack(["http", "--format", "raw"]));
    let qemu_img =
        |words: &str, disk: &Path| run(Command::new("qemu-img").args(words.split(' ')).arg(disk));
    for format in ["vmdk", "vdi"] {
        let disk = folder.join(format!("my site.{format}"));
        run(eyot().args(["image", "http", "-o"]).arg(&disk));
        assert_eq!(
            json(&qemu_img("info --output=json", &disk))["format"],
            format
        );
        qemu_img("check", &disk);
        qemu_img(&format!("compare {}", raw.display()), &disk);
        assert!(disk.metadata().unwrap().size() < 8 << 20);
        let (_process, address) = serve(eyot().arg("run").arg(&disk).args(["-p", "0"]));
        assert_eq!(get(address, "/").status, 200);
    }
    let vmdk = fs::read(folder.join("my site.vmdk")).unwrap();
    assert!(String::from_utf8_lossy(&vmdk[512..2048]).contains(" SPARSE \"my site.vmdk\"\n"));
}
