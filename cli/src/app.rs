//! What `APP [DIR]` and `--set` name: a kernel, and the site and settings that go with it.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use eyot_format::credentials::Credentials;
use eyot_format::files::PROGRAM_KEY;
use eyot_format::payload::{self, Header};
use eyot_format::settings::encode;
use eyot_format::site::{self, Entry};

use crate::compile::Build;
use crate::elf::{self, Image, Kernel};
use crate::https_guest;
use crate::message::say;
use crate::program::{self, Binary, ProgramOptions};
use crate::settings::CheckedSettings;
use crate::site::{SiteOptions, Source, WorkingFolder};
use crate::tls::{Secrets, TlsOptions};
use crate::validate::{check_tls_port, validate};

const ECHO: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/echo.elf"));
const HTTP: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/http.elf"));

/// An app, as the command line names it.
#[derive(Debug)]
pub struct AppOptions {
    /// `http`, `echo`, an image, or a crate's folder.
    pub name: PathBuf,
    pub site: SiteOptions,
    pub program: ProgramOptions,
    pub settings: CheckedSettings,
    pub tls: TlsOptions,
}

/// What an app is known to speak.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Http,
    Https,
    Echo,
    Unknown,
}

enum Site {
    None,
    Files(Source),
    /// What an ordinary program has instead of a site.
    Working(WorkingFolder),
    /// An archive that is already in an image.
    Packed(File, Range<u64>),
}

/// Everything that goes into an image.
pub struct App {
    pub kernel: Kernel,
    pub protocol: Protocol,
    pub settings: CheckedSettings,
    /// Those of an HTTPS image.
    credentials: Option<Credentials>,
    site: Site,
}

impl AppOptions {
    /// Whether the name is a path, and not that of a bundled app.
    pub fn is_path(&self) -> bool {
        !matches!(self.name.to_str(), Some("http" | "echo"))
    }

    /// The site for an app that is not an ordinary program.
    fn scan_site(&self) -> Result<Option<Source>> {
        ensure!(
            !self.program.needs_program(),
            "--env and --arg are for an ordinary program; {} takes --set",
            self.name.display()
        );
        (!self.site.is_empty())
            .then(|| Source::scan(&self.site))
            .transpose()
    }

    /// Finds the kernel, compiling it if need be, and looks through the site's folder.
    pub fn resolve(&self) -> Result<App> {
        ensure!(
            self.program.binary.is_none() || (self.is_path() && self.name.is_dir()),
            "--bin chooses in a crate's folder, and {} is not one",
            self.name.display()
        );
        let (kernel, protocol, site): (&[u8], Protocol, Site) = match self.name.to_str() {
            Some("http") if !self.tls.is_empty() => return self.resolve_https(),
            Some("http") => (
                HTTP,
                Protocol::Http,
                Site::Files(self.scan_site()?.unwrap_or_else(Source::welcome)),
            ),
            Some("echo") => {
                ensure!(
                    self.scan_site()?.is_none(),
                    "echo serves no folder; did you mean `http`?"
                );
                ensure!(self.tls.is_empty(), "echo has no TLS; did you mean `http`?");
                (ECHO, Protocol::Echo, Site::None)
            }
            _ => return self.resolve_path(),
        };
        let kernel = Kernel::new(kernel.to_vec()).context("the bundled app is damaged")?;
        Ok(App {
            kernel,
            protocol,
            settings: self.settings.clone(),
            credentials: None,
            site,
        })
    }

    fn resolve_https(&self) -> Result<App> {
        let source: Source = self.scan_site()?.unwrap_or_else(Source::welcome);
        // The guest may have to be compiled, so the user's files are checked first.
        let credentials: Credentials = self.tls.credentials(&self.site, &self.settings.values)?;
        let kernel = Kernel::new(https_guest::image()?.into_owned());
        Ok(App::https(
            kernel.context("the bundled app is damaged")?,
            self.settings.clone(),
            credentials,
            Site::Files(source),
        ))
    }

