//! A desktop chat in egui. From the root of the repository:
//!
//! ```text
//! cargo run --manifest-path examples/desktop/Cargo.toml   # embedded servers, simulated users
//! cargo run … -- alice http://127.0.0.1:8090              # a running pubnub-chat-local
//! cargo run … -- alice                                    # the keyset in PUBNUB_SUBSCRIBE_KEY
//! ```
//!
//! With no arguments it runs as a real app does: under Access Manager, through a back end, and
//! with a store. A named user's store is in `./chat-data`, and `--help` says how to name their
//! back end.

mod app;
mod background;
mod composer;
mod directory;
mod display;
mod link;
mod mentions;
mod message;
mod paging;
mod pane;
mod pictures;
mod room;
mod route;
mod sample;
mod scroller;
mod search;
mod servers;
mod session;
mod sidebar;
#[cfg(test)]
mod tests;
mod theme;
mod widgets;

use std::{
    env,
    panic::{self, AssertUnwindSafe},
    process::ExitCode,
};

use tokio::runtime::Runtime;

use crate::{app::App, session::Session};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const USAGE: &str = "usage: pubnub-chat-desktop            embedded servers with simulated users
       pubnub-chat-desktop USER URL   the pubnub-chat-local at URL
       pubnub-chat-desktop USER       the keyset in PUBNUB_SUBSCRIBE_KEY and PUBNUB_PUBLISH_KEY

Under Access Manager, set CHAT_BACKEND_URL to your back end's route, and CHAT_SESSION to the
bearer token by which it knows USER.";

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if arguments.len() > 2 || arguments.iter().any(|word| word.starts_with('-')) {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    }
    run(&arguments).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(arguments: &[String]) -> Result {
    if display::is_missing() {
        return Err(display::NONE.into());
    }
    let (runtime, mut session) = (Runtime::new()?, None);
    // The window comes first, so that nobody waits to hear that there can be none.
    let create: eframe::AppCreator = Box::new(|creation| {
        let Session { chat, embedded } =
            session.insert(runtime.block_on(Session::start(arguments))?);
        let link = embedded.as_ref().map(|embedded| embedded.link.clone());
        Ok(Box::new(App::new(&creation.egui_ctx, chat, link)))
    });
    let viewport = egui::ViewportBuilder::default()
        .with_inner_size([1240.0, 780.0])
        .with_min_inner_size([900.0, 480.0]);
    let options = eframe::NativeOptions { viewport, ..Default::default() };
    // Some missing libraries make the toolkit panic.
    let window = panic::catch_unwind(AssertUnwindSafe(|| {
        eframe::run_native("pubnub-chat", options, create)
    }));
    let has_opened = session.is_some();
    if let Some(session) = session {
        runtime.block_on(session.close())?;
    }
    match window {
        Ok(Ok(())) => Ok(()),
        Ok(Err(eframe::Error::AppCreation(error))) => Err(error),
        Ok(Err(error)) if has_opened => Err(error.to_string().into()),
        Ok(Err(error)) => Err(display::explain(&error.to_string()).into()),
        Err(panic) if has_opened => panic::resume_unwind(panic),
        Err(_) => Err(display::explain("the toolkit panicked").into()),
    }
}
