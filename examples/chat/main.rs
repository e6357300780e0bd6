//! A terminal chat: conversations with unread badges, a timeline, an outbox, typing and presence.
//!
//! ```text
//! cargo run --example chat                                 # embedded server, simulated users
//! cargo run --example chat -- alice http://127.0.0.1:8090  # a running pubnub-chat-local
//! cargo run --example chat -- alice                        # the keyset in PUBNUB_SUBSCRIBE_KEY
//! ```
//!
//! A keyset also needs `PUBNUB_PUBLISH_KEY`, and App Context with its events, Message Persistence
//! and Presence switched on. F1 lists the keys and commands. Times are in UTC.
//!
//! Queued messages, the cache and the embedded server's data are kept in `./chat-data`.

mod app;
mod commands;
mod composer;
mod data;
mod keys;

mod room;
mod simulation;
#[cfg(test)]
mod tests;
mod text;
mod timeline;

mod view;

use std::{
    env,
    io::{self, IsTerminal},
    process::ExitCode,
    time::Duration,
};

use crossterm::event::EventStream;
use futures::StreamExt;
use pubnub_chat::{Chat, Config, Faults};
use ratatui::DefaultTerminal;
use tokio::time::{Instant, sleep_until};

use crate::{app::App, simulation::Simulation};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const FRAME_GAP: Duration = Duration::from_millis(16);
const USAGE: &str = "usage: chat            an embedded server with simulated users
       chat USER URL   the pubnub-chat-local at URL
       chat USER       the keyset in PUBNUB_SUBSCRIBE_KEY and PUBNUB_PUBLISH_KEY";

#[tokio::main]
async fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        _ if arguments.len() > 2 || arguments.iter().any(|word| word.starts_with('-')) => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
        _ if !io::stdout().is_terminal() => Err("this example needs a terminal".into()),
        [] => run_simulated().await,
        [user, url @ ..] => run_remote(user, url.first()).await,
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

async fn run_simulated() -> Result {
    let server = data::embedded_server().await?;
    let simulation = Simulation::seed(&server).await?;
    let link = server.faults_for(simulation::GUEST);
    tokio::select! {
        outcome = run(server.config(simulation::GUEST).store(data::store(simulation::GUEST, "embedded")), Some(link)) => outcome,
        outcome = simulation.run() => outcome,
    }
}

async fn run_remote(user: &str, url: Option<&String>) -> Result {
    let config = match url {
        Some(url) => Config::new("sub-local", user).publish_key("pub-local").origin(url),
        None => Config::from_env()?.user_id(user),
    };
    run(config.store(data::store(user, url.map_or("keyset", String::as_str))), None).await
}

async fn run(config: Config, link: Option<Faults>) -> Result {
    // Someone is watching the screen, so come back sooner than the default 30 s.
    let config = config.max_reconnect_delay(Duration::from_secs(3));
    // The service lets anyone add an edit to any message. Heed only the author's.
    let chat = Chat::connect(config.trusted_editors::<&str>([])).await?;
    let mut app = App::new(&chat, link).await?;
    let outcome = {
        let mut screen = Screen(ratatui::try_init()?);
        tokio::select! {
            outcome = interact(&mut app, &mut screen.0) => outcome,
            outcome = terminated() => outcome,
        }
    };
    // Without this, others would see us as present for minutes.
    let unsent = chat.close().unsent().await?.len();
    if unsent > 0 {
        println!("The outbox keeps {unsent} unsent for the next start.");
    }
    outcome
}

async fn interact(app: &mut App, terminal: &mut DefaultTerminal) -> Result {
    let mut events = EventStream::new();
    let (mut dirty, mut next_frame) = (true, Instant::now());
    while !app.quit {
        tokio::select! {
            // A paste or a burst of messages shares one frame.
            () = sleep_until(next_frame), if dirty => {
                terminal.draw(|frame| view::draw(frame, app))?;
                (dirty, next_frame) = (false, Instant::now() + FRAME_GAP);
                continue;
            }
            () = app.changed() => {}
            event = events.next() => keys::handle(app, &event.ok_or("the terminal has closed")??),
        }
        dirty = true;
    }
    Ok(())
}

/// Restores the terminal on every way out. Ratatui's own hook covers panics.
struct Screen(DefaultTerminal);

impl Drop for Screen {
    fn drop(&mut self) {
        // If this fails, there is no terminal left to tell.
        _ = ratatui::try_restore();
    }
}

/// Turns the signals that would skip `Drop` into an ordinary exit.
async fn terminated() -> Result {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut terminate = signal(SignalKind::terminate())?;
        let mut hangup = signal(SignalKind::hangup())?;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
            interrupt = tokio::signal::ctrl_c() => interrupt?,
        }
    }
    #[cfg(not(unix))]
    tokio::signal::ctrl_c().await?;
    Ok(())
}
