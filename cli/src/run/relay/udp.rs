//! Relays datagrams. Each client gets a socket of its own towards QEMU, so that replies find it.

use std::collections::HashMap;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use tokio::net::UdpSocket;
use tokio::task::JoinHandle;

use super::routes::Route;

/// One more client replaces the one that was least recently used.
const MAX_CLIENTS: usize = 512;
const MAX_DATAGRAM: usize = 1 << 16;

/// One client's path to QEMU.
struct Flow {
    socket: Arc<UdpSocket>,
    replies: JoinHandle<()>,
    last_used: Instant,
}

pub async fn serve(listener: UdpSocket, mut route: Route, min_source_port: u16) {
    let listener: Arc<UdpSocket> = Arc::new(listener);
    let mut flows: HashMap<SocketAddr, Flow> = HashMap::new();
    let mut buffer: Vec<u8> = vec![0; MAX_DATAGRAM];
    loop {
        let (length, client): (usize, SocketAddr) = match listener.recv_from(&mut buffer).await {
            Ok(received) if received.1.port() >= min_source_port => received,
            _ => continue,
        };
        let Some(qemu) = route.address().await else {
            return;
        };
        let flow: io::Result<Flow> = match flows.remove(&client) {
            Some(flow) if flow.socket.peer_addr().is_ok_and(|peer| peer == qemu) => Ok(flow),
            _ => Flow::open(&listener, client, qemu).await,
        };
        // UDP may lose a datagram, so no failure here is reported.
        if let Ok(mut flow) = flow {
            let _ = flow.socket.send(&buffer[..length]).await;
            flow.last_used = Instant::now();
            make_room(&mut flows);
            flows.insert(client, flow);
        }
    }
}

fn make_room(flows: &mut HashMap<SocketAddr, Flow>) {
    if flows.len() >= MAX_CLIENTS
        && let Some((&client, _)) = flows.iter().min_by_key(|(_, flow)| flow.last_used)
    {
        flows.remove(&client);
    }
}

impl Flow {
    async fn open(
        listener: &Arc<UdpSocket>,
        client: SocketAddr,
        qemu: SocketAddr,
    ) -> io::Result<Self> {
        let socket: Arc<UdpSocket> = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).await?.into();
        socket.connect(qemu).await?;
        Ok(Self {
            replies: tokio::spawn(copy_replies(socket.clone(), listener.clone(), client)),
            socket,
            last_used: Instant::now(),
        })
    }
}

impl Drop for Flow {
    fn drop(&mut self) {
        self.replies.abort();
    }
}

async fn copy_replies(socket: Arc<UdpSocket>, listener: Arc<UdpSocket>, client: SocketAddr) {
    let mut buffer: Vec<u8> = vec![0; MAX_DATAGRAM];
    loop {
        if let Ok(length) = socket.recv(&mut buffer).await {
            let _ = listener.send_to(&buffer[..length], client).await;
        }
    }
}
