//! A client's byte stream during one poll of its task, with or without TLS.

use crate::App;
use crate::port::Port;
use crate::tls::Session;
use eyot_http::appliance::Socket;
use eyot_http::{Override, Request, Transport};
use eyot_net::tcp::SendFlags;
use eyot_net::{Chunk, Error};
use std::net::IpAddr;

/// A task gives way once it has read this much. A few bytes of HTTP/2 can ask for much work.
const INPUT_PER_POLL: usize = 8 << 10;

pub struct Link<'a, 'b> {
    app: &'static App,
    port: Port,
    socket: Socket<'a, 'b>,
    session: Option<&'a mut Session>,
    received: usize,
}

impl<'a, 'b> Link<'a, 'b> {
    pub fn new(
        app: &'static App,
        port: Port,
        socket: Socket<'a, 'b>,
        session: Option<&'a mut Session>,
    ) -> Self {
        Self {
            app,
            port,
            socket,
            session,
            received: 0,
        }
    }

    pub fn has_tls(&self) -> bool {
        self.session.is_some()
    }

    /// Passes on what TLS holds back. Each poll ends with this, so its replies share records.
    pub fn flush(&mut self) -> Result<(), Error> {
        (self.session.as_mut()).map_or(Ok(()), |session| session.flush(&mut self.socket))
    }

    /// Succeeds once the client has closed.
    pub fn discard_input(&mut self) -> Result<(), Error> {
        while self.socket.receive()?.is_some() {}
        Ok(())
    }
}

impl Transport for Link<'_, '_> {
    fn receive(&mut self) -> Result<Option<Chunk>, Error> {
        if self.received >= INPUT_PER_POLL {
            self.socket.context.waker().wake_by_ref();
            return Err(Error::WouldBlock);
        }
        let input: Option<Chunk> = match &mut self.session {
            Some(session) => session.receive(&mut self.socket)?,
            None => self.socket.receive()?,
        };
        self.received += input.as_ref().map_or(0, Chunk::len);
        Ok(input)
    }

    fn send(&mut self, bytes: &[u8], flags: SendFlags) -> Result<usize, Error> {
        match &mut self.session {
            Some(session) => session.send(bytes, &mut self.socket),
            None => self.socket.send(bytes, flags),
        }
    }

    fn send_chunk(&mut self, chunk: &mut Chunk, flags: SendFlags) -> Result<usize, Error> {
        match &mut self.session {
            Some(session) => {
                (session.send(chunk, &mut self.socket)).inspect(|&length| chunk.advance(length))
            }
            None => self.socket.send_chunk(chunk, flags),
        }
    }

    fn shutdown(&mut self) {
        match &mut self.session {
            Some(session) => session.close(),
            None => self.socket.shutdown(),
        }
    }

    fn abort(&mut self) {
        self.socket.abort();
    }

    fn is_sending(&self) -> bool {
        self.socket.is_sending() || self.session.as_deref().is_some_and(Session::has_output)
    }

    fn peer(&self) -> IpAddr {
        self.socket.peer()
    }

    fn intercept(&self, request: &Request<'_>) -> Option<Override> {
        self.port.intercept(self.app, request)
    }
}