    /// Opens the image that the name leads to, after compiling it if that is a crate.
    fn open_image(&self) -> Result<(File, Image)> {
        let name: std::path::Display<'_> = self.name.display();
        ensure!(
            self.name.exists(),
            "{name} does not exist; name http, echo, an image or an app's folder"
        );
        let (path, from_build): (PathBuf, String) = if self.name.is_dir() {
            compile(&self.name, self.program.binary.as_deref())?
        } else {
            (self.name.clone(), String::new())
        };
        ensure!(path.is_file(), "{name} is not a regular file");
        let file = File::open(&path).with_context(|| format!("cannot open {name}"))?;
        let mut image = Image::read(&file).map_err(|error| {
            let problem: &str = match error.downcast_ref() {
                Some(payload::Error::Version(_)) => "needs a newer eyot",
                _ => "is not an Eyot ELF image",
            };
            error.context(format!("{name} {problem}"))
        })?;
        image.settings.insert_str(0, &from_build);
        Ok((file, image))
    }

    fn resolve_path(&self) -> Result<App> {
        let name: std::path::Display<'_> = self.name.display();
        let (file, mut image): (File, Image) = self.open_image()?;
        let settings: CheckedSettings = self
            .settings
            .over(&image.settings)
            .with_context(|| format!("in {name}"))?;
        if let Some(packed) = image.credentials.take() {
            let credentials: Credentials = match self.tls.is_empty() {
                true => packed,
                false => self.tls.credentials(&self.site, &settings.values)?,
            };
            let site: Site = self.site_for(file, &image, true)?;
            return Ok(App::https(image.kernel, settings, credentials, site));
        }
        ensure!(
            self.tls.is_empty(),
            "{name} has no TLS to give certificates to; pack the site's folder with `http`"
        );
        let site: Site = match image.kernel.has_libc() {
            false => self.site_for(file, &image, image.kernel.was_made_from(HTTP))?,
            true => self.working_folder_for(file, &image, &settings)?,
        };
        Ok(App {
            kernel: image.kernel,
            protocol: Protocol::Unknown,
            settings,
            credentials: None,
            site,
        })
    }

    /// An ordinary program's folder: the one that was named, or else the one in `image`.
    fn working_folder_for(
        &self,
        file: File,
        image: &Image,
        settings: &CheckedSettings,
    ) -> Result<Site> {
        if self.site.is_empty() && !image.site.is_empty() {
            return Ok(Site::Packed(file, image.site.clone()));
        }
        let has_roots: bool = [image.kernel.bytes(), settings.text.as_bytes()]
            .into_iter()
            .any(program::mentions_roots);
        WorkingFolder::scan(&self.site, has_roots).map(Site::Working)
    }

    /// The site that was named, or else the one in `image`.
    fn site_for(&self, file: File, image: &Image, knows_rules: bool) -> Result<Site> {
        let (name, given): (std::path::Display<'_>, Option<Source>) =
            (self.name.display(), self.scan_site()?);
        if given.as_ref().is_some_and(Source::has_rules_or_hosts) && !knows_rules {
            say(format!(
                "{name} keeps its own kernel, which may ignore --site, _redirects and _headers; `http` does not"
            ));
        }
        Ok(match given {
            Some(source) => Site::Files(source),
            None if image.site.is_empty() => Site::None,
            None => {
                check_fallback(&self.settings, |path| {
                    archive_serves(&file, &image.site, path).unwrap_or(true)
                })?;
                Site::Packed(file, image.site.clone())
            }
        })
    }
}

fn check_fallback(settings: &CheckedSettings, serves: impl Fn(&str) -> bool) -> Result<()> {
    if let Some(path) = &settings.values.http_fallback {
        ensure!(
            serves(path),
            "http.fallback: the site has no file {path}; name one, such as /index.html"
        );
    }
    Ok(())
}

/// Whether `path` names a file of some site in an image's archive. None if that cannot be read.
fn archive_serves(image: &File, range: &Range<u64>, path: &str) -> Option<bool> {
    let bytes: Vec<u8> = elf::read(image, range.clone()).ok()?;
    let default = site::Site::open(&bytes).ok()?;
    let path: String = format!("/{}", path.trim_start_matches('/'));
    let mut sites = default.named_sites().map(|(_, site)| site).chain([default]);
    Some(sites.any(|site| matches!(site.find(path.as_bytes()), Some(Entry::File(_)))))
}

/// Gives the image, and the settings that it needs.
fn compile(folder: &Path, wanted: Option<&str>) -> Result<(PathBuf, String)> {
    let name: std::path::Display<'_> = folder.display();
    ensure!(
        folder.join("Cargo.toml").is_file(),
        "{name} has no Cargo.toml; to serve its files, put `http` before it"
    );
    let binary = Binary::find(folder, wanted)?;
    if !binary.is_native {
        return Ok((
            program::build(&binary)?,
            encode(&format!("app.{PROGRAM_KEY}"), &binary.name),
        ));
    }
    let mut build = Build::new(folder);
    build.selection = binary.selection();
    let image: Option<PathBuf> = build.run()?.pop();
    Ok((image.context("Cargo named no image")?, String::new()))
}

impl App {
    fn https(
        kernel: Kernel,
        settings: CheckedSettings,
        credentials: Credentials,
        mut site: Site,
    ) -> Self {
        if let Site::Files(source) = &mut site {
            source.leave_out_secrets(&Secrets::of(&credentials));
        }
        Self {
            kernel,
            protocol: Protocol::Https,
            settings,
            credentials: Some(credentials),
            site,
        }
    }

