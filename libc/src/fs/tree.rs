//! The tree of names, and the paths that lead through it. There are no links.

use super::node::{Contents, Node};
use crate::errno::{Result, require};
use crate::file::device::Device;
use crate::net;
use crate::shared::Shared;
use alloc::borrow::Cow;
use alloc::format;
use alloc::rc::Rc;
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{OnceCell, RefCell};
use core::time::Duration;
use eyot_format::files::{self, HEADER, WORKING_FOLDER};
use eyot_kernel::platform;

const HOSTS: &[u8] = b"127.0.0.1 localhost eyot\n::1 localhost\n";
const MAX_NAME: usize = 255;

static ROOT: Shared<OnceCell<Rc<Node>>> = Shared(OnceCell::new());
static WORKING: Shared<RefCell<Cow<'static, [u8]>>> =
    Shared(RefCell::new(Cow::Borrowed(WORKING_FOLDER.as_bytes())));

/// Builds the tree. What the archive holds replaces what is built in.
pub fn init(archive: &'static [u8]) -> Result<()> {
    let built_in: [(&str, Contents, libc::mode_t); 9] = [
        (WORKING_FOLDER, Contents::folder(), 0o555),
        ("/dev", Contents::folder(), 0o555),
        ("/dev/null", Contents::Device(Device::Null), 0o666),
        ("/dev/zero", Contents::Device(Device::Zero), 0o666),
        ("/dev/random", Contents::Device(Device::Random), 0o666),
        ("/dev/urandom", Contents::Device(Device::Random), 0o666),
        ("/etc", Contents::folder(), 0o555),
        ("/etc/hosts", Contents::file(HOSTS), 0o444),
        ("/etc/resolv.conf", Contents::Generated(resolv_conf), 0o444),
    ];
    for (path, contents, permissions) in built_in {
        mount(
            path.as_bytes(),
            Node::read_only(contents, permissions, Duration::ZERO),
        )?;
    }
    mount(b"/tmp", Node::writable(Contents::folder(), 0o1777)?)?;
    let mut entries: &[u8] = archive.strip_prefix(HEADER).unwrap_or(archive);
    while !entries.is_empty() {
        let (entry, bytes) = files::take_entry(&mut entries).ok_or(libc::EIO)?;
        if platform::is_heap_low() {
            return Err(libc::ENOMEM);
        }
        let is_folder = entry.mode & libc::S_IFMT == libc::S_IFDIR;
        let contents: Contents = if is_folder {
            Contents::folder()
        } else {
            Contents::file(bytes)
        };
        mount(
            entry.path,
            Node::read_only(contents, entry.mode, Duration::from_secs(entry.modified)),
        )?;
    }
    Ok(())
}

/// A folder that is there already stays, with what it holds.
fn mount(path: &'static [u8], node: Rc<Node>) -> Result<()> {
    let place = Place::of(path)?;
    if !place
        .node()
        .is_ok_and(|old| old.is_folder() && node.is_folder())
    {
        place
            .folder
            .children()?
            .borrow_mut()
            .insert(place.name.into(), node);
    }
    Ok(())
}

fn resolv_conf() -> Vec<u8> {
    let lines = net::name_servers()
        .into_iter()
        .map(|server| format!("nameserver {server}\n"));
    lines.collect::<String>().into()
}

fn root() -> &'static Rc<Node> {
    ROOT.get_or_init(|| Node::read_only(Contents::folder(), 0o555, Duration::ZERO))
}

pub fn working_folder() -> Vec<u8> {
    WORKING.borrow().to_vec()
}

pub fn change_folder(path: Vec<u8>) -> Result<()> {
    Place::of(&path)?.node()?.children()?;
    WORKING.replace(path.into());
    Ok(())
}

/// `path` as seen from the folder `base`, without `.`, `..` or a repeated slash.
pub fn absolute(base: &[u8], path: &[u8]) -> Result<Vec<u8>> {
    require(!path.is_empty(), libc::ENOENT)?;
    require(path.len() < libc::PATH_MAX as usize, libc::ENAMETOOLONG)?;
    let mut whole: Vec<u8> = if path.starts_with(b"/") || base == b"/" {
        Vec::new()
    } else {
        base.into()
    };
    for name in path.split(|&byte| byte == b'/') {
        require(name.len() <= MAX_NAME, libc::ENAMETOOLONG)?;
        match name {
            // A file cannot be followed by a slash, but a folder that is yet to be made can.
            b"" | b"." => Place::of(&whole)?
                .node()
                .map_or(Ok(()), |node| node.children().map(drop))?,
            b".." => {
                Place::of(&whole)?.node()?.children()?;
                whole.truncate(whole.iter().rposition(|&byte| byte == b'/').unwrap_or(0));
            }
            _ => whole.extend(b"/".iter().chain(name)),
        }
    }
    Ok(if whole.is_empty() { b"/".into() } else { whole })
}

/// The whole of a file, or nothing if it cannot be read.
pub fn read_text(path: &str) -> String {
    let node: Option<Rc<Node>> = Place::of(path.as_bytes())
        .and_then(|place| place.node())
        .ok();
    match node.as_deref().map(|node| &node.contents) {
        Some(Contents::File(bytes)) => String::from_utf8_lossy(&bytes.borrow()).into(),
        Some(Contents::Generated(generate)) => String::from_utf8_lossy(&generate()).into(),
        _ => String::new(),
    }
}

/// A name in a folder, whether or not anything has it. The root's name is empty.
pub struct Place<'a> {
    folder: Rc<Node>,
    name: &'a [u8],
}

impl<'a> Place<'a> {
    /// `path` must be as [`absolute`] makes it.
    pub fn of(path: &'a [u8]) -> Result<Self> {
        let mut place = Self {
            folder: root().clone(),
            name: b"",
        };
        for name in path.split(|&byte| byte == b'/') {
            place = Self {
                folder: place.node()?,
                name,
            };
        }
        place.folder.children()?;
        Ok(place)
    }

    pub fn node(&self) -> Result<Rc<Node>> {
        if self.name.is_empty() {
            return Ok(self.folder.clone());
        }
        self.folder
            .children()?
            .borrow()
            .get(self.name)
            .cloned()
            .ok_or(libc::ENOENT)
    }

    pub fn check_writable(&self) -> Result<()> {
        self.folder.check_writable()
    }

    /// Gives the name to `node`, or with `None` to nothing.
    pub fn set(&self, node: Option<Rc<Node>>) -> Result<()> {
        self.check_writable()?;
        let mut children = self.folder.children()?.borrow_mut();
        match node {
            Some(node) => children.insert(self.name.to_vec().into(), node),
            None => drop(children.remove(self.name)),
        }
        Ok(())
    }
}
