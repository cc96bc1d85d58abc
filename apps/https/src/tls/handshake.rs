//! One handshake.

use super::handshakes::{Entry, Turn};
use super::{Outcome, Session};
use crate::{App, memory};
use eyot_http::appliance::Socket;
use eyot_kernel::{Chunk, TcpStream, yield_now};
use eyot_net::Error;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

/// Completes the handshake that starts with `input`, and counts its outcome.
pub async fn handshake(app: &App, stream: &Rc<TcpStream>, input: Chunk) -> Option<Box<Session>> {
    let turn: Turn<'_> = app.handshakes.first_turn().await;
    let entry: Entry<'_> = app.handshakes.enter(stream.clone());
    let result: Result<Box<Session>, Outcome> = run(app, stream, input, turn, &entry).await;
    match &result {
        _ if entry.was_shed() => Outcome::Shed,
        Ok(session) if session.is_resumed() => Outcome::Resumed,
        Ok(_) => Outcome::Full,
        Err(outcome) => *outcome,
    }
    .count();
    result.ok()
}

async fn run<'a>(
    app: &'a App,
    stream: &TcpStream,
    mut input: Chunk,
    mut turn: Turn<'a>,
    entry: &Entry<'_>,
) -> Result<Box<Session>, Outcome> {
    // A client that left while it waited gets no signature.
    if stream.readiness().read_hang_up {
        return Err(Outcome::Abandoned);
    }
    let mut session: Box<Session> =
        Box::new(Session::new(app.tls.clone()).or(Err(Outcome::Failed))?);
    loop {
        let step = || feed_all(&mut session, input, stream);
        let outcome: Result<(), rustls::Error> = memory::guard(step).ok_or(Outcome::Shed)?;
        entry.charge(session.buffered());
        // This goes out in the present turn, unless the socket is full.
        poll_fn(|context| Poll::Ready(poll_flush(&mut session, stream, context).is_ready())).await;
        yield_now().await;
        drop(turn);
        let is_sent: bool = poll_fn(|context| poll_flush(&mut session, stream, context)).await;
        if let Err(error) = outcome {
            log::debug!("TLS handshake with {} failed: {error}", stream.peer_addr());
            return Err(Outcome::Failed);
        } else if !session.is_handshaking() {
            return Ok(session);
        } else if !is_sent {
            return Err(Outcome::Abandoned);
        }
        entry.charge(session.buffered());
        input = (stream.read_chunk().await.ok().flatten()).ok_or(Outcome::Abandoned)?;
        turn = app.handshakes.later_turn().await;
    }
}

/// Feeds `input`, and what has come behind it, such as the rest of a long ClientHello.
fn feed_all(session: &mut Session, input: Chunk, stream: &TcpStream) -> Result<(), rustls::Error> {
    session.feed(&input)?;
    while session.is_handshaking()
        && !session.has_output()
        && stream.readiness().readable
        && let Poll::Ready(Ok(Some(more))) =
            stream.poll_read_chunk(&mut Context::from_waker(Waker::noop()))
    {
        session.feed(&more)?;
    }
    Ok(())
}

/// Is ready with whether the connection has taken all that the session had to send.
fn poll_flush(session: &mut Session, stream: &TcpStream, context: &mut Context<'_>) -> Poll<bool> {
    match session.flush(&mut Socket {
        stream,
        client: None,
        context,
    }) {
        Err(Error::WouldBlock) => Poll::Pending,
        outcome => Poll::Ready(outcome.is_ok()),
    }
}
