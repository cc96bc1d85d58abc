//! A QEMU guest.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use serde_json::{Value, json};

use crate::process::{DEFAULT_TIMEOUT, Process};
use crate::qmp::Qmp;
use crate::scratch::Scratch;

/// What a guest logs once it has an address and listens.
const READY: &str = "ready:";

const NO_OFFLOADS: &str = "csum=off,gso=off,host_tso4=off,host_tso6=off,host_ecn=off,host_ufo=off,\
    guest_csum=off,guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off";

/// A running QEMU. It dereferences to its [`Process`], whose log is the serial console.
#[derive(Debug)]
pub struct Vm {
    process: Process,
    qmp: OnceLock<Mutex<Qmp>>,
    folder: Scratch,
}

/// Describes a VM. Unless told otherwise it has 64 MiB, emulation, and no NIC.
#[derive(Debug)]
#[must_use]
pub struct VmBuilder {
    folder: Scratch,
    machine: String,
    memory: String,
    accelerator: &'static str,
    settings: Vec<String>,
    netdev: Option<String>,
    device: Option<String>,
    device_options: Vec<String>,
    arguments: Vec<OsString>,
    captured: bool,
    timeout: Duration,
}

impl Vm {
    /// A microvm that boots a kernel directly.
    #[expect(clippy::new_ret_no_self, reason = "a VM is described before it starts")]
    pub fn new(image: impl AsRef<Path>) -> VmBuilder {
        let builder = VmBuilder::new();
        let kernel: PathBuf = builder.hard_link(image.as_ref());
        builder.args([Path::new("-kernel"), &kernel])
    }

    /// A q35 machine with 256 MiB, whose firmware boots a raw or qcow2 disk from virtio-blk.
    pub fn disk(image: impl AsRef<Path>) -> VmBuilder {
        Self::disk_on(image, &["virtio-blk-pci"])
    }

    /// The same, with the disk on the last of `devices`, such as `["virtio-scsi-pci", "scsi-hd"]`.
    pub fn disk_on(image: impl AsRef<Path>, devices: &[&str]) -> VmBuilder {
        let builder: VmBuilder = Self::blank();
        let disk: PathBuf = builder.hard_link(image.as_ref());
        let (last, controllers) = devices.split_last().expect("a disk needs a device");
        builder
            .args([
                "-drive",
                &format!("if=none,id=disk,snapshot=on,file={}", disk.display()),
            ])
            .args(
                controllers
                    .iter()
                    .flat_map(|controller| ["-device", controller]),
            )
            .args(["-device", &format!("{last},drive=disk,bootindex=0")])
    }

    /// A q35 machine with 256 MiB, and nothing to boot until the caller adds a disk.
    pub fn blank() -> VmBuilder {
        VmBuilder::new().machine("q35").memory("256M")
    }

    /// Starts any QEMU command line, with a monitor added.
    pub fn program(command: Command) -> Self {
        Self::launch(command, Scratch::new(), DEFAULT_TIMEOUT)
    }

    fn launch(mut command: Command, folder: Scratch, timeout: Duration) -> Self {
        let monitor: String = format!("unix:{},server=on,wait=off", folder.join("qmp").display());
        let process = Process::spawn_with_timeout(command.args(["-qmp", &monitor]), timeout);
        Self {
            process,
            qmp: OnceLock::new(),
            folder,
        }
    }

    /// Sends a QMP command, with its arguments as a JSON object, and returns its result.
    pub fn qmp(&self, command: &str, arguments: &str) -> Value {
        let arguments: Value = serde_json::from_str(arguments).expect("the arguments are JSON");
        self.execute(command, &arguments)
    }

    /// Sends a line to the human monitor, and returns what that prints.
    pub fn monitor(&self, line: &str) -> String {
        let printed: Value = self.execute("human-monitor-command", &json!({"command-line": line}));
        printed.as_str().unwrap_or_default().replace("\r\n", "\n")
    }

    fn execute(&self, command: &str, arguments: &Value) -> Value {
        let qmp: &Mutex<Qmp> = self
            .qmp
            .get_or_init(|| Qmp::connect(&self.folder.join("qmp")).into());
        let answer = qmp
            .lock()
            .expect("no holder panics")
            .execute(command, arguments);
        answer.unwrap_or_else(|error| panic!("QEMU refused {command}: {error}"))
    }

    /// The loopback address that leads to a guest's TCP port, after [`VmBuilder::user`].
    pub fn forwarded(&self, guest_port: u16) -> SocketAddr {
        let table: String = self.monitor("info usernet");
        let host_port: Option<u16> =
            table.lines().find_map(
                |line| match line.split_whitespace().collect::<Vec<&str>>()[..] {
                    ["TCP[HOST_FORWARD]", _, _, host, _, guest, ..]
                        if guest.parse() == Ok(guest_port) =>
                    {
                        host.parse().ok()
                    }
                    _ => None,
                },
            );
        let host_port: u16 =
            host_port.unwrap_or_else(|| panic!("no forward to {guest_port} in {table}"));
        (Ipv4Addr::LOCALHOST, host_port).into()
    }
}

impl Deref for Vm {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl VmBuilder {
    fn new() -> Self {
        Self {
            folder: Scratch::new(),
            machine: "microvm".to_owned(),
            memory: "64M".to_owned(),
            accelerator: "tcg",
            settings: Vec::new(),
            netdev: None,
            device: None,
            device_options: Vec::new(),
            arguments: Vec::new(),
            captured: false,
            timeout: DEFAULT_TIMEOUT,
        }
    }