    /// Refuses settings that cannot work together or with this app.
    pub fn validate(&self) -> Result<()> {
        validate(&self.settings.values, self.default_port())?;
        match self.protocol {
            Protocol::Https => check_tls_port(&self.settings.values),
            _ => Ok(()),
        }
    }

    /// Whether its image holds a key, or will once it has run.
    pub fn is_secret(&self) -> bool {
        self.credentials.is_some()
    }

    /// The port that a bundled app listens on by default, even if it came from an image.
    pub fn default_port(&self) -> Option<u16> {
        if self.protocol == Protocol::Https {
            return Some(80);
        }
        [(HTTP, 80), (ECHO, 7)]
            .into_iter()
            .find_map(|(program, port)| self.kernel.was_made_from(program).then_some(port))
    }

    pub fn has_site(&self) -> bool {
        !matches!(self.site, Site::None)
            && (self.protocol == Protocol::Https || !self.kernel.has_libc())
    }

    /// The length of the site archive that the app came with, if it came with one.
    pub fn packed_site_length(&self) -> u64 {
        match &self.site {
            Site::Packed(_, range) => range.end - range.start,
            Site::None | Site::Files(_) | Site::Working(_) => 0,
        }
    }

    /// Keeps an earlier image out of the site, if it was written into the site's folder.
    pub fn leave_out(&mut self, output: &Path) {
        match &mut self.site {
            Site::Files(source) => source.leave_out(output),
            Site::Working(folder) => folder.leave_out(output),
            Site::None | Site::Packed(..) => {}
        }
    }

    /// Writes a self-contained ELF image to an empty file, and returns the address where it ends.
    pub fn write_elf(&self, file: &File) -> Result<u64> {
        let length: u64 = self.write_payload(file, self.kernel.payload_offset())?;
        file.write_all_at(&self.kernel.with_payload(length), 0)?;
        Ok(self.kernel.payload_address() + length)
    }

    /// Writes the payload at `offset`, past the end of `file`, and returns its length.
    pub fn write_payload(&self, mut file: &File, offset: u64) -> Result<u64> {
        let credentials: Vec<u8> =
            (self.credentials.as_ref()).map_or(Vec::new(), Credentials::encode);
        let (header, contents): (Header, Vec<u8>) =
            Header::with_contents(&self.settings.text, &credentials)
                .context("the settings are too long")?;
        file.seek(SeekFrom::Start(offset + header.site_offset()))?;
        let header: Header = header.with_site(self.write_site(file)?);
        file.write_all_at(&[&header.encode(), &contents[..]].concat(), offset)?;
        file.set_len(offset + header.total_length())?;
        Ok(header.total_length())
    }

    fn write_site(&self, mut file: &File) -> Result<u64> {
        match &self.site {
            Site::None => Ok(0),
            Site::Files(source) => {
                check_fallback(&self.settings, |path| source.serves(path))?;
                source.notes().iter().for_each(say);
                let mut writer: BufWriter<&File> = BufWriter::with_capacity(1 << 20, file);
                let length: u64 = source.pack(&mut writer)?;
                writer.flush()?;
                Ok(length)
            }
            Site::Working(folder) => {
                folder.notes().iter().for_each(say);
                let start: u64 = file.stream_position()?;
                let mut writer: BufWriter<&File> = BufWriter::new(file);
                folder.pack(&mut writer)?;
                Ok(writer.stream_position()? - start)
            }
            Site::Packed(image, range) => {
                let mut image: &File = image;
                image.seek(SeekFrom::Start(range.start))?;
                Ok(io::copy(
                    &mut image.take(range.end - range.start),
                    &mut file,
                )?)
            }
        }
    }
}
