//! The local server as a program.

use std::{
    error::Error,
    io::{self, Write},
    net::SocketAddr,
    path::PathBuf,
    process::ExitCode,
};

use clap::Parser;
use pubnub_chat::{LocalServer, LocalServerBuilder};
use tracing::Level;

/// A stand-in for PubNub, for development and tests. Not an official PubNub product.
///
/// The first line of standard output is the server's URL. Any subscribe key works, and each has its
/// own data. Requests are logged to standard error, without their queries, which hold tokens.
#[derive(Parser)]
#[command(name = "pubnub-chat-local", version)]
#[expect(clippy::struct_excessive_bools, reason = "each is a flag")]
struct Options {
    /// The address to listen on; port 0 picks a free one, and one beyond loopback draws a warning
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8090")]
    listen: SocketAddr,

    /// Keep data in this file, created if missing, instead of in memory
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,

    /// Make memberships need their user and channel, and go when either is deleted
    #[arg(long)]
    referential_integrity: bool,

    /// Refuse requests not signed with this key and the publish key pub-local
    #[arg(long, value_name = "KEY", env = "PUBNUB_LOCAL_SECRET_KEY", hide_env_values = true)]
    secret_key: Option<String>,

    /// Demand a signature or a token with the permission; the key defaults to that of --secret-key
    #[arg(long, value_name = "KEY")]
    #[expect(clippy::option_option, reason = "a flag whose value is optional")]
    access_manager: Option<Option<String>>,

    /// Send no events for changes to users, channels and memberships
    #[arg(long)]
    no_object_events: bool,

    /// Store no messages, and refuse history requests
    #[arg(long)]
    no_history: bool,

    /// Refuse to list all users or all channels
    #[arg(long)]
    no_listing: bool,

    /// Let browser pages from this origin call the server, besides those on loopback; may be
    /// repeated, and * allows all
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<String>,

    /// The largest message, if not PubNub's default of 32 KiB
    #[arg(long, value_name = "BYTES")]
    max_message_size: Option<usize>,

    /// The largest file, if not PubNub's default of 5 MiB
    #[arg(long, value_name = "BYTES")]
    max_file_size: Option<usize>,

    /// Do not log requests
    #[arg(long, short)]
    quiet: bool,
}

impl Options {
    fn server(&self) -> Result<LocalServerBuilder, &'static str> {
        let mut server = LocalServer::builder()
            .listen(self.listen)
            .referential_integrity(self.referential_integrity)
            .object_events(!self.no_object_events)
            .history(!self.no_history)
            .listing(!self.no_listing);
        if let Some(path) = &self.data {
            server = server.data_file(path);
        }
        if let Some(bytes) = self.max_message_size {
            server = server.max_message_size(bytes);
        }
        if let Some(bytes) = self.max_file_size {
            server = server.max_file_size(bytes);
        }
        if let Some(key) = &self.secret_key {
            server = server.secret_key(key);
        }
        if let Some(key) = &self.access_manager {
            let key = key.as_ref().or(self.secret_key.as_ref());
            server = server.access_manager(
                key.ok_or("--access-manager needs a key of its own, or --secret-key")?,
            );
        }
        Ok(self.allow_origin.iter().fold(server, LocalServerBuilder::allow_origin))
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let options = Options::parse();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .with_max_level(if options.quiet { Level::WARN } else { Level::DEBUG })
        .init();
    match run(&options).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn run(options: &Options) -> Result<(), Box<dyn Error>> {
    // Before the URL is printed, so that whoever reads it can already stop us cleanly.
    let stop = stop_signal()?;
    let server = options.server()?.start().await?;
    if !options.listen.ip().to_canonical().is_loopback() {
        tracing::warn!(
            "listening on {}, beyond loopback: other machines can reach this development server",
            options.listen.ip()
        );
    }
    writeln!(io::stdout(), "{}", server.url())?;
    stop.await;
    server.shutdown().await;
    Ok(())
}

#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}