    /// Gives the image a second name, so that the caller's may go before QEMU has opened it.
    fn hard_link(&self, image: &Path) -> PathBuf {
        assert!(image.is_file(), "{} is not a file", image.display());
        let link: PathBuf = self.folder.join("image");
        if fs::hard_link(image, &link).is_ok() {
            link
        } else {
            image.to_owned()
        }
    }

    /// Sets `-machine`, options included.
    pub fn machine(self, machine: &str) -> Self {
        Self {
            machine: machine.to_owned(),
            ..self
        }
    }

    /// Sets `-m`.
    pub fn memory(self, size: &str) -> Self {
        Self {
            memory: size.to_owned(),
            ..self
        }
    }

    /// Sets `-cpu`.
    pub fn cpu(self, model: &str) -> Self {
        self.args(["-cpu", model])
    }

    /// Uses KVM instead of emulation.
    pub fn kvm(self) -> Self {
        Self {
            accelerator: "kvm",
            ..self
        }
    }

    /// Adds words to the kernel command line.
    pub fn set(mut self, words: &str) -> Self {
        self.settings.push(words.to_owned());
        self
    }

    /// Connects the NIC to a tap device.
    pub fn tap(self, name: impl AsRef<str>) -> Self {
        self.netdev(&format!(
            "tap,ifname={},script=no,downscript=no",
            name.as_ref()
        ))
    }

    /// Connects the NIC to QEMU's user networking, cut off from everything but forwards to these
    /// TCP ports: see [`Vm::forwarded`].
    pub fn user(self, guest_ports: &[u16]) -> Self {
        let forwards: String = guest_ports
            .iter()
            .map(|port| format!(",hostfwd=tcp:127.0.0.1:0-:{port}"))
            .collect();
        self.netdev(&format!("user,restrict=on{forwards}"))
    }

    /// Connects the NIC to any `-netdev`, given without an id. Its id is `net0`.
    pub fn netdev(self, backend: &str) -> Self {
        Self {
            netdev: Some(backend.to_owned()),
            ..self
        }
    }

    /// Sets the NIC's `-device`, given without `netdev` or an id. Its id is `nic0`.
    pub fn device(self, device: &str) -> Self {
        Self {
            device: Some(device.to_owned()),
            ..self
        }
    }

    /// Adds properties to the NIC, such as `host_mtu=9000`.
    pub fn device_option(mut self, option: &str) -> Self {
        self.device_options.push(option.to_owned());
        self
    }

    /// With `false`, the NIC offers no checksum or segmentation offload.
    pub fn offloads(self, offered: bool) -> Self {
        if offered {
            self
        } else {
            self.device_option(NO_OFFLOADS)
        }
    }

    /// Sets the NIC's MAC address.
    pub fn mac(self, address: &str) -> Self {
        self.device_option(&format!("mac={address}"))
    }

    /// Makes QEMU write a pcap file. A tap then has no offloads, because QEMU 7.2 would record the
    /// virtio header as part of each frame.
    pub fn capture(mut self, file: impl AsRef<Path>) -> Self {
        self.captured = true;
        let file = file.as_ref().display();
        self.args([
            "-object",
            &format!("filter-dump,id=dump,netdev=net0,file={file}"),
        ])
    }

    /// Adds a raw file as a virtio-blk disk, which the guest may write. Set the machine first.
    pub fn state(self, file: impl AsRef<Path>) -> Self {
        let id: String = format!("state{}", self.arguments.len());
        let bus: &str = match self.machine.starts_with("microvm") {
            true => "device",
            false => "pci",
        };
        let file = file.as_ref().display();
        self.args([
            "-drive",
            &format!("if=none,id={id},format=raw,file={file}"),
            "-device",
            &format!("virtio-blk-{bus},drive={id}"),
        ])
    }

    /// Adds arguments for QEMU.
    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.arguments.extend(
            arguments
                .into_iter()
                .map(|argument| argument.as_ref().to_owned()),
        );
        self
    }

    /// Kills the VM after this long instead of five minutes.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Starts the VM, and waits until its app is ready.
    #[track_caller]
    pub fn boot(self) -> Vm {
        let vm: Vm = self.start();
        vm.wait_for(READY);
        vm
    }

    /// Starts the VM, and returns at once.
    pub fn start(self) -> Vm {
        let mut command = Command::new("qemu-system-x86_64");
        command.args([
            "-machine",
            &self.machine,
            "-accel",
            self.accelerator,
            "-m",
            &self.memory,
        ]);
        command.args([
            "-nodefaults",
            "-no-user-config",
            "-no-reboot",
            "-display",
            "none",
        ]);
        command.args([
            "-serial",
            "stdio",
            "-device",
            "isa-debug-exit,iobase=0xf4,iosize=4",
        ]);
        if !self.settings.is_empty() {
            command.args(["-append", &self.settings.join(" ")]);
        }
        // These come first, as they may add the bus that the NIC is on.
        command.args(&self.arguments);
        if let Some(netdev) = &self.netdev {
            let plain: &str = if self.captured && netdev.starts_with("tap") {
                ",vnet_hdr=off"
            } else {
                ""
            };
            command.args([
                "-netdev",
                &format!("{netdev},id=net0{plain}"),
                "-device",
                &self.nic(),
            ]);
        }
        Vm::launch(command, self.folder, self.timeout)
    }

    fn nic(&self) -> String {
        let default: &str = match self.machine.starts_with("microvm") {
            true => "virtio-net-device",
            false => "virtio-net-pci,romfile=",
        };
        let options: String = self
            .device_options
            .iter()
            .map(|option| format!(",{option}"))
            .collect();
        format!(
            "{},id=nic0,netdev=net0{options}",
            self.device.as_deref().unwrap_or(default)
        )
    }
}
