//! `--watch`: notices changes to the files that an image is made from.
//!
//! Folders are watched, never files, because an editor saves by renaming a new file over the old
//! one. The folders above a site are watched too, because a generator may remove it or swap it.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{self, Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use notify::{Config, ErrorKind, Event, EventKindMask, INotifyWatcher, RecursiveMode, Watcher};

use super::options::RunOptions;
use crate::site::SiteOptions;

/// A save or a build is taken to be over after this long without a change.
const DEBOUNCE: Duration = Duration::from_millis(50);
/// A folder that never stops changing is packed this long after the first change.
const MAX_DEBOUNCE: Duration = Duration::from_secs(2);

pub struct Watch {
    watcher: INotifyWatcher,
    events: Receiver<notify::Result<Event>>,
    /// The folders whose contents matter. No path here or below has a link in its folder part.
    folders: HashSet<PathBuf>,
    /// The paths that matter in folders that otherwise do not.
    entries: HashSet<PathBuf>,
    /// What `eyot` and the VM write, which must not cause another boot.
    outputs: Vec<PathBuf>,
    site: SiteOptions,
}

impl Watch {
    pub fn start(options: &RunOptions) -> Result<Self> {
        ensure!(
            !inputs(options).is_empty(),
            "--watch has nothing to watch; name a folder, as in `eyot run http ./site --watch`"
        );
        let (sender, events) = mpsc::channel::<notify::Result<Event>>();
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let mut watch = Self {
            watcher: INotifyWatcher::new(sender, config).context("cannot watch for changes")?,
            events,
            folders: HashSet::new(),
            entries: HashSet::new(),
            outputs: outputs(options),
            site: options.app.site.clone(),
        };
        for input in inputs(options) {
            watch.add_input(input, &input.canonicalize().unwrap_or_default())?;
        }
        Ok(watch)
    }

    /// Starts afresh, as folders may have come and gone. After an error the old watch goes on.
    pub fn renew(&mut self, options: &RunOptions) -> Result<()> {
        *self = Self::start(options)?;
        Ok(())
    }

    /// Returns when something has changed, and the changes have paused.
    pub fn wait_for_change(&self) {
        self.events.iter().find(|event| self.is_relevant(event));
        let limit = Instant::now() + MAX_DEBOUNCE;
        let mut deadline = Instant::now() + DEBOUNCE;
        while let Some(wait) = deadline.checked_duration_since(Instant::now())
            && let Ok(event) = self.events.recv_timeout(wait)
        {
            if self.is_relevant(&event) {
                deadline = limit.min(Instant::now() + DEBOUNCE);
            }
        }
    }

    /// An error or an overflow may hide any change.
    fn is_relevant(&self, event: &notify::Result<Event>) -> bool {
        let matters = |path: &PathBuf| -> bool {
            let is_in_folder = path
                .parent()
                .is_some_and(|parent| self.folders.contains(parent));
            self.entries.contains(path) || (is_in_folder && !self.is_ignored(path))
        };
        event.as_ref().map_or(true, |event| {
            event.need_rescan() || event.paths.iter().any(matters)
        })
    }

    /// The names that are not packed include `.git`, and editors' swap files.
    fn is_ignored(&self, path: &Path) -> bool {
        let name: &OsStr = path.file_name().unwrap_or_default();
        !self.site.packs(name) || self.outputs.iter().any(|output| output == path)
    }

    /// Watches each step of `path`, and what it leads to if that is packed with `root`.
    fn add_input(&mut self, path: &Path, root: &Path) -> Result<()> {
        self.add_ancestors(&path::absolute(path)?)?;
        match path.canonicalize() {
            Ok(real)
                if real.starts_with(root)
                    || (self.site.follows_links && !root.starts_with(&real)) =>
            {
                self.add_ancestors(&real)?;
                self.add_folder(&real, root)
            }
            _ => Ok(()),
        }
    }

    fn add_ancestors(&mut self, path: &Path) -> Result<()> {
        for entry in path.ancestors().filter_map(with_real_folder) {
            if self.entries.insert(entry.clone()) {
                self.watch_folder(entry.parent().unwrap_or(&entry))?;
            }
        }
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path, root: &Path) -> Result<()> {
        if !folder.is_dir() || !self.folders.insert(folder.to_owned()) {
            return Ok(());
        }
        self.watch_folder(folder)?;
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let path: PathBuf = entry.path();
            match entry.file_type() {
                _ if self.is_ignored(&path) => {}
                Ok(kind) if kind.is_dir() => self.add_folder(&path, root)?,
                Ok(kind) if kind.is_symlink() => self.add_input(&path, root)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// A folder that is gone or unreadable is left for packing to report.
    fn watch_folder(&mut self, folder: &Path) -> Result<()> {
        match self.watcher.watch(folder, RecursiveMode::NonRecursive) {
            Err(error) if matches!(error.kind, ErrorKind::MaxFilesWatch) => {
                bail!("there are too many folders to watch; raise fs.inotify.max_user_watches")
            }
            _ => Ok(()),
        }
    }
}

/// The sites' folders, the app's crate or image, and the certificates.
fn inputs(options: &RunOptions) -> Vec<&Path> {
    let app = options.app.is_path().then_some(options.app.name.as_path());
    let folders = app.into_iter().chain(options.app.site.folders());
    folders.chain(options.app.tls.files()).collect()
}

/// The capture, the state disk, Cargo's output, and the files that the log is redirected to.
fn outputs(options: &RunOptions) -> Vec<PathBuf> {
    let logs = ["/proc/self/fd/1", "/proc/self/fd/2"].map(fs::read_link);
    let built = options.app.is_path().then(|| {
        env::var_os("CARGO_TARGET_DIR").map_or(options.app.name.join("target"), PathBuf::from)
    });
    let named = [built, options.pcap.clone(), options.state.clone()];
    (logs.map(Result::ok).into_iter().chain(named))
        .filter_map(|path| with_real_folder(&path::absolute(path?).ok()?))
        .collect()
}

/// The path as events spell it. Its last part may be a link, or missing.
fn with_real_folder(path: &Path) -> Option<PathBuf> {
    Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::arguments::{self, Action};

    #[test]
    fn a_write_to_the_capture_or_the_state_disk_is_no_change() {
        let folder: PathBuf = nix::unistd::mkdtemp(&env::temp_dir().join("eyot-XXXXXX")).unwrap();
        let [capture, state, source] =
            ["app.pcap", "app.state", "main.rs"].map(|name| folder.join(name));
        let words = [
            "eyot".into(),
            "run".into(),
            folder.clone(),
            "--pcap".into(),
            capture.clone(),
            "--state".into(),
            state.clone(),
        ];
        let Ok(Action::Run(options)) = arguments::parse(words.map(PathBuf::into_os_string)) else {
            panic!("the command line is valid");
        };
        let watch = Watch::start(&options).unwrap();
        for path in [&capture, &state, &source] {
            fs::write(path, "new").unwrap();
        }
        let next = || watch.events.recv_timeout(Duration::from_secs(10)).ok();
        let first = std::iter::from_fn(next).find(|event| watch.is_relevant(event));
        fs::remove_dir_all(&folder).unwrap();
        assert_eq!(
            first.unwrap().unwrap().paths[0].file_name(),
            source.file_name()
        );
    }
}
