//! A desktop chat in egui. From the root of the repository:
//!
//! ```text
//! cargo run --manifest-path examples/desktop/Cargo.toml   # embedded server, simulated users
//! cargo run … -- alice http://127.0.0.1:8090              # a running pubnub-chat-local
//! cargo run … -- alice                                    # the keyset in PUBNUB_SUBSCRIBE_KEY
//! ```
//!
//! A keyset also needs `PUBNUB_PUBLISH_KEY`. A named user's store is in `./chat-data`.

mod app;
mod background;
mod composer;
mod directory;
mod mentions;
mod message;
mod paging;
mod pane;
mod pictures;
mod room;
mod sample;
mod scroller;
mod search;
mod sidebar;
#[cfg(test)]
mod tests;
mod theme;
mod widgets;

use std::{env, fs, path::PathBuf, process::ExitCode, time::Duration};

use pubnub_chat::{Chat, Config, Faults, LocalServer};
use tokio::runtime::Runtime;

use crate::app::App;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const USAGE: &str = "usage: pubnub-chat-desktop            an embedded server with simulated users
       pubnub-chat-desktop USER URL   the pubnub-chat-local at URL
       pubnub-chat-desktop USER       the keyset in PUBNUB_SUBSCRIBE_KEY and PUBNUB_PUBLISH_KEY";

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    if arguments.len() > 2 || arguments.iter().any(|word| word.starts_with('-')) {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    }
    start(&arguments).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn start(arguments: &[String]) -> Result {
    let runtime = Runtime::new()?;
    match arguments {
        [] => {
            let server = runtime.block_on(LocalServer::start())?;
            let team = runtime.block_on(sample::seed(&server))?;
            for colleague in team {
                runtime.spawn(sample::act(colleague));
            }
            let store = scratch_directory();
            let config = server.config(sample::GUEST).store(&store);
            let outcome = run(&runtime, config, Some(server.faults_for(sample::GUEST)));
            _ = fs::remove_dir_all(store);
            outcome
        }
        [user] => {
            let config = Config::from_env()?.user_id(user);
            run(&runtime, config.store(format!("chat-data/desktop-{user}")), None)
        }
        [user, url, ..] => {
            let config = Config::new("sub-local", user).publish_key("pub-local").origin(url);
            run(&runtime, config.store(format!("chat-data/desktop-local-{user}")), None)
        }
    }
}

/// For the store of a server that lasts one run.
fn scratch_directory() -> PathBuf {
    env::temp_dir().join(format!("pubnub-chat-desktop-{:x}", fastrand::u64(..)))
}

async fn connect(config: Config) -> pubnub_chat::Result<Chat> {
    // Someone is watching, so come back soon. And heed only an author's own edits.
    Chat::connect(config.max_reconnect_delay(Duration::from_secs(3)).trusted_editors::<&str>([]))
        .await
}

fn run(runtime: &Runtime, config: Config, link: Option<Faults>) -> Result {
    let chat = runtime.block_on(connect(config))?;
    let viewport = egui::ViewportBuilder::default()
        .with_inner_size([1240.0, 780.0])
        .with_min_inner_size([900.0, 480.0]);
    let options = eframe::NativeOptions { viewport, ..Default::default() };
    let window = eframe::run_native(
        "pubnub-chat",
        options,
        Box::new(|creation| Ok(Box::new(App::new(&creation.egui_ctx, &chat, link)))),
    );
    // Without this, others would see us as present for minutes.
    for unsent in runtime.block_on(chat.close().unsent().into_future())? {
        eprintln!("Still in the outbox: {:?}", unsent.text());
    }
    Ok(window.map_err(|error| error.to_string())?)
}
