//! UDP.

use super::waiters::WakeSource;
use super::{Datagram, announce, layer};
use crate::Result;
use core::future::poll_fn;
use core::marker::PhantomData;
use core::net::{IpAddr, SocketAddr};
use eyot_net::{Error, Stack, UdpId};

/// A UDP port.
#[derive(Debug)]
pub struct UdpSocket {
    id: UdpId,
    port: u16,
    one_thread: PhantomData<*const ()>,
}

impl UdpSocket {
    /// Takes `port` on every address, IPv4 and IPv6. Port 0 takes any that is free.
    pub fn bind(port: u16) -> Result<Self> {
        Self::bind_with(None, port)
    }

    /// Takes `port` on one address, or on all.
    pub fn bind_with(address: Option<IpAddr>, port: u16) -> Result<Self> {
        let id: UdpId = layer::with(|layer| layer.stack.udp_bind(address, port))?;
        if port != 0 {
            announce::listening(address, port);
        }
        Ok(Self {
            id,
            port: layer::with(|layer| layer.stack.udp_port(id))?,
            one_thread: PhantomData,
        })
    }

    /// The port that was taken.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Waits for a datagram, and gives its length and sender. What `buffer` cannot hold is lost.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> Result<(usize, SocketAddr)> {
        let datagram: Datagram = self.receive(buffer).await?;
        Ok((datagram.length, datagram.remote))
    }

    /// Like [`recv_from`](Self::recv_from), with all that is known of the datagram.
    pub async fn receive(&self, buffer: &mut [u8]) -> Result<Datagram> {
        self.call(|stack| stack.udp_receive(self.id, buffer)).await
    }

    /// Sends `bytes` as one datagram, and gives their number.
    pub async fn send_to(&self, bytes: &[u8], remote: SocketAddr) -> Result<usize> {
        self.call(|stack| stack.udp_send(self.id, bytes, remote, None))
            .await?;
        Ok(bytes.len())
    }

    /// Answers `request` from the address that it was sent to, as its sender expects.
    pub async fn reply(&self, bytes: &[u8], request: &Datagram) -> Result<()> {
        self.call(|stack| stack.udp_send(self.id, bytes, request.remote, Some(request.local)))
            .await
    }

    fn call<T>(
        &self,
        mut call: impl FnMut(&mut Stack) -> Result<T, Error>,
    ) -> impl Future<Output = Result<T>> {
        poll_fn(move |context| {
            layer::poll(WakeSource::Udp(self.id), context, |layer| {
                call(&mut layer.stack)
            })
        })
    }
}

impl Drop for UdpSocket {
    fn drop(&mut self) {
        layer::with(|layer| {
            layer.waiters.forget(WakeSource::Udp(self.id));
            layer.stack.udp_close(self.id);
        });
    }
}
