//! Gets and renews certificates by ACME (RFC 8555), with `instant-acme`. Each name has a task, a
//! certificate and a back-off of its own.
//!
//! | Module | Job |
//! |---|---|
//! | `renewal` | The task of one name |
//! | `schedule` | When to renew, and when to try again |
//! | `account`, `order`, `challenge` | The steps of the protocol |
//! | `issued` | What a certificate says of itself |
//! | `failure` | Why an attempt failed, and what to check |
//! | `transport`, `message` | HTTPS to the authority |
//! | `stored`, `storage` | What outlives the VM, and the disk that keeps it |
//! | `metrics` | Each name's last outcome and next attempt |

mod account;
mod challenge;
mod failure;
mod issued;
mod message;
mod metrics;
mod order;
mod renewal;
mod schedule;
mod storage;
mod stored;
mod transport;

use crate::App;
use account::Authority;
use eyot_kernel::spawn;
use renewal::Renewal;
use storage::Storage;

pub(crate) use metrics::describe;

/// What the tasks of all names share. It lives as long as the VM.
struct Acme {
    app: &'static App,
    authority: Authority,
    storage: Storage,
}

/// Returns once the stored certificates are in use, without waiting for the authority.
pub(crate) async fn start(
    app: &'static App,
    names: Vec<String>,
    roots: Vec<Vec<u8>>,
) -> Result<(), rustls::Error> {
    if names.is_empty() {
        return Ok(());
    }
    let acme: &'static Acme = Box::leak(Box::new(Acme {
        app,
        authority: Authority::new(roots)?,
        storage: Storage::open(&names).await,
    }));
    for name in names {
        spawn(Renewal::restore(acme, name).run());
    }
    Ok(())
}

/// Seconds since 1970, the unit of every time here.
fn now() -> u64 {
    eyot_kernel::time::wall_clock().as_secs()
}
