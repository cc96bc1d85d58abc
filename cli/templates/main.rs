#![no_std]
#![no_main]

use eyot_kernel::{Result, TcpListener, TcpStream, settings, spawn};

eyot_kernel::main!(main);

async fn main() -> Result<()> {
    let listener = TcpListener::bind(settings().port.unwrap_or(7000))?;
    loop {
        let (stream, _peer) = listener.accept().await?;
        spawn(shout(stream));
    }
}

async fn shout(stream: TcpStream) -> Result<()> {
    let mut buffer = [0; 1024];
    while let length @ 1.. = stream.read(&mut buffer).await? {
        buffer[..length].make_ascii_uppercase();
        stream.write_all(&buffer[..length]).await?;
    }
    Ok(())
}
