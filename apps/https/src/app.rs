//! The start of the appliance, and what all its connections share.

use crate::challenges::Challenges;
use crate::tls::{self, Certificates, Handshakes};
use crate::{accept, acme, guest, http2, memory};
use eyot_format::credentials::Credentials;
use eyot_http::{Server, appliance};
use eyot_kernel::net::Options;
use eyot_kernel::platform::{self, Exposition};
use eyot_kernel::{TcpListener, settings, spawn};
use rustls::ServerConfig;
use std::cell::{Cell, RefCell};
use std::error::Error;
use std::sync::Arc;

const NO_ENTROPY: &str = "TLS needs a sound source of entropy, and this VM has neither RDRAND nor a \
    virtio-rng device; add the device, or choose a newer processor model";

thread_local! {
    static APP: Cell<Option<&'static App>> = const { Cell::new(None) };
}

/// It lives as long as the VM.
pub struct App {
    pub certificates: Arc<Certificates>,
    pub challenges: Arc<Challenges>,
    pub(crate) server: RefCell<Server>,
    pub(crate) tls: Arc<ServerConfig>,
    pub(crate) handshakes: Handshakes,
}

/// Serves until the VM stops.
pub async fn run() -> Result<(), Box<dyn Error>> {
    platform::sound_seed().ok_or(NO_ENTROPY)?;
    guest::init_libc();
    std::panic::set_hook(Box::new(|panic| platform::crash(format_args!("{panic}"))));
    memory::init()?;
    let credentials = Credentials::parse(eyot_kernel::credentials())?;
    let app: &'static App = Box::leak(Box::new(App::new(&credentials)?));
    APP.set(Some(app));
    tls::register_metrics();
    http2::register_metrics();
    platform::describe_with(describe);
    acme::start(app, credentials.acme_names, credentials.acme_roots).await?;

    let (plain, secure): (TcpListener, TcpListener) = listen()?;
    spawn(accept::connections(app, plain, false));
    accept::connections(app, secure, true).await;
    Ok(())
}

impl App {
    fn new(credentials: &Credentials) -> Result<Self, Box<dyn Error>> {
        if credentials.certificates.is_empty() && credentials.acme_names.is_empty() {
            return Err(
                "the image has no certificate; make it with --tls, --tls-cert or --acme".into(),
            );
        }
        let certificates: Arc<Certificates> = Arc::new(Certificates::new(credentials)?);
        let challenges: Arc<Challenges> = Arc::default();
        Ok(Self {
            server: RefCell::new(appliance::server()?),
            tls: tls::server_config(certificates.clone(), challenges.clone())?,
            handshakes: Handshakes::new(eyot_kernel::heap_size()),
            certificates,
            challenges,
        })
    }
}

fn listen() -> Result<(TcpListener, TcpListener), Box<dyn Error>> {
    let (plain, secure): (u16, u16) = (
        settings().port.unwrap_or(appliance::DEFAULT_PORT),
        settings().tls_port,
    );
    if plain == secure {
        return Err(format!("settings `port` and `tls.port` are both {plain}; change one").into());
    }
    let options: Options = appliance::listener_options()?;
    Ok((
        TcpListener::bind_with(None, plain, options.clone())?,
        TcpListener::bind_with(None, secure, options)?,
    ))
}

fn describe(page: &mut Exposition) {
    if let Some(app) = APP.get() {
        app.certificates.describe(page);
        acme::describe(page);
    }
}
